"""The monitor, against fresh assessments; its alarms, and its streams."""

import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, close, dense_admittance, dense_thevenin, source_mask, stock_case

import gridmargin as gm
from gridmargin.studies import trend
from gridmargin.studies.alarms import Alarms

INDICES = ["vm_min", "l_thevenin", "l_classic", "angle_margin_pct"]
RAMP = ROOT / "examples" / "ramp.csv"


@pytest.fixture(scope="module")
def grid():
    return gm.read("two_area")


@pytest.fixture(scope="module")
def state(grid):
    buses = gm.power_flow(grid).buses
    return {"vm": list(buses.vm), "va_deg": list(buses.va_deg)}


@pytest.mark.parametrize("name", ["case118", "case9241pegase"])
def test_a_thousand_switchings_equal_a_fresh_assessment(name):
    case, random = stock_case(name), np.random.default_rng(1)
    monitor, voltage = gm.Monitor(gm.read(case)), gm.power_flow(gm.read(case)).voltage
    some = random.choice(len(case["branch"]), min(len(case["branch"]) // 3, 600), replace=False)
    for count, row in enumerate(random.choice(some, 1000), 1):
        case["branch"][row, 10] = 1 - case["branch"][row, 10]
        monitor.switch(row + 1, case["branch"][row, 10])
        frame = monitor.step(voltage)
        if count % 250 == 0:
            fresh = gm.assess(gm.read(case), state=voltage)
            close([frame.summary[k] for k in INDICES], [fresh.summary[k] for k in INDICES], 1e-9)
            assert [frame.summary[f"{k}_bus"] for k in INDICES[1:]] == [
                fresh.summary[f"{k}_bus"] for k in INDICES[1:]
            ]
            pd.testing.assert_frame_equal(frame.buses, fresh.buses, rtol=0, atol=1e-9)


def test_a_limited_generator_counts_as_a_load():
    case = stock_case("case14")
    monitor, voltage = gm.Monitor(gm.read(case)), gm.power_flow(gm.read(case)).voltage
    before = monitor.step(voltage).summary["l_thevenin"]
    monitor.set_q_limit(3)
    sources = source_mask(case) & (case["bus"][:, 0] != 3)
    vth = dense_thevenin(dense_admittance(case), sources, voltage)[1]
    assert monitor.step(voltage).summary["l_thevenin"] == pytest.approx(
        abs(1 - vth / voltage)[~sources].max()
    )
    monitor.set_q_limit(3, False)
    assert monitor.step(voltage).summary["l_thevenin"] == before
    with pytest.raises(gm.InputError, match="no generator"):
        monitor.set_q_limit(4)
    for bus in 1, 2, 3, 6, 8:
        monitor.set_q_limit(bus)
    with pytest.raises(gm.NoSolutionError, match="every generator is limited"):
        monitor.step(voltage)


def test_measured_injections_resist_noise():
    grid = gm.read("case1354pegase")
    flow, monitor = gm.power_flow(grid), gm.Monitor(grid)
    noisy = flow.voltage * (1 + 1e-3 * np.random.default_rng(0).normal(size=len(flow.voltage)))
    exact, power = (
        monitor.step(flow.voltage).buses.l_thevenin,
        (flow.buses.p + 1j * flow.buses.q).to_numpy(),
    )
    expected = exact * abs(flow.voltage / noisy) ** 2  # the index is |Zth S| / |V|²
    close(monitor.step(noisy, power).buses.l_thevenin, expected, 1e-12)
    plain = monitor.step(noisy)
    assert (plain.buses.l_thevenin - exact).abs().max() > 0.1
    assert "does not fit the network" in plain.warnings[-1]


def test_hysteresis():
    alarms = Alarms({"l_thevenin": 0.5, "vm_min": 0.9}, 10)
    values = [0.49, 0.5, 0.46, None, 0.44, 0.49, 0.6]
    found = [alarms.update({"l_thevenin": x, "vm_min": 1}) for x in values]
    assert [bool(f["alarms"]) for f in found] == [False, True, True, True, False, False, True]
    assert [k for k, f in enumerate(found) if f["raised"]] == [1, 6]
    assert [k for k, f in enumerate(found) if f["cleared"]] == [4]
    assert [
        bool(alarms.update({"l_thevenin": 0, "vm_min": x})["alarms"]) for x in (0.89, 0.98, 1)
    ] == [True, True, False]


def test_memory_stays_constant_and_the_trend_keeps_the_peak(grid, monkeypatch):
    monkeypatch.setattr(trend, "ROWS", 20)
    monitor, voltage, used = gm.Monitor(grid), gm.power_flow(grid).voltage, []
    tracemalloc.start()
    for count in range(2560):
        monitor.switch(3, count % 2)
        monitor.step(voltage * (0.5 if count == 777 else 1))
        if count in (639, 2559):
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 30_000
    assert len(monitor.trend().frames) == 20
    assert monitor.trend().frames.vm_min.min() == pytest.approx(abs(voltage).min() / 2)


def test_the_example(cli, tmp_path):
    arguments = "monitor", "two_area", RAMP, "--alarm", "l_classic=0.43"
    outcome = cli(*arguments, "--json", "--out", tmp_path / "frames.csv")
    frames = [json.loads(line) for line in outcome.out.splitlines()]
    assert (len(frames), outcome.err) == (31, "")
    assert [(f["time"], f["events"]) for f in frames if f["raised"]] == [(20, ["open 3"])]
    close(pd.read_csv(tmp_path / "frames.csv").l_classic, [f["l_classic"] for f in frames], 1e-15)
    assert "ALARM: l_classic" in cli(*arguments).out


def test_bad_frames_in_csv_are_reported_and_their_events_still_count(grid, tmp_path):
    lines = RAMP.read_text().splitlines()
    spoil = {
        "1,3,": None,
        "2,5,": "2,5,x,0,",
        "3,4,": "3,99,1,0,",
        "4,2,": "4,2,1,0,,,7",
        "20,1,": None,
    }
    lines = [
        next((new for old, new in spoil.items() if line.startswith(old)), line) for line in lines
    ]
    (tmp_path / "s.csv").write_text("\r\n".join(filter(None, lines)), "utf-16")
    frames, clean = (
        [f.summary for f in gm.Monitor(grid).follow(p)] for p in (tmp_path / "s.csv", RAMP)
    )
    errors = {f["time"]: f["error"] for f in frames if f["status"] == "bad"}
    assert list(errors) == [1, 2, 3, 4, 20]
    assert "no voltage for bus 3" in errors[1]
    assert "s.csv, line 27: vm is 'x'" in errors[2]
    assert frames[1]["l_thevenin"] is None
    assert frames[21:] == clean[21:]


def test_json_lines(grid, state, tmp_path):
    flow = gm.power_flow(grid).buses
    backwards = {key: list(flow[key])[::-1] for key in ("bus", "vm", "va_deg", "p", "q")}
    records = [
        state,
        backwards,
        state | {"vm": [1]},
        {"events": ["open 3"]},
        state,
        state | {"events": "trip 4"},
        state,
    ]
    (tmp_path / "s.jsonl").write_text("{oops\n" + "\n".join(map(json.dumps, records)))
    frames = list(gm.Monitor(grid).follow(tmp_path / "s.jsonl"))
    assert [f.summary["status"] for f in frames] == ["bad", "ok", "ok", "bad", "ok", "bad", "ok"]
    assert frames[1].summary["l_thevenin"] == pytest.approx(frames[2].summary["l_thevenin"])
    assert frames[4].summary["events"] == ["open 3"]
    assert "topology may be wrong" in frames[6].warnings[0]


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists
)


@given(st.sampled_from(["time", "bus", "vm", "va_deg", "p", "events"]), ANY_JSON, st.booleans())
def test_no_record_stops_the_stream(grid, state, tmp_path, key, value, in_list):
    record = state | {key: [value] * 11 if in_list else value}
    (tmp_path / "s.jsonl").write_text(f"{json.dumps(record)}\n{json.dumps(state)}")
    frames = [frame.summary for frame in gm.Monitor(grid).follow(tmp_path / "s.jsonl")]
    assert json.loads(json.dumps(frames, allow_nan=False))[1]["status"] == "ok"


def test_standard_input_is_answered_frame_by_frame(state):
    command = [sys.executable, "-m", "gridmargin", "monitor", "two_area", "-", "--json"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        for time in "first", 2:
            print(json.dumps(state | {"time": time}), file=child.stdin, flush=True)
            assert json.loads(child.stdout.readline())["time"] == time
        child.stdin.close()
    assert child.returncode == 0


def test_refusals(cli, tmp_path):
    assert "cannot read" in cli("monitor", "two_area", tmp_path / "none.csv").error
    assert "an alarm must be one of" in cli("monitor", "two_area", RAMP, "--alarm", "l=1").error
    (tmp_path / "s.csv").write_text("bus,vm,va_deg\n1,1,0\n")
    outcome = cli("monitor", "two_area", tmp_path / "s.csv")
    assert (outcome.status, "no usable frame" in outcome.err) == (2, True)
    assert "no voltage for 10 buses" in outcome.out
