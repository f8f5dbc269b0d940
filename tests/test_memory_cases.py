"""pandapower networks and PYPOWER dictionaries."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support import close, phasors, random_case, read_case, same_result

import gridmargin as gm

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def test_a_pypower_dictionary(tmp_path):
    case = random_case(4)
    before = copy.deepcopy(case)
    same_result(gm.read(case), read_case(tmp_path, case))
    assert all((case[key] == before[key]).all() for key in ("bus", "gen", "branch"))
    case["branch"][2, 1] = 0
    with pytest.raises(gm.InputError, match="branch row 3: the branch is at bus 0"):
        gm.read(case)


def assorted():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in (50, 110), (7, 20), (31, 20), (12, 20), (90, 20), (3, 20), (4, 20):
        pp.create_bus(net, kv, index=index, name=f"bus {index}", in_service=index != 4)
    pp.create_ext_grid(net, 50, 1.02, 10)
    pp.create_transformer(net, 50, 7, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_switch(net, 7, 31, "b")
    for a, b in (31, 12), (12, 90), (7, 90), (90, 3), (12, 4):
        pp.create_line(net, a, b, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 90, 2, "l", closed=False)
    pp.create_switch(net, 90, 3, "l", closed=False)
    pp.create_load(net, 31, 3, 1)
    pp.create_load(net, 12, 2, 1, const_z_p_percent=30, const_i_q_percent=50, scaling=0.9)
    pp.create_sgen(net, 31, 1, 0.3, max_q_mvar=0.1, min_q_mvar=0)
    pp.create_gen(net, 90, 1, 0.99)
    pp.create_shunt(net, 12, -0.5)
    return net


def with_dc_line():
    net = pn.case9()
    pp.create_dcline(net, 4, 6, 20, 2, 0.5, 1.0, 1.01)
    return net


@pytest.mark.parametrize(
    "make", [assorted, with_dc_line, pn.example_multivoltage, pn.case89pegase, pn.mv_oberrhein]
)
@pytest.mark.parametrize("solved_first", [False, True])
def test_pandapowers_own_solution(make, solved_first):
    net = make()
    if solved_first:
        pp.runpp(net, numba=False)
    before = copy.deepcopy(net)
    buses = gm.power_flow(gm.read(net)).buses[: len(net.bus)]
    assert pp.toolbox.nets_equal(net, before)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    assert list(buses.bus) == list(net.bus.index)
    close(phasors(buses), net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)), 1e-6)


def test_what_is_not_modelled_is_counted():
    net = assorted()
    pp.create_svc(net, 12, 1, -10, 1.0, 145)
    assert "1 SVC" in gm.read(net).warnings[0]


@pytest.mark.parametrize("case", [{}, 5, {"baseMVA": 1, "bus": "x", "gen": [], "branch": []}])
def test_other_objects_are_refused(case):
    with pytest.raises(gm.InputError):
        gm.read(case)
