"""Fitting a state estimate to a grid, in place of a power flow."""

from typing import Any

import numpy as np

from gridmargin.base.arrays import Bools, Complexes, Ints
from gridmargin.base.errors import InputError, named
from gridmargin.grid.model import Grid
from gridmargin.powerflow.schedule import make_schedule
from gridmargin.sparse.jit import kernel

#: A generator this close to a reactive limit, in per unit, is taken to be at it.
_AT_LIMIT = 1e-4
#: Power, in per unit, that noise in an estimate does not explain at a bus with no equipment.
_STRAY_POWER = 0.5
_LEAST, _MOST = 1e-6, 3


def node_voltages(grid: Grid, state: Any, source: str = "the state") -> Complexes:
    """Voltages by node, from complex ones by bus with NaN where there is none.

    Dead buses need no value, nor do all buses of a merged group. Internal buses may lack one:
    they inject nothing, which gives theirs.
    """
    node, live = grid._network.node, grid._roles.live
    try:
        given = np.asarray(state, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must be an array of complex voltages") from error
    if given.shape != node.shape:
        raise InputError(
            f"{source} must have one voltage for each of the {len(node):,} buses, "
            f"in the order of grid.bus_ids, but its shape is {given.shape}"
        )
    if not np.iscomplexobj(state):
        raise InputError(f"{source} must be complex: magnitudes alone do not give the currents")
    voltage = np.empty(len(node), complex)
    if _copy_plausible(np.require(given, requirements=["C", "W"]), live, voltage):
        return voltage
    vm = np.abs(given)
    usable = (vm > _LEAST) & (vm < _MOST)
    absurd = ~usable & ~np.isnan(vm) & live[node]
    if absurd.any():
        where = named("bus", grid.bus_ids[absurd])
        raise InputError(
            f"{source} has a voltage of {vm[absurd][0]:g} at live {where}: "
            "magnitudes are in per unit, above 0 and below 3"
        )
    voltage = np.zeros(len(node), complex)
    known = np.flatnonzero(usable & live[node])[::-1]
    voltage[node[known]] = given[known]
    missing = live & (voltage == 0)
    if (absent := missing & ~grid._buses.internal).any():
        raise InputError(f"{source} has no voltage for {named('bus', grid.bus_ids[absent])}")
    return grid._completed(voltage, missing)


@kernel
def _copy_plausible(given: Complexes, live: Bools, voltage: Complexes) -> bool:
    """Copy the live nodes' voltages, and say whether all of them can be believed."""
    faults = 0
    for k in range(len(given)):
        size, voltage[k] = given[k].real ** 2 + given[k].imag ** 2, given[k] if live[k] else 0j
        faults += live[k] and not _LEAST**2 < size < _MOST**2
    return faults == 0


def _surplus(grid: Grid, voltage: Complexes) -> Complexes:
    injected = voltage * np.conj(grid._network.matrix(grid._values) @ voltage)
    surplus: Complexes = injected - make_schedule(grid).at(np.abs(voltage))
    return surplus


def limited_in(grid: Grid, voltage: Complexes) -> Bools:
    """The nodes whose generators the state puts at or past a limit, given the case's loads."""
    schedule, roles, q = make_schedule(grid), grid._roles, _surplus(grid, voltage).imag
    at_limit = (q > schedule.q_max - _AT_LIMIT) | (q < schedule.q_min + _AT_LIMIT)
    return roles.regulating & ~roles.reference & at_limit


def bare_nodes(grid: Grid) -> Bools:
    """The live nodes that have no load and no generator."""
    buses, node = grid._buses, grid._network.node
    bare = grid._roles.live.copy()
    bare[node[(buses.load != 0) | (buses.load_current != 0) | (buses.infeed != 0)]] = False
    bare[node[grid._generators.bus]] = False
    return bare


def estimate_notes(grid: Grid, voltage: Complexes) -> list[str]:
    """Warn of a state that does not fit the network."""
    bare = np.flatnonzero(bare_nodes(grid))
    return misfit_notes(grid, bare, _surplus(grid, voltage)[bare])


def misfit_notes(grid: Grid, bare: Ints, power: Complexes) -> list[str]:
    """Warn if much `power` enters at the `bare` nodes."""
    stray = np.sqrt(power.real**2 + power.imag**2)
    if stray.max(initial=0) <= _STRAY_POWER:
        return []
    return [
        f"the state does not fit the network: it injects up to {stray.max():.3g} pu at "
        f"{named('bus', grid.bus_ids[bare[stray > _STRAY_POWER]])}, where the case has no load or "
        "generator. Check the switching, the angles' unit and the number of decimals"
    ]
