"""Reactive limits: holding generators at them, and releasing them again."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmargin.base.arrays import Floats, Ints, sum_by
from gridmargin.base.errors import InputError, NoSolutionError, named, option
from gridmargin.powerflow.equations import Equations, Point
from gridmargin.powerflow.newton import LinearSolver, StepError, direct, newton
from gridmargin.powerflow.plausible import is_odd
from gridmargin.powerflow.schedule import Schedule

#: How far, in per unit, a limit or a set point must be passed before a bus changes its state.
BAND = 1e-7
#: A limit that is not enforced is reported when it is passed by this much.
NOTICEABLE = 1e-4
_MAX_RELEASES = 6
_MAX_ROUNDS = 200
#: From a solution nearby, Newton's method that stalls for this many steps has lost its way.
_PATIENCE = 3
#: The part of the way in to the true limits below which a step is not worth trying.
_LEAST_TIGHTENING = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved power flow."""

    equations: Equations
    point: Point
    #: The linear solver's report on each Newton step that led here.
    steps: tuple[Any, ...]
    notes: tuple[str, ...] = ()
    #: A row for each tap changer and shunt that was free to move.
    devices: tuple[dict[str, Any], ...] = ()


def excess(equations: Equations, point: Point) -> tuple[Floats, Ints]:
    """How far each node is past the edge of its state, and the state that lies beyond it.

    A regulating node is past the edge when its reactive power is outside its limits. One at its
    upper limit is, when the voltage it should hold is above the set point, or when the plants
    that still hold that voltage give less than their share; and likewise for the lower limit.
    Reference buses are never limited.
    """
    roles, schedule, limits = equations.grid.roles, equations.schedule, equations.limits
    q, n = equations.reactive(point), len(limits)
    past, beyond = np.full(n, -np.inf), np.zeros(n, np.int8)
    active, held = np.flatnonzero(equations.sources & ~roles.reference), np.flatnonzero(limits != 0)
    (low, high), output = schedule.limits(point.vm), q[active]
    over, under = output - high[active], low[active] - output
    past[active], beyond[active] = np.maximum(over, under), 2 * (over > under) - 1
    if equations.enforced is not True:
        past[np.logical_not(equations.enforced)] = -np.inf

    target = roles.target[held]
    above = point.vm[target] - roles.vm_set[held]
    if (target != held).any() or equations.remote:  # else no plants share a bus
        weight = sum_by(roles.target[active], roles.share[active], n)[target]
        given = sum_by(roles.target[active], output, n)[target]
        share = given * roles.share[held] / np.where(weight > 0, weight, 1)
        above = np.where(weight > 0, q[held] - share, above)
    past[held] = limits[held] * above
    return past, beyond


def enforce_limits(solution: Solution, linear: LinearSolver = direct) -> Solution:
    """The solution that honours every reactive limit, from one that need not.

    Switching the nodes that are due nearly always finds it. Where that ends in no solution, in a
    node that keeps switching or in odd voltages, the limits are tightened gradually instead.
    """
    _require_ordered_limits(solution.equations)
    try:
        found = _settled(solution, linear, patient=True)
    except StepError:
        raise
    except NoSolutionError:
        if tightened := _tightened(solution, linear):
            return tightened
        raise
    if is_sound(found) or is_odd(solution.equations.grid, solution.point.voltage):
        return found
    return _tightened(solution, linear) or found


def _require_ordered_limits(equations: Equations) -> None:
    grid, schedule = equations.grid, equations.schedule
    crossed = ~(schedule.q_min <= schedule.q_max) | (schedule.q_min == np.inf)
    crossed = (crossed | (schedule.q_max == -np.inf)) & ~grid.roles.reference & equations.enforced
    if crossed.any():
        raise InputError(
            f"{grid.name}: the lower reactive limit is above the upper "
            f"at {named('bus', grid.bus_ids[crossed])}"
        )


def is_sound(solution: Solution) -> bool:
    """Whether it honours every limit and set point, with voltages that a grid can have."""
    equations, point = solution.equations, solution.point
    return excess(equations, point)[0].max() <= BAND and not is_odd(equations.grid, point.voltage)


