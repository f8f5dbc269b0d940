"""A 200-point `bode` of one plant on ACTIVSg2000: undivided, by areas, and from an equivalent"""

import itertools
import tempfile
from pathlib import Path

import numpy as np

import gridmargin as gm
from benchmarks.measure import command, header, in_release, ms, race, row, seconds, texas, threads

RELEASE = """
import sys, timeit, gridmargin as gm
system = gm.linearize(gm.read(sys.argv[1]), sys.argv[2], q_limits=True)
print(min(timeit.repeat(lambda: system.bode(*sys.argv[3:], points=20), number=1, repeat=5)) / 20)
"""


def main():
    if not (files := texas()):
        return
    grid = gm.read(files[0])
    system = gm.linearize(grid, files[1], q_limits=True)
    plant = next(name[5:] for name in system.inputs if name.startswith("vref:"))
    signals, bus = (f"vref:{plant}", f"vt:{plant}"), int(plant.split(":")[0])
    with tempfile.TemporaryDirectory() as folder:
        tries(grid, files, system, plant, signals, bus, Path(folder) / "rest.npz")

    header("Way", "ms a frequency", "Gain on the undivided, one thread")
    two, times = system.decompose(2, internal=[bus]), {}
    for name, chosen in ("Undivided", system), ("2 areas", two):
        for count in 1, 2:
            with threads(count):
                (taken,) = race(lambda s=chosen: s.bode(*signals, points=100), rounds=5, burst=1)
            times[name, count] = taken / 100
            row(
                f"{name}, {count} thread(s)", ms(taken / 100), times["Undivided", 1] / (taken / 100)
            )
    if before := in_release(RELEASE, *files, *signals, NUMBA_NUM_THREADS="1"):
        row("Undivided, in release 0.1.0", ms(before), times["Undivided", 1] / before)
    for count in 4, 8, 12, 16, 24, 50:
        whole, *parts = projection(system, system.decompose(count), signals)
        row(f"{count} areas on {count} cores: a projection", ms(sum(parts)), whole / sum(parts))


def tries(grid, files, system, plant, signals, bus, path):
    gains = itertools.count(5)

    def stabiliser():
        washout = {"type": "washout", "input": "speed", "gain": next(gains), "t": 10}
        return {"role": "stabiliser", "generator": plant, "output": "x", "blocks": {"x": washout}}

    header("Trying a stabiliser", "ms", "Gain")
    once = seconds(lambda: system.decompose(internal=[bus]).save_equivalent(path))
    whole, stored = race(
        lambda: gm.linearize(grid, files[1], q_limits=True, controllers=stabiliser()).bode(
            *signals
        ),
        lambda: system.with_controllers(stabiliser()).bode(*signals, equivalent=path),
        rounds=5,
        burst=1,
    )
    row("Linearising and solving the whole case, two threads", ms(whole), 1.0)
    row(
        "`with_controllers`, and loading, checking and using the equivalent",
        ms(stored),
        whole / stored,
    )
    row("Storing the equivalent, once", ms(once), "")
    line = "bode", *files, "--q-limits", "--input", signals[0], "--output", signals[1]
    plain, reused = (command(*line, *more, rounds=1)[0] for more in ([], ["--equivalent", path]))
    row("The whole command, undivided", ms(plain), "")
    row("The whole command, from the equivalent", ms(reused), plain / reused)


def projection(system, divided, signals):
    """The undivided solve; then the slowest area, the core, and the signals' way through their
    area, each timed alone, with no time for communication."""
    shifts, (b, c, _) = iter(1j * np.linspace(1, 9, 100_000)), system._channel(*signals)
    pencil = divided._pencil
    areas = list(pencil.host._areas.values())
    with threads(1):
        taken, x = pencil.contributions(5j), np.ones((len(pencil.core), 1))
        home = pencil.parts.part[np.argmax(np.abs(b))]
        inner, own = areas[home - 1], b[pencil.parts.part == home, None]
        whole, core, signal, *each = race(
            lambda: system._pencil.transfer(next(shifts), b, c),
            lambda: pencil.core_solver(5j, taken)(x),
            lambda: inner.backward(5j, own, inner.forward(5j, own, False), False),
            *(lambda area=area: area.contribution(next(shifts)) for area in areas),
            rounds=15,
        )
    return whole, max(each), core, signal
