"""Finding every eigenvalue in a region, by shifts whose discs cover it."""

from dataclasses import dataclass, field

import numpy as np

from gridmargin.base.arrays import Complexes
from gridmargin.base.progress import progress
from gridmargin.modal.arnoldi import WIDTH, Disc, ShiftInvert, clusters
from gridmargin.modal.region import FASTEST, Region, covered, gaps, inside_polygon

#: Growth slower than this, in 1/s, cannot be told from the eigenvalue at zero of the common angle.
SLOWEST = 1e-4
MAX_SHIFTS = 400
_MAX_WIDTH = 64
#: With no eigenvalue on the right, a shift at x / _REACH vouches for x.
_REACH = 1.7


@dataclass
class Search:
    """The discs so far, the eigenvalues in them, and what could not be vouched for."""

    operator: ShiftInvert
    region: Region
    discs: list[Disc] = field(default_factory=list)
    values: list[complex] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def _add(self, centre: complex, goal: float) -> Disc:
        """A disc, of radius `goal` if possible. Its block widens until it is wider than any
        eigenvalue that matters is repeated."""
        width = WIDTH
        while True:
            disc = self.operator.disc(centre, lambda disc: disc.radius > goal, width)
            new = disc.values[~covered(disc.values, self.discs)]
            matter = new[self.region.holds(new) | (new.real > SLOWEST)]
            if np.isinf(disc.radius) or max(map(len, clusters(matter)), default=0) < width:
                break
            if width >= _MAX_WIDTH:
                self.notes.append(
                    f"a mode is repeated {width} times or more: copies may be missing"
                )
                break
            width *= 2
        self.discs.append(disc)
        self.values += new.tolist()
        return disc

    def run(self) -> Complexes:
        """Cover the region, and the positive real axis. Returns all the eigenvalues met."""
        corners, radius = self.region.corners, 2 * np.pi * max(self.region.low, 0.05)
        edge = np.linspace(corners[0], corners[3], 200)
        with progress("Searching for modes") as report:
            while len(open_ := gaps(corners, self.discs)) and len(self.discs) < MAX_SHIFTS:
                # Work up the least stable edge, where eigenvalues crowd; then in from the right.
                near = open_[open_.real < radius / 2]
                if len(near):
                    point = near[np.argmin(near.imag)]
                    centre = self._into_gap(point, radius)
                    disc = self._add(centre, np.abs(corners[[0, 3]] - centre).max())
                    radius = (
                        disc.radius
                        if disc.radius > abs(point - centre)
                        else abs(point - centre) / 2
                    )
                else:
                    point = open_[np.argmax(open_.real)]
                    centre = (
                        self._into_gap(point, point.real)
                        if self._tried(point)
                        else complex(point.real / _REACH, point.imag)
                    )
                    self._add(centre, max(0.8 * centre.real, 1.05 * abs(point - centre)))
                report(0.9 * covered(edge, self.discs).mean())
            if len(open_):
                hertz = open_.imag / (2 * np.pi)
                self.notes.append(
                    f"the search cannot vouch for parts of {hertz.min():.3g} to {hertz.max():.3g} Hz, "
                    f"with real parts from {open_.real.min():.3g} to {open_.real.max():.3g} 1/s: "
                    "modes there may be missing; narrow the region, or use --all"
                )
            self._cover_real_axis()
        return np.array(self.values, complex)

    def _tried(self, point: complex) -> bool:
        centre = complex(point.real / _REACH, point.imag)
        return bool(covered(np.array([centre]), self.discs)[0])

    def _into_gap(self, point: complex, radius: float) -> complex:
        """The middle of what is uncovered within `radius` of a point."""
        samples = (
            point
            + radius
            * np.outer(np.linspace(0, 1, 12), np.exp(1j * np.linspace(0.01, 6.2, 36))).ravel()
        )
        samples = samples[
            inside_polygon(self.region.corners, samples) & ~covered(samples, self.discs)
        ]
        return complex(samples.mean()) if len(samples) else point

    def _cover_real_axis(self) -> None:
        x, reach, limit = FASTEST, _REACH, len(self.discs) + MAX_SHIFTS // 4
        while x > SLOWEST and len(self.discs) < limit:
            holding = [d for d in self.discs if abs(x - d.centre) < d.radius * (1 - 1e-7)]
            if holding:
                x = min(d.centre.real - np.sqrt(d.radius**2 - d.centre.imag**2) for d in holding)
                reach = _REACH
            else:
                self._add(x / reach, 0.8 * x / reach)
                reach = np.sqrt(reach)
        if x > SLOWEST:
            self.notes.append(f"the search cannot vouch for unstable real modes below {x:.3g} 1/s")
