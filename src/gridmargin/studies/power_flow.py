"""The power flow as a study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridmargin.base.errors import InputError, announce, require_choice
from gridmargin.base.result import Result, frame_of
from gridmargin.grid.model import Grid
from gridmargin.powerflow.limits import Solution
from gridmargin.powerflow.newton import direct
from gridmargin.powerflow.solve import solution_notes, solve
from gridmargin.studies.bus_table import by_bus, extreme, size_summary, voltage_columns

if TYPE_CHECKING:
    import pandas as pd


class PowerFlow(Result):
    """A solved power flow. `voltage` is complex, in the order of `grid.bus_ids`; 0 where dead."""

    _table_name = "buses"

    def __init__(self, solution: Solution, notes: list[str]) -> None:
        equations, point = solution.equations, solution.point
        grid = equations.grid
        node, buses = grid._network.node, grid._buses
        self.voltage = point.voltage[node]
        self.iterations = len(solution.steps)
        # Merged buses exchange power through no impedance; their net injection is the node's.
        own = np.where(node == np.arange(len(node)), 1, np.nan)
        columns = {
            "bus": grid.bus_ids,
            "name": buses.name,
            **voltage_columns(grid, point.voltage),
            "p": by_bus(grid, point.injection.real) * own,
            "q": by_bus(grid, point.injection.imag) * own,
            "q_limit": np.array([None, "max", "min"], object)[equations.limits[node]],
        }
        summary = {
            **size_summary(grid),
            "solver": "direct",
            "iterations": self.iterations,
            "max_mismatch": float(np.abs(equations.mismatch(point)).max()),
            "limited_buses": int(np.count_nonzero(equations.limits)),
            **extreme(grid, "vm_min", point.vm, largest=False),
            **extreme(grid, "vm_max", point.vm, largest=True),
        }
        super().__init__(summary, columns, grid.warnings + notes)

    @property
    def buses(self) -> "pd.DataFrame":
        """One row per bus: its voltage, its net injection, and the limit it is held at."""
        return self._frame

    @property
    def residuals(self) -> "pd.DataFrame | None":
        """With GMRES: the relative residual at each iteration of each Newton step."""
        return frame_of(self._more["residuals"]) if self._more else None

    def _add_gmres(self, summary: dict[str, Any], histories: tuple[Any, ...]) -> None:
        lengths = [len(history) for history in histories]
        self.summary |= {
            "solver": "gmres",
            "linear_iterations": [n - 1 for n in lengths],
            **summary,
        }
        self._more["residuals"] = {
            "step": np.repeat(np.arange(1, len(lengths) + 1), lengths),
            "iteration": np.array([k for n in lengths for k in range(n)], int),
            "residual": np.concatenate([[], *histories]),
        }


def power_flow(
    grid: Grid,
    start: str = "stored",
    q_limits: bool = False,
    *,
    solver: str = "direct",
    preconditioner: str | None = None,
    restart: int | None = None,
    linear_tolerance: float | None = None,
    rectangle: tuple[float, float, float, float] | None = None,
    drop: float | None = None,
) -> PowerFlow:
    """Solve the AC power flow by Newton's method, to a mismatch of 1e-8 pu.

    `start` is "stored" or "flat". With `q_limits`, generators stop holding their voltage at a
    reactive limit. Raises `NoSolutionError` if no solution is found.

    With the `solver` "gmres", each step is solved to a relative `linear_tolerance` (1e-8), with a
    `restart` (10) and a `preconditioner`: "lu" (the default), "2sp" with its `rectangle`, "ilu0",
    "ilut" with its `drop`, or "none".
    """
    require_choice("solver", solver, ("direct", "gmres"))
    options, iterative = (preconditioner, restart, linear_tolerance, rectangle, drop), None
    if solver == "gmres":
        from gridmargin.powerflow.iterative import Iterative

        iterative = Iterative(*options)
    elif any(option is not None for option in options):
        raise InputError("a preconditioner and its options need --solver gmres")
    solution = solve(grid, start, q_limits, iterative or direct)
    notes = solution_notes(solution, q_limits)
    announce(notes)
    result = PowerFlow(solution, notes)
    if iterative:
        result._add_gmres(iterative.summary, solution.steps)
    return result
