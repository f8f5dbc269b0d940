"""`limit` and `screen` on case9241pegase, against lightsim2grid's contingency analysis"""

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

import gridmargin as gm
from benchmarks.measure import header, matrices, ms, race, row, seconds
from benchmarks.power_flow import peer_model

#: The peer runs every eighth outage.
CASE, PARTS, SAMPLE = "case9241pegase", 2, 8


def main():
    grid, case = gm.read(CASE), matrices(CASE)
    header("Study", "ms")
    row("`loading_limit`", ms(race(lambda: gm.loading_limit(grid), rounds=2)[0]))

    model, voltage = peer_model(case), gm.power_flow(grid).voltage
    numbers, statuses, solved = np.arange(1, len(case["branch"]) + 1), [], []

    def theirs(chosen):
        analysis = ContingencyAnalysisCPP(model)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        for number in chosen:
            analysis.add_n1(int(number) - 1)
        analysis.compute(voltage.copy(), 25, 1e-8)
        solved.append(analysis.nb_solved())

    def ours(chosen, workers):
        table = gm.screen(grid, branches=chosen.tolist(), workers=workers).outages
        statuses.extend(table.status if workers == 1 else [])

    gm.screen(grid, branches=range(1, 40))
    totals, sampled = np.zeros(3), 0
    for chosen in np.array_split(numbers, PARTS):  # in turns, so that a busy machine slows all
        sample = chosen[::SAMPLE]
        totals += [
            seconds(lambda s=sample: theirs(s)),
            *(seconds(lambda c=chosen, w=w: ours(c, w)) for w in (1, 2)),
        ]
        sampled += len(sample)
    peer, one, two = totals / [sampled, len(numbers), len(numbers)]
    header("Screening", "Outages", "ms an outage", "Times faster")
    row("lightsim2grid, power flows only, one core", sampled, ms(peer), 1)
    row("`screen` with the indices, one core", len(numbers), ms(one), peer / one)
    row("`screen`, two cores", len(numbers), ms(two), peer / two)
    print("\n" + ", ".join(f"{statuses.count(s):,} {s}" for s in sorted(set(statuses))))
    print(f"lightsim2grid solved {sum(solved):,} of its {sampled:,}; it skips those that island.")
