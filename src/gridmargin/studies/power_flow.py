"""The power flow as a study."""

from typing import TYPE_CHECKING

import numpy as np

from gridmargin.base.errors import announce
from gridmargin.base.result import Result
from gridmargin.grid.model import Grid
from gridmargin.powerflow.limits import Solution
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
        self.iterations = solution.iterations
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


def power_flow(grid: Grid, start: str = "stored", q_limits: bool = False) -> PowerFlow:
    """Solve the AC power flow by Newton's method, to a mismatch of 1e-8 pu.

    `start` is "stored" or "flat". With `q_limits`, generators stop holding their voltage at a
    reactive limit. Raises `NoSolutionError` if no solution is found.
    """
    solution = solve(grid, start, q_limits)
    notes = solution_notes(solution, q_limits)
    announce(notes)
    return PowerFlow(solution, notes)
