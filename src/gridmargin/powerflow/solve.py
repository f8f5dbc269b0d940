"""Solving a grid's power flow, and judging the solution."""

import numpy as np

from gridmargin.base.arrays import Complexes
from gridmargin.base.errors import InputError, NoSolutionError, named, require_choice
from gridmargin.grid.model import Grid
from gridmargin.powerflow.equations import Equations
from gridmargin.powerflow.limits import Solution, enforce_limits, limit_notes
from gridmargin.powerflow.newton import TOLERANCE, LinearSolver, StepError, direct, newton
from gridmargin.powerflow.schedule import make_schedule
from gridmargin.powerflow.start import STARTS, linear_estimate, starting_voltages


def require_live(grid: Grid) -> None:
    """Refuse anything but a Grid with at least one live island."""
    if not isinstance(grid, Grid):
        raise InputError(f"expected a Grid, as gridmargin.read returns, not {type(grid).__name__}")
    if not grid._roles.live.any():
        raise NoSolutionError(
            f"{grid.name}: every bus is dead: no generator in service is at a bus of type 2 or 3"
        )


def solve(
    grid: Grid,
    start: str = "stored",
    q_limits: bool = False,
    linear: LinearSolver = direct,
    tolerance: float = TOLERANCE,
) -> Solution:
    """The power flow of every live island."""
    require_choice("start", start, STARTS)
    require_live(grid)
    equations = Equations(grid, make_schedule(grid), np.zeros(len(grid.bus_ids), np.int8))
    point = equations.start(*starting_voltages(grid, start))
    solution: Solution | None
    try:
        solution = Solution(equations, *newton(equations, point, linear, tolerance))
    except StepError:
        raise
    except NoSolutionError:
        if not (solution := _second_attempt(equations, start, linear, tolerance)):
            raise
    else:
        # A case that stores an unusual solution means it; one that Newton wandered to is suspect.
        if len(solution.steps) > 2 and voltage_notes(grid, solution.point.voltage):
            other = _second_attempt(equations, start, linear, tolerance)
            if other and not voltage_notes(grid, other.point.voltage):
                solution = other
    return enforce_limits(solution, linear, tolerance) if q_limits else solution


def _second_attempt(
    equations: Equations, start: str, linear: LinearSolver, tolerance: float
) -> Solution | None:
    try:
        with np.errstate(all="ignore"):
            point, steps = newton(equations, linear_estimate(equations), linear, tolerance)
    except NoSolutionError:
        return None
    note = f"the {start} start led to no operating solution: this one is from a linear estimate"
    return Solution(equations, point, steps, (note,))


def solution_notes(solution: Solution, q_limits: bool) -> list[str]:
    """The warnings that go with a solution."""
    notes = [*solution.notes, *voltage_notes(solution.equations.grid, solution.point.voltage)]
    return notes + limit_notes(solution) if q_limits else notes


def voltage_notes(grid: Grid, voltage: Complexes) -> list[str]:
    """Warn of a state that solves the equations but that no grid operates in."""
    branches, node, notes = grid._branches, grid._network.node, []
    vm = np.abs(voltage)
    odd = grid._roles.live & ~grid._buses.internal & ((vm < 0.5) | (vm > 1.6))
    if odd.any():
        notes.append(
            f"the voltage is outside 0.5 to 1.6 pu at {named('bus', grid.bus_ids[odd])}: "
            "this may not be the operating solution"
        )
    across = voltage[node[branches.from_bus]] * np.conj(
        voltage[node[branches.to_bus]] * branches.tap
    )
    wide = grid._closed & (across.real < 0)
    if wide.any():
        notes.append(
            f"the angle is over 90 degrees across {named('branch', branches.number[wide])}: "
            "this may not be the operating solution"
        )
    return notes
