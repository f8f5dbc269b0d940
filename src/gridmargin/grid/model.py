"""The Grid."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from gridmargin.base.arrays import Bools, Complexes, Ints, Sparse, locate, sum_by
from gridmargin.base.errors import InputError, SingularError, named
from gridmargin.grid.admittance import Network, make_network
from gridmargin.grid.roles import Roles, assign_roles
from gridmargin.grid.tables import ISOLATED, Branches, Buses, Generators, Loads
from gridmargin.sparse.matrices import components
from gridmargin.sparse.pivoting import pivoting_lu

T = TypeVar("T")

_MAX_ANALYSES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A power grid, as `read` returns it. It cannot be changed, and keeps its symbolic analyses."""

    name: str
    base_mva: float
    _frequency: float
    _buses: Buses
    _generators: Generators
    _branches: Branches
    _notes: tuple[str, ...] = ()
    _loads: Loads | None = None

    @property
    def bus_ids(self) -> Ints:
        """The file's bus numbers, in the order of every per-bus array."""
        return self._buses.number

    @property
    def warnings(self) -> list[str]:
        """What the case holds that is not modelled, or that had to be decided for it."""
        return [*self._notes, *self._roles.notes]

    def admittance(self) -> Sparse:
        """The bus admittance matrix, in CSC form, with shunts and constant-admittance loads.

        Branches out of service are stored as zeros. Buses joined by zero impedance share the
        row and column of the first of them.
        """
        return self._network.matrix(self._values).copy()

    def __repr__(self) -> str:
        return (
            f"<Grid {self.name}: {len(self._buses):,} buses, "
            f"{len(self._generators):,} generators, {len(self._branches):,} branches>"
        )

    @cached_property
    def _closed(self) -> Bools:
        """The branches that carry current."""
        usable, branches = self._buses.kind != ISOLATED, self._branches
        closed: Bools = branches.on & usable[branches.from_bus] & usable[branches.to_bus]
        return closed

    def _positions(self, numbers: Iterable[int]) -> Ints:
        """The positions of the buses that a user names."""
        wanted = np.array(list(numbers))
        if wanted.ndim != 1 or (len(wanted) and wanted.dtype.kind not in "iu"):
            raise InputError("buses are named by a list of their whole numbers")
        found = locate(self.bus_ids, wanted)
        if (found < 0).any():
            raise InputError(f"{self.name} has no {named('bus', wanted[found < 0])}")
        return found

    def _joined_by(self, chosen: Bools) -> Ints:
        branches = self._branches
        return components(len(self._buses), branches.from_bus, branches.to_bus, chosen)

    @cached_property
    def _network(self) -> Network:
        node = self._joined_by(self._closed & (self._branches.impedance == 0))
        return make_network(node, self._branches)

    @cached_property
    def _shunts(self) -> Complexes:
        """The admittance from each node to ground."""
        buses = self._buses
        return sum_by(self._network.node, buses.shunt + np.conj(buses.load_admittance), len(buses))

    @cached_property
    def _values(self) -> Complexes:
        return self._network.values(self._closed, self._shunts)

    @cached_property
    def _island(self) -> Ints:
        return self._joined_by(self._closed)

    @cached_property
    def _roles(self) -> Roles:
        return assign_roles(self._buses, self._generators, self._network.node, self._island)

    def _completed(self, voltage: Complexes, unknown: Bools) -> Complexes:
        """`voltage`, with the values at `unknown` nodes that make them inject no current."""
        voltage = np.where(unknown, 0, voltage)
        if unknown.any():
            rows = self._network.matrix(self._values)[unknown]
            voltage[unknown] = pivoting_lu(rows[:, unknown]).solve(-(rows @ voltage))
        return voltage

    def _stored_voltages(self) -> Complexes:
        """The file's voltages. A magnitude of 0 is taken as 1, or worked out at internal buses."""
        buses = self._buses
        voltage: Complexes = np.where(buses.vm > 0, buses.vm, 1.0) * np.exp(1j * buses.va)
        with suppress(SingularError):
            return self._completed(voltage, buses.internal & (buses.vm <= 0) & self._roles.live)
        return voltage

    def _analysis(self, key: Any, make: Callable[[], T]) -> T:
        """The symbolic analysis kept under `key`, made if absent. The least used is dropped."""
        kept = self._network.analyses
        analysis = kept.pop(key, None) or make()
        kept[key] = analysis
        for old in list(kept)[:-_MAX_ANALYSES]:
            kept.pop(old, None)
        return cast(T, analysis)
