"""`LinearSystem`: what users do with a descriptor system."""

import os
from functools import cached_property
from typing import Self, cast

from gridmargin.base.errors import announce
from gridmargin.modal.descriptor import Descriptor, load_into
from gridmargin.modal.modes import Modes
from gridmargin.modal.pencil import Pencil, WholePencil
from gridmargin.modal.solvers import find_modes


class LinearSystem(Descriptor):
    """E ẋ = A x + B u, y = C x + D u, with real matrices, sparse or dense.

    E may be singular, or None for the identity. B, C and D may be left out.
    """

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read E, A, B, C and D, in either letter case, from a MATLAB file."""
        return cast(Self, load_into(cls, path))

    @cached_property
    def _pencil(self) -> Pencil:
        return WholePencil(self.E, self.A)

    def modes(
        self,
        band: tuple[float, float] | None = None,
        max_damping: float | None = None,
        *,
        near: complex | None = None,
        aesops: int | str | None = None,
        all: bool = False,
    ) -> Modes:
        """Every mode in a `band` (0.1 to 2.5 Hz) with at most `max_damping` (10 per cent).

        Or one mode: the eigenvalue `near` a complex s, or by `aesops` one that a machine takes
        part in. With `all`, a dense solver finds every mode, and only a given limit applies.
        """
        result = find_modes(self, self._pencil, band, max_damping, near, aesops, all)
        announce(note for note in result.warnings if note not in self.warnings)
        return result

    def __repr__(self) -> str:
        return (
            f"<LinearSystem of order {self.A.shape[0]:,}: {len(self._states):,} states, "
            f"{self.B.shape[1]:,} inputs, {self.C.shape[0]:,} outputs>"
        )
