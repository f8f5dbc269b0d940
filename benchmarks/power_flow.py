"""A repeated power flow to 1e-8, against lightsim2grid's `ac_pf` with KLU"""

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower

import gridmargin as gm
from benchmarks.measure import CASES, header, matrices, ms, peak_mb, race, row


def peer_model(case):
    model = init_from_matpower(case)
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    return model


def measure(name):
    grid, case = gm.read(name), matrices(name)
    model, bus = peer_model(case), case["bus"]
    start = "stored" if name == "case_ACTIVSg70k" else "flat"  # neither solves it from flat
    if start == "flat":
        first = np.full(len(bus), np.exp(1j * np.radians(bus[bus[:, 1] == 3, 8][0])))
    else:
        first = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))

    def ours():
        return gm.power_flow(grid, start=start)

    def theirs():
        return model.ac_pf(first.copy(), 25, 1e-8)

    difference = np.abs(ours().voltage - theirs()).max()
    peer, own = race(theirs, ours)
    row(name, start, ms(peer), ms(own), own / peer, f"{difference:.0e}", peak_mb(ours))


def main():
    header("Case", "Start", "lightsim2grid, ms", "Ours, ms", "Ratio", "Difference, pu", "Peak MB")
    for name in CASES:
        measure(name)