def _settled(solution: Solution, linear: LinearSolver, patient: bool) -> Solution:
    """Switch all nodes that are past the edge of their state and solve again, until none is.

    If that leaves no solution, the `patient` try the worse half, and so on. A node that keeps
    switching stays at its limit; `limit_notes` reports it.
    """
    equations, point, taken = solution.equations, solution.point, solution.steps
    grid = equations.grid
    releases = np.zeros(len(point.vm), int)
    for _ in range(_MAX_ROUNDS):
        past, beyond = excess(equations, point)
        due = np.flatnonzero((past > BAND) & ((beyond != 0) | (releases < _MAX_RELEASES)))
        if not len(due):
            return Solution(equations, point, taken, solution.notes)
        due = due[np.argsort(-past[due], kind="stable")]
        while True:
            limits = equations.limits.copy()
            limits[due] = beyond[due]
            trial = equations.with_limits(limits)
            try:
                point, steps = newton(trial, trial.start(point.vm, point.va), linear, _PATIENCE)
                break
            except StepError:
                raise
            except NoSolutionError as error:
                if len(due) == 1 or not patient:
                    where = named("bus", grid.bus_ids[due])
                    raise NoSolutionError(
                        f"{error}; the reactive limit at {where} led here"
                    ) from None
                due = due[: len(due) // 2]
        releases[due] += beyond[due] == 0
        equations, taken = trial, taken + steps
    raise NoSolutionError(f"{grid.name}: the reactive limits did not settle")


def _tightened(solution: Solution, linear: LinearSolver) -> Solution | None:
    """Widen each limit to what its generators give in `solution`, and bring it back in steps.

    The lower limits go first, because they raise the voltages. The upper ones then bring the
    voltages down from above, which releases lower limits on the way and ends at the highest
    solution.
    """
    true = solution.equations.schedule
    q, (low, high) = solution.equations.reactive(solution.point), true.limits(solution.point.vm)
    sources = solution.equations.sources & solution.equations.enforced
    wider = {
        "q_min": np.where(sources, np.minimum(q - low, 0), 0),
        "q_max": np.where(sources, np.maximum(q - high, 0), 0),
    }
    schedule = replace(true, q_max=true.q_max + wider["q_max"])
    for edge, room in wider.items():
        left, step = 1.0, 0.5
        while left > 0:
            goal = max(left - step, 0.0)
            stuck = left - goal < _LEAST_TIGHTENING
            goal *= not stuck  # beyond a fold there may be a gap, so the last try goes all the way
            schedule = replace(schedule, **{edge: getattr(true, edge) + goal * room})
            if trial := _moved_to(solution, schedule, linear, releasing=stuck):
                solution, left, step = trial, goal, 2 * step
            elif stuck:
                return None
            else:
                step = (left - goal) / 4
    return solution


def _moved_to(
    solution: Solution, schedule: Schedule, linear: LinearSolver, releasing: bool
) -> Solution | None:
    """The sound solution for slightly other limits. Where it has folded away, the voltages drop
    until a generator at its lower limit holds them again: `releasing` tries those, all at once
    and then the nearest few alone."""
    old = solution.equations.with_schedule(schedule)
    try:
        point, steps = newton(old, solution.point, linear, _PATIENCE)
    except NoSolutionError:
        return None
    past, beyond = excess(old, point)
    low = np.flatnonzero((old.limits < 0) & releasing)
    low = low[np.argsort(-past[low], kind="stable")]
    for released in [low[:0], *([low] if len(low) > 1 else []), *low[:_MAX_RELEASES, None]]:
        state = np.where(past > BAND, beyond, old.limits)
        state[released] = 0
        equations = old.with_limits(state)
        with suppress(NoSolutionError):
            found, more = newton(equations, equations.start(point.vm, point.va), linear, _PATIENCE)
            moved = Solution(equations, found, solution.steps + steps + more, solution.notes)
            if is_sound(moved := _settled(moved, linear, patient=False)):
                return moved
    return None


def limit_notes(solution: Solution) -> list[str]:
    """Warnings about limits that the solution does not honour."""
    equations, notes = solution.equations, []
    grid = equations.grid
    stuck = excess(equations, solution.point)[0] > BAND
    if stuck.any():
        notes.append(
            f"{named('bus', grid.bus_ids[stuck])} kept switching and stayed at the reactive "
            "limit, with the voltage on the wrong side of the set point: a sign of instability"
        )
    return notes + reference_notes(equations, solution.point)


def overreach(equations: Equations, point: Point) -> Floats:
    """How far each node that holds a voltage is outside its limits, if by enough to matter."""
    (low, high), q = equations.schedule.limits(point.vm), equations.reactive(point)
    past = np.maximum(q - high, low - q)
    judged = equations.sources & ~equations.grid.roles.reference
    return np.where(judged & (past > NOTICEABLE), past, 0)


def unenforced_notes(equations: Equations, point: Point) -> list[str]:
    """A warning for a solution without limits in which they matter, the worst bus first."""
    grid, past = equations.grid, overreach(equations, point)
    if not len(worst := np.flatnonzero(past > 0)):
        return []
    worst = worst[np.argsort(-past[worst], stable=True)]
    return [
        f"reactive limits are off, and the generators at {named('bus', grid.bus_ids[worst])} are "
        f"past theirs by {'up to ' * (len(worst) > 1)}{past.max() * grid.base_mva:,.1f} Mvar: "
        f"{option('q_limits', True)} enforces them"
    ]


def reference_notes(equations: Equations, point: Point) -> list[str]:
    """A warning for the reference buses that exceed their limits."""
    grid, q, (low, high) = (
        equations.grid,
        equations.reactive(point),
        equations.schedule.limits(point.vm),
    )
    outside = grid.roles.reference & equations.enforced & ((q > high + BAND) | (q < low - BAND))
    if not outside.any():
        return []
    return [
        f"the reactive limits are exceeded at reference {named('bus', grid.bus_ids[outside])}, "
        "where they are not enforced"
    ]
