"""A 200-point `bode` of one plant on ACTIVSg2000: undivided, by areas, and from an equivalent"""

import tempfile
from pathlib import Path

import numpy as np

import gridmargin as gm
from benchmarks.measure import command, header, ms, race, row, seconds, texas, threads


def main():
    if not (files := texas()):
        return
    system = gm.linearize(gm.read(files[0]), files[1], q_limits=True)
    plant = next(name[5:] for name in system.inputs if name.startswith("vref:"))
    signals, bus = (f"vref:{plant}", f"vt:{plant}"), int(plant.split(":")[0])
    header("Way", "ms", "Gain on the undivided")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rest.npz"
        once = seconds(lambda: system.decompose(internal=[bus]).save_equivalent(path))
        whole, stored = race(
            lambda: system.bode(*signals),
            lambda: system.bode(*signals, equivalent=path),
            rounds=3,
            burst=1,
        )
        row("Undivided, two threads", ms(whole), 1.0)
        row("From the stored equivalent, with loading and checking it", ms(stored), whole / stored)
        row("Storing it, once", ms(once), "")
        line = "bode", *files, "--q-limits", "--input", signals[0], "--output", signals[1]
        plain, reused = (
            command(*line, *more, rounds=1)[0] for more in ([], ["--equivalent", path])
        )
        row("The whole command, undivided", ms(plain), "")
        row("The whole command, from the equivalent", ms(reused), plain / reused)

    header("Way", "ms a frequency", "Gain on the undivided, one thread")
    two, times = system.decompose(2, internal=[bus]), {}
    for name, chosen in ("Undivided", system), ("2 areas", two):
        for count in 1, 2:
            with threads(count):
                (taken,) = race(lambda s=chosen: s.bode(*signals, points=20), rounds=3, burst=1)
            times[name, count] = taken / 20
            row(f"{name}, {count} thread(s)", ms(taken / 20), times["Undivided", 1] / (taken / 20))
    projected = projection(system.decompose(50, internal=[bus])._pencil)
    row("50 areas on 50 cores: a projection", ms(projected), times["Undivided", 1] / projected)


def projection(pencil):
    """The slowest area plus the core, each timed alone, with no time for communication."""
    shifts = iter(1j * np.linspace(1, 9, 10_000))
    areas = [
        race(lambda k=k: pencil.host.call("contribution", {k: (next(shifts),)}), rounds=3, burst=1)[
            0
        ]
        for k in range(1, len(pencil.parts.names) + 1)
    ]
    taken = pencil.contributions(5j)
    return max(areas) + race(lambda: pencil._core_solver(5j, taken))[0]
