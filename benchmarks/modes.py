"""The whole `gridmargin modes` command, against its dense solver and ANDES"""

import json
import subprocess
import sys
import time

import numpy as np

from benchmarks.measure import command, header, in_release, printed_by, process, row, texas

ANDES = """
import sys, andes
system = andes.load(sys.argv[1], addfile=sys.argv[2], default_config=True, no_output=True,
                    setup=False)
for model in system.models.values():
    model.config.allow_adjust = 0  # its adjustment of limits fails on this case
system.setup()
system.PFlow.run()
system.EIG.run()
assert len(system.EIG.mu)
"""
SEARCH = """
import sys, timeit, statistics, gridmargin as gm
system = gm.linearize(gm.read(sys.argv[1]), sys.argv[2], q_limits=True)
assert len(system.modes((0.1, 2), 10).modes) == 26
print(statistics.median(timeit.repeat(lambda: system.modes((0.1, 2), 10), number=1, repeat=7)))
"""


def spectrum(*arguments):
    start = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, "-m", "gridmargin", *map(str, arguments), "--json"],
        capture_output=True,
        check=True,
    )
    found = np.array([complex(m["real"], m["imag"]) for m in json.loads(printed.stdout)["modes"]])
    return time.perf_counter() - start, found


def main():
    header("Case", "Solver", "Seconds", "Peak MB", "Times slower", "Modes")
    arguments = "modes", "case9241pegase", "--typical-dynamics", "--band", 0.1, 1
    row(
        "case9241pegase, 0.1–1 Hz",
        "region",
        *command(*arguments, rounds=1),
        "",
        len(spectrum(*arguments)[1]),
    )
    if files := texas():
        arguments = "modes", *files, "--q-limits", "--band", 0.1, 2, "--max-damping", 10
        ours, found = command(*arguments), spectrum(*arguments)[1]
        row("ACTIVSg2000, 0.1–2 Hz", "region", *ours, "", len(found))
        turns = [(printed_by(SEARCH, *files), in_release(SEARCH, *files) or 0) for _ in range(5)]
        search, before = np.median(turns, axis=0).tolist()
        row("", "the search alone", search, "", "", len(found))
        if before:
            row("", "the same in release 0.1.0", before, "", before / search, len(found))
        taken, dense = spectrum(*arguments, "--all")
        apart = np.abs(found[:, None] - dense).min(axis=0).max()
        row("", "`--all`", taken, "", taken / ours[0], f"{len(dense)}, the same to {apart:.0e}")
        peer = process("-c", ANDES, *files)
        row("", "ANDES", *peer, peer[0] / ours[0], "")
