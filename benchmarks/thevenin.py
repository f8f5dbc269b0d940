"""Thévenin impedance at every bus, against one KLU numeric factorization of Ycc"""

from itertools import cycle

from kvxopt import klu, matrix, spmatrix

import gridmargin as gm
from benchmarks.measure import CASES, header, ms, peak_mb, race, row


def measure(name):
    grid = gm.read(name)
    Y, sources = grid.admittance(), (gm.assess(grid).buses.role == "source").to_numpy()
    Ycc = Y[~sources][:, ~sources].tocoo()
    A = spmatrix(matrix(Ycc.data), matrix(Ycc.row.astype(int)), matrix(Ycc.col.astype(int)))
    symbolic = klu.symbolic(A)
    thevenin, single = gm.Thevenin(Y, sources), gm.Thevenin(Y, sources, workers=1)
    values = cycle([Y * 1.01, Y * 0.99, Y])
    peer, update, alone, build = race(
        lambda: klu.numeric(A, symbolic),
        lambda: thevenin.update(next(values)),
        lambda: single.update(next(values)),
        lambda: gm.Thevenin(Y, sources),
        burst=5,
    )
    memory = peak_mb(lambda: gm.Thevenin(Y, sources))
    row(name, ms(peer), ms(update), update / peer, alone / peer, ms(build), build / peer, memory)


def main():
    header(
        "Case", "KLU, ms", "`update`, ms", "Ratio", "On one thread", "Build, ms", "Ratio", "Peak MB"
    )
    for name in CASES:
        measure(name)
