"""All the devices of one model: evaluating them, and finding their operating point."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from gridmargin.base.arrays import Bools, Floats
from gridmargin.base.errors import InputError, NoSolutionError, listing
from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.context import Memory
from gridmargin.dynamics.dual import plain, slopes_of
from gridmargin.dynamics.model import Model

_TOLERANCE, _MAX_STEPS = 1e-11, 40


@dataclass(frozen=True, eq=False)
class Group:
    """`labels` name the devices in signals, and `places` say where each was defined."""

    model: Model
    parameters: SimpleNamespace
    labels: list[str]
    places: list[str]
    memory: Memory

    def evaluate(
        self, z: Callable[[], Floats], slopes: bool, starting: bool = False, limited: bool = False
    ) -> Blocks:
        """The model's rows at z."""
        m = Blocks(self.memory, z, slopes, starting, limited)
        with np.errstate(all="ignore"):  # in the unused side of a `where`, or caught later
            self.model.equations(m, self.parameters)
        return m

    def names(self, devices: Bools) -> list[str]:
        """The labels of some of the devices."""
        return [label for label, chosen in zip(self.labels, devices, strict=True) if chosen]

    def initialise(self, z: Callable[[], Floats]) -> Blocks:
        """Solve f = 0 and the model's requirements, for all devices at once, with limits off.

        Each Newton step is a least-squares one, so an equation that holds by itself, or a
        variable that nothing fixes, does no harm.
        """
        memory = self.memory
        for _ in range(_MAX_STEPS):
            m = self.evaluate(z, slopes=True, starting=True)
            for cause, devices in m.refusals.items():
                k = int(np.argmax(devices))
                raise InputError(
                    f"{self.places[k]}: {self.model.name} at {self.labels[k]}: {cause}"
                )
            equations = [f for _, f in m.rows.values()] + m.requirements
            f = np.zeros((memory.size, len(equations), 1))
            J = np.zeros((memory.size, len(equations), len(memory.unknowns)))
            for row, equation in enumerate(equations):
                f[:, row, 0] = plain(equation)
                for column, name in enumerate(memory.unknowns):
                    J[:, row, column] = slopes_of(equation).get(name, 0.0)
            scale = np.maximum(np.abs(J).max(axis=2, keepdims=True, initial=0), 1)
            unsettled = ~(np.abs(f) < _TOLERANCE * scale).all(axis=(1, 2))
            if not unsettled.any():
                return m
            if not (np.isfinite(J).all() and np.isfinite(f).all()):
                unsettled = ~(np.isfinite(J) & np.isfinite(f)).all(axis=(1, 2))
                break
            step = np.linalg.pinv((J / scale)[unsettled], rcond=1e-13) @ (f / scale)[unsettled]
            for column, name in enumerate(memory.unknowns):
                z()[memory.places[name][unsettled]] -= step[:, column, 0]
        raise NoSolutionError(
            f"{self.places[int(np.argmax(unsettled))]}: {self.model.name} at "
            f"{listing(self.names(unsettled))} has no steady state at the power flow's solution"
        )
