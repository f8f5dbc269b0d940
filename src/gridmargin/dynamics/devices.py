"""Giving each generator and load its models: from DYR records, diagrams, or typical values."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridmargin.base.errors import InputError, counted, listing, option
from gridmargin.dynamics.bus_names import BusNames
from gridmargin.dynamics.model import INVERTER_PARTS, Model, library
from gridmargin.dynamics.records import contents, is_relay
from gridmargin.dynamics.units import Units
from gridmargin.formats.psse.dyr import DyrRecord
from gridmargin.grid.model import GridModel

CONTROLS = ("stabiliser", "exciter", "governor")
#: What each control acts on. None comes before what it needs.
_NEEDS = {"exciter": "machine", "governor": "machine", "stabiliser": "exciter"} | INVERTER_PARTS
#: Records of switching events, which ANDES keeps in DYR files. They are no part of a model.
_EVENTS = ("TOGGLE", "TOGGLER", "FAULT")
#: A load model's last two letters give its reach: the load at a bus wins over the area's, …
_REACH = ("AL", "AR", "BL")
#: The endings of all load models, whose identifier is a load's and not a generator's.
_LOAD_MODELS = (*_REACH, "OW", "ZN", "(USRLOD)")


@dataclass(frozen=True, eq=False)
class Device:
    """A model with its values, on one of the generators or loads."""

    model: Model
    unit: int
    values: Sequence[float]
    place: str
    text: str = ""
    #: The second machine of a cross-compound unit, or -1.
    partner: int = -1
    #: The signals that a user's controller takes from elsewhere.
    reads: tuple[str, ...] = ()

    def reads_buses(self) -> list[int]:
        """The numbers of the buses among them."""
        labels = [name[3:] for name in self.reads if name.startswith(("vm:", "va:"))]
        return [int(label) for label in labels if label.isdecimal() and len(label) < 19]

    def reads_units(self) -> list[str]:
        """The labels of the generators among them."""
        return [x.partition(":")[2].upper() for x in self.reads if not x.startswith(("vm:", "va:"))]


#: Keyed by slot ("machine", "load" or a control's role) and unit.
Devices = dict[tuple[str, int], Device]


def from_records(
    records: Sequence[DyrRecord],
    grid: GridModel,
    generators: Units,
    loads: Units,
    skip_unknown: bool,
    notes: list[str],
) -> Devices:
    """The devices that a DYR file gives to running generators and live loads."""
    table, models, buses = grid.generators, library(), BusNames(grid)
    keys = list(zip(grid.bus_ids[table.bus].tolist(), map(str.upper, table.name), strict=True))
    running = defaultdict(list)
    for unit, row in enumerate(generators.rows):
        running[keys[row]].append(unit)
    stopped = set(keys) - set(running)
    devices: Devices = {}
    unknown: list[DyrRecord] = []
    absent, for_loads, relays = [], [], []
    for record in records:
        model = models.get(record.model)
        if is_relay(record.model):
            relays.append(record)
            continue
        key = buses.number(record), record.identifier or "1"
        if model and model.role == "load":
            for_loads.append((record, model))
        elif not model and record.model.endswith(_LOAD_MODELS):
            unknown.append(record)
        elif key in stopped or record.model in _EVENTS:
            continue
        elif not model or model.role == "bus":
            unknown.append(record)
        elif key not in running:
            absent.append(f"{record.model} at {record.bus}:{record.identifier}")
        else:
            slot = model.role if model.role in _NEEDS else "machine"
            values, text = contents(record, model, notes)
            for unit in running[key]:
                new = Device(model, unit, values, record.place, text)
                if "JBUS" in model.fields and values[0]:
                    new = _paired(new, running, stopped, notes)
                old = devices.setdefault((slot, unit), new)
                if old.model is not model or old.values != values:
                    raise InputError(
                        f"{record.place}: generator {generators.labels[unit]} already has "
                        f"{old.model.name} as its {slot}, from {old.place}"
                    )
    devices |= _for_loads(for_loads, grid, buses, loads, absent, notes)

    if relays:
        notes.append(f"relays have no small-signal effect, and are passed over: {_tally(relays)}")
    if unknown:
        names = _tally(unknown)
        if not skip_unknown:
            raise InputError(
                f"{unknown[0].place}: unknown models: {names}; "
                f"{option('skip_unknown', True)} leaves them out"
            )
        notes.append(f"unknown models are left out: {names}")
    if absent:
        notes.append(
            f"no such unit is in the case for {counted(len(absent), 'record')}: {listing(absent)}"
        )
    return devices


def _tally(records: list[DyrRecord]) -> str:
    counts = Counter(record.model for record in records).most_common()
    return listing([f"{name} ({count:,})" for name, count in counts], 40)


def _paired(
    device: Device,
    running: dict[tuple[int, str], list[int]],
    stopped: set[tuple[int, str]],
    notes: list[str],
) -> Device:
    """A cross-compound unit's governor, with the second machine that it names."""
    key = int(device.values[0]), device.text if device.text not in ("", "0") else "1"
    second = f"{device.model.name}'s second machine, {key[0]}:{key[1]},"
    if key in stopped:
        notes.append(f"{device.place}: {second} is not running, so its shaft is left out")
        return device
    if key not in running:
        raise InputError(f"{device.place}: {second} is not in the case")
    return device if device.unit in running[key] else replace(device, partner=running[key][0])


