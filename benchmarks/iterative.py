"""GMRES(10) in each Newton step, as outer/inner iterations, in the layout of Yetkin and Dağ"""

import gridmargin as gm
from benchmarks.measure import command, header, ms, race, row

WAYS = {
    "ILU(0)": {"preconditioner": "ilu0"},
    "ILUT(1e-3)": {"preconditioner": "ilut", "drop": 1e-3},
    "ILUT(1e-6)": {"preconditioner": "ilut", "drop": 1e-6},
    "2SP": {"preconditioner": "2sp"},
    "First LU": {"preconditioner": "lu"},
}


def measured(grid, options):
    """The summary of a power flow and its time, or None if GMRES fails."""
    summaries = []
    try:
        (taken,) = race(
            lambda: summaries.append(gm.power_flow(grid, solver="gmres", **options).summary),
            rounds=3,
            burst=1,
        )
    except gm.NoSolutionError:
        return None
    setup = sorted(summary["setup_ms"] for summary in summaries[1:])[1]
    return summaries[0] | {"seconds": taken, "setup_ms": setup}


def table(name):
    grid = gm.read(name)
    runs = [measured(grid, options) for options in WAYS.values()]
    (direct,) = race(lambda: gm.power_flow(grid))

    def line(title, cell, last=""):
        row(title, *(cell(run) if run else "fails" for run in runs), last)

    def counts(run, step):
        found = run["linear_iterations"][step : step + 1]
        return f"{(found[0] - 1) // 10 + 1}/{(found[0] - 1) % 10 + 1}" if found else ""

    header(name, *WAYS, "Direct")
    for step in range(max(run["iterations"] for run in runs if run)):
        line(f"Step {step + 1}", lambda run, step=step: counts(run, step))
    line("Non-zeros", lambda run: run["nonzeros"])
    line("Set-up, ms", lambda run: run["setup_ms"])
    line("Power flow, ms", lambda run: ms(run["seconds"]), ms(direct))
    line("Times direct", lambda run: run["seconds"] / direct, 1)


def main():
    for name in "case2383wp", "case2746wp", "case9241pegase":
        table(name)
    header("The whole command with 2SP", "Seconds", "Peak MB")
    options = "--solver", "gmres", "--preconditioner", "2sp"
    row("case_ACTIVSg70k", *command("powerflow", "case_ACTIVSg70k", *options, rounds=1))
