"""The equipment of a grid: one array per quantity, per unit on the system base, in radians."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar

import numpy as np

from gridmargin.base.arrays import Array, Bools, Complexes, Floats, Ints

#: Bus kinds, numbered as in MATPOWER and PSS/E.
PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4


def _column(dtype: type, label: str, default: object = None, infinite: bool = False) -> Any:
    """A column that a reader may give as one value for all rows, or leave at its default."""
    return field(default=default, metadata={"dtype": dtype, "label": label, "infinite": infinite})


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Columns of equal length that cannot be changed."""

    #: Where each row came from, for messages: its line in a text file, otherwise its row.
    line: Ints = _column(np.int64, "line")

    def __post_init__(self) -> None:
        for column in fields(self):
            values, dtype = getattr(self, column.name), column.metadata["dtype"]
            if not (isinstance(values, np.ndarray) and _is_frozen(values, dtype)):
                given, values = np.asarray(values, dtype), np.empty(len(self.line), dtype)
                values[:] = given
                values.flags.writeable = False
                object.__setattr__(self, column.name, values)

    def __len__(self) -> int:
        return len(self.line)

    def with_column(self, name: str, values: Array) -> Self:
        """The table with one column replaced by a read-only array, and no check of the others."""
        changed = copy.copy(self)
        object.__setattr__(changed, name, values)
        return changed


T = TypeVar("T", bound=Table)


def joined(*tables: T) -> T:
    """The rows of several tables of one kind, one after the other."""
    names = [column.name for column in fields(tables[0])]
    return type(tables[0])(**{n: np.concatenate([getattr(t, n) for t in tables]) for n in names})


def _is_frozen(values: Array, dtype: type) -> bool:
    return values.dtype == dtype and values.flags.owndata and not values.flags.writeable


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(Table):
    """A bus draws load + load_current·vm + load_admittance·vm², each a complex power."""

    number: Ints = _column(np.int64, "bus number")
    name: Array = _column(object, "name", "")
    kind: Ints = _column(np.int64, "bus type")
    area: Ints = _column(np.int64, "area", 1)
    base_kv: Floats = _column(float, "base voltage", 0)
    vm: Floats = _column(float, "voltage magnitude", 1)
    va: Floats = _column(float, "voltage angle", 0)
    load: Complexes = _column(complex, "load", 0)
    load_current: Complexes = _column(complex, "constant-current load", 0)
    load_admittance: Complexes = _column(complex, "constant-admittance load", 0)
    shunt: Complexes = _column(complex, "shunt", 0)
    #: Constant power that is neither load nor generation, as from a DC converter.
    infeed: Complexes = _column(complex, "converter power", 0)
    #: Not in the file, but made by the reader, as the star point of a three-winding transformer.
    internal: Bools = _column(bool, "internal", False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Generators(Table):
    """`bus` and `regulated` are positions in a Grid, and bus numbers on the way into one."""

    bus: Ints = _column(np.int64, "bus")
    name: Array = _column(object, "name", "")
    on: Bools = _column(bool, "status", True)
    power: Complexes = _column(complex, "power", 0)
    q_min: Floats = _column(float, "lower reactive limit", -np.inf, infinite=True)
    q_max: Floats = _column(float, "upper reactive limit", np.inf, infinite=True)
    p_max: Floats = _column(float, "upper active limit", np.inf, infinite=True)
    #: False for a unit that injects its stored power even at a bus whose voltage is held.
    regulates: Bools = _column(bool, "control mode", True)
    vm_set: Floats = _column(float, "voltage set point", 1)
    regulated: Ints = _column(np.int64, "regulated bus")
    #: The plant's weight, where several plants hold the voltage of one bus.
    share: Floats = _column(float, "reactive share", 100)
    mva_base: Floats = _column(float, "machine base", 100, infinite=True)
    #: Impedances on the machine's own base, for dynamics.
    source_impedance: Complexes = _column(complex, "source impedance", 0)
    step_up_impedance: Complexes = _column(complex, "step-up impedance", 0)
    step_up_ratio: Floats = _column(float, "step-up ratio", 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Loads(Table):
    """The single loads that a bus's load is the sum of, where the file names them."""

    bus: Ints = _column(np.int64, "bus")
    name: Array = _column(object, "name", "1")
    power: Complexes = _column(complex, "load")
    current: Complexes = _column(complex, "constant-current load")
    admittance: Complexes = _column(complex, "constant-admittance load")


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches(Table):
    """A π line behind an ideal transformer `tap`:1 at the from end, with a shunt at each bus."""

    #: The place in the file, from 1. The windings of a three-winding transformer share one.
    number: Ints = _column(np.int64, "branch number")
    from_bus: Ints = _column(np.int64, "from bus")
    to_bus: Ints = _column(np.int64, "to bus")
    on: Bools = _column(bool, "status", True)
    impedance: Complexes = _column(complex, "impedance")
    charging: Floats = _column(float, "charging", 0)
    tap: Complexes = _column(complex, "tap", 1)
    from_shunt: Complexes = _column(complex, "shunt", 0)
    to_shunt: Complexes = _column(complex, "shunt", 0)
