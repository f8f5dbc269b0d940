"""Block Arnoldi on the shifted inverse: all eigenvalues in a disc about the shift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmargin.base.arrays import Array, Complexes, Floats, Ints
from gridmargin.base.errors import NoSolutionError, SingularError
from gridmargin.base.memory import require_memory
from gridmargin.modal.descriptor import Descriptor
from gridmargin.modal.pencil import Pencil, Solve

#: A Ritz value has converged when its residual is this part of its size.
_CONVERGED = 1e-9
#: The disc reaches this part of the way to the nearest Ritz value that has not converged.
#: An eigenvalue inside would outgrow that one by its inverse at every step, and so be seen.
_TRUST = 0.85
#: Eigenvalues this close, relative to their size, count as one repeated eigenvalue.
CLUSTER = 1e-6
WIDTH, _STEPS, _FIRST_LOOK, _LOOK_EVERY = 4, 48, 12, 6


@dataclass(frozen=True, eq=False)
class Disc:
    """`values` are all the eigenvalues within `radius` of `centre`, if none is repeated as often
    as the block is wide."""

    centre: complex
    radius: float
    values: Complexes


def factor_near(pencil: Pencil, s: complex) -> tuple[complex, Solve]:
    """Factors at s or, if that is exactly an eigenvalue, just beside it."""
    for nudge in 0, 1e-8, 1.7e-5:
        try:
            return (moved := s + nudge * (1 + abs(s))), pencil.factor(moved)
        except SingularError:
            continue
    raise NoSolutionError("sE − A is singular at every s: the equations have no unique solution")


def clusters(values: Complexes) -> list[Ints]:
    """The positions of the values, grouped into repeated eigenvalues."""
    groups, left = [], np.ones(len(values), bool)
    for k, value in enumerate(values):
        if left[k]:
            groups.append(
                np.flatnonzero(left & (np.abs(values - value) <= CLUSTER * (1 + abs(value))))
            )
            left[groups[-1]] = False
    return groups


class ShiftInvert:
    """T = (sE − A)⁻¹E on the states alone. An eigenvalue θ of T is the mode s − 1/θ.

    States differ in scale by factors of thousands, which scatters Ritz values far from any
    eigenvalue. So T is balanced first, from its products with random vectors.
    """

    def __init__(self, system: Descriptor, pencil: Pencil, typical: complex) -> None:
        self._pencil, self._states = pencil, system._states
        self._E = system.E[:, self._states].tocsr()
        self._random = np.random.default_rng(0)
        self._scale: Floats = np.ones(len(self._states))
        solve = factor_near(pencil, typical)[1]
        for _ in range(4):
            probes = self._random.choice([-1.0, 1.0], (len(self._states), 8))
            spread = np.zeros((system.A.shape[0], 8))
            spread[self._states] = probes / self._scale[:, None]
            rows = np.linalg.norm(self._apply(solve, probes), axis=1)
            columns = np.linalg.norm(self._E.T @ solve(spread, True), axis=1) * self._scale
            self._scale *= np.sqrt(np.clip((rows + 1e-300) / (columns + 1e-300), 1e-3, 1e3))

    def _apply(self, solve: Solve, X: Array) -> Complexes:
        scale = self._scale[:, None]
        return solve(self._E @ (X * scale))[self._states] / scale

    def disc(self, centre: complex, enough: Callable[[Disc], bool], width: int = WIDTH) -> Disc:
        """Grow the Krylov space until its disc is `enough`, or the space is full."""
        from scipy.linalg import eig, eigvals, qr

        centre, solve = factor_near(self._pencil, centre)
        n = len(self._states)
        if n <= width * (_STEPS + 1):  # the Krylov space would be the whole space
            theta = eigvals(self._apply(solve, np.eye(n)))
            return Disc(
                centre, np.inf, centre - 1 / theta[np.abs(theta) > 1e-12 * np.abs(theta).max()]
            )

        size = width * (_STEPS + 1)
        require_memory(16.0 * size * (n + 4 * size), "the Krylov space", "narrow the region")
        V, H = np.empty((size, n), complex), np.zeros((size, size), complex)
        W = self._random.normal(size=(n, width))
        for _ in range(2):  # purge the start of what is far away, infinity included
            W = qr(self._apply(solve, W), mode="economic", check_finite=False)[0]
        V[:width] = W.T
        for step in range(1, _STEPS + 1):
            m = width * step
            W = self._apply(solve, V[m - width : m].T).T
            R = np.eye(width)
            for _ in range(2):  # twice is enough, even if the block has lost rank
                overlap = W.conj() @ V[:m].T
                Q, triangle = qr(
                    (W - overlap.conj() @ V[:m]).T, mode="economic", check_finite=False
                )
                H[:m, m - width : m] += overlap.conj().T @ R
                W, R = Q.T, triangle @ R
            V[m : m + width], H[m : m + width, m - width : m] = W, R
            if step >= _FIRST_LOOK and step % _LOOK_EVERY == 0:
                theta, Y = eig(H[:m, :m], check_finite=False)
                found = _vouched(centre, theta, np.linalg.norm(R @ Y[m - width :], axis=0))
                if enough(found):
                    break
        return found


def _vouched(centre: complex, theta: Complexes, residuals: Floats) -> Disc:
    converged = residuals < _CONVERGED * np.abs(theta)
    size = np.abs(theta)
    radius = _TRUST / size[~converged].max(initial=max(size.min(), 1e-300))
    values = centre - 1 / theta[converged]
    # Keep the edge clear of eigenvalues, so that each is plainly inside or outside.
    for distance in np.sort(np.abs(values - centre))[::-1]:
        if abs(distance - radius) < 1e-4 * radius:
            radius = distance * (1 - 2e-4)
    return Disc(centre, radius, values[np.abs(values - centre) < radius])