def _for_loads(
    records: list[tuple[DyrRecord, Model]],
    grid: GridModel,
    buses: BusNames,
    loads: Units,
    absent: list[str],
    notes: list[str],
) -> Devices:
    members: dict[tuple[str, int | str | None], list[int]] = defaultdict(list)
    for unit, at in enumerate(loads.bus):
        for key in ("AL", None), ("AR", int(grid.buses.area[at])), ("BL", int(grid.bus_ids[at])):
            members[key].append(unit)
    devices: Devices = {}
    seen: dict[tuple[object, ...], tuple[Model, list[float]]] = {}
    for record, model in sorted(records, key=lambda pair: _REACH.index(pair[1].name[-2:])):
        reach, values = model.name[-2:], record.values(model.fields)
        where = {"AL": None, "AR": record.bus, "BL": buses.number(record)}[reach]
        target = reach, where, record.identifier
        if target in seen and seen[target] != (model, values):
            notes.append(
                f"{record.place}: {model.name} replaces an earlier model of the same loads"
            )
        seen[target] = model, values
        near = members.get((reach, where), [])
        chosen = [unit for unit in near if record.identifier in ("*", loads.identifiers[unit])]
        devices |= {("load", unit): Device(model, unit, values, record.place) for unit in chosen}
        if not chosen:
            absent.append(f"{record.model} at {record.bus}:{record.identifier}")
    return devices


def _has(devices: Devices, unit: int, role: str) -> bool:
    device = devices.get((role if role in _NEEDS else "machine", unit))
    return device is not None and device.model.role == role


def _lacking(role: str) -> str:
    return "turbine's drive train" if role in ("aerodynamics", "pitch control") else _NEEDS[role]


def _check_partners(devices: Devices, generators: Units) -> None:
    driven = {unit for slot, unit in devices if slot == "governor"}
    for device in devices.values():
        if (unit := device.partner) >= 0:
            if unit in driven or not _has(devices, unit, "machine"):
                cause = "another governor" if unit in driven else "no machine model"
                raise InputError(
                    f"{device.place}: {device.model.name}'s second machine, "
                    f"{generators.labels[unit]}, has {cause}"
                )
            driven.add(unit)


def without_orphans(devices: Devices, generators: Units, notes: list[str]) -> Devices:
    """Leave out controls that have nothing to act on."""
    kept, orphans = dict(devices), defaultdict(list)
    for role, needs in _NEEDS.items():
        for unit in [unit for slot, unit in devices if slot == role]:
            if not _has(kept, unit, needs):
                name = f"{kept.pop((role, unit)).model.name} at {generators.labels[unit]}"
                orphans["machine or exciter" if role in CONTROLS else _lacking(role)].append(name)
    notes += [
        f"left out, with no {needs} to act on: {listing(names, 50 if 'machine' in needs else 10)}"
        for needs, names in orphans.items()
    ]
    _check_partners(kept, generators)
    return kept


def name_the_bare(devices: Devices, generators: Units, notes: list[str]) -> None:
    """Name the generators that have no model."""
    bare = [x for unit, x in enumerate(generators.labels) if ("machine", unit) not in devices]
    if len(bare) == len(generators.labels):
        raise InputError("no running generator has a machine model: is this the case's DYR file?")
    if bare:
        notes.append(
            f"{counted(len(bare), 'generator')} with no machine model, taken as negative "
            f"constant-impedance load: {listing(bare, 50)}"
        )
