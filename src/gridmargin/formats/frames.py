"""A stream of state estimates and events, as CSV or as JSON lines, read one frame at a time."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from gridmargin.base.arrays import Array, Complexes, locate
from gridmargin.base.errors import InputError, named
from gridmargin.formats import state
from gridmargin.formats.csv_table import CsvTable
from gridmargin.formats.text import stream_lines
from gridmargin.grid.model import Grid

_COLUMNS = {
    "time": ("time", "t", "timestamp", "time_s"),
    "frame": ("frame", "snapshot"),
    **state.COLUMNS,
    "p": ("p", "p_pu"),
    "q": ("q", "q_pu"),
    "event": ("event", "events"),
}
_MAX_EVENTS = 100_000


@dataclass
class RawFrame:
    """What the stream holds for one time. Without a voltage or an error, it is only events."""

    place: str
    time: float | str | None = None
    events: list[str] = field(default_factory=list)
    voltage: Complexes | None = None
    power: Complexes | None = None
    error: str | None = None


def read_frames(source: str | os.PathLike[str], grid: Grid) -> Iterator[RawFrame]:
    """The frames of a file, or of standard input for "-". The first line tells the format."""
    name = "standard input" if source == "-" else os.fspath(source)
    lines, head = stream_lines(source), []
    for line in lines:
        head.append(line)
        if line.strip() or len(head) > 100:
            break
    if not head:
        raise InputError(f"{name}: there is no frame")
    whole = chain(head, lines)
    if (
        "{" in head[-1]
        or name.lower().endswith((".jsonl", ".ndjson", ".json"))
        or (source == "-" and "bus" not in head[-1].lower())
    ):
        return (
            _json_frame(f"{name}, line {k}", t, grid) for k, t in enumerate(whole, 1) if t.strip()
        )
    return _csv_frames(CsvTable(name, whole, _COLUMNS, list(state.COLUMNS)), grid)


def _time(table: CsvTable, text: str) -> float | str | None:
    try:
        value = table.number(0, "time", text)
    except InputError:
        return text[:80]
    return value if math.isfinite(value) else None


def _csv_frames(table: CsvTable, grid: Grid) -> Iterator[RawFrame]:
    """Adjacent rows with one time are a frame. Its first fault spoils it, but not its events."""
    if ("p" in table.places) != ("q" in table.places):
        raise InputError(f"{table.name}: measured injections need both of the columns p and q")
    rows, frame, stamp = state.StateRows(table, grid), None, None
    for line, text in table:
        fault = None
        try:
            cells = table.cells(line, text)
            cells.setdefault("time", cells.get("frame", ""))
        except InputError as error:
            cells, fault = {"time": stamp or ""}, error
        if frame is None or (cells["time"] != stamp and _time(table, cells["time"]) != frame.time):
            if frame:
                yield frame
            frame = RawFrame(f"{table.name}, line {line}", _time(table, stamp := cells["time"]))
            rows.clear()
        if cells.get("event") and len(frame.events) < _MAX_EVENTS:
            frame.events.append(cells["event"])
        try:
            if fault:
                raise fault
            if cells["bus"] or cells["vm"] or not cells.get("event"):
                position, frame.voltage = rows.add(line, cells), rows.voltage
                if "p" in cells:
                    if frame.power is None:
                        frame.power = np.full_like(rows.voltage, np.nan)
                    frame.power[position] = complex(
                        *(table.number(line, k, cells[k]) for k in "pq")
                    )
        except InputError as error:
            frame.error = frame.error or str(error)
    if frame:
        yield frame


def _json_frame(place: str, text: str, grid: Grid) -> RawFrame:
    frame = RawFrame(place)
    try:
        try:
            record = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        if not isinstance(record, dict):
            raise InputError("a frame must be a JSON object")
        time, events = record.get("time"), record.get("events") or []
        if isinstance(time, str) or (isinstance(time, int | float) and abs(time) < 1e300):
            frame.time = time
        frame.events = [str(event) for event in (events if isinstance(events, list) else [events])]
        if "vm" in record or "va_deg" in record or not events:
            _fill(frame, record, grid)
    except InputError as error:
        frame.error = f"{place}: {error}"
    return frame


def _fill(frame: RawFrame, record: dict[str, Any], grid: Grid) -> None:
    count = len(record["bus"]) if isinstance(record.get("bus"), list) else len(grid.bus_ids)

    def numbers(key: str) -> Array:
        values = record.get(key)
        if not isinstance(values, list) or len(values) != count:
            raise InputError(f"{key!r} must be a list of {count:,} numbers")
        try:
            if set(map(type, values)) <= {int, float, type(None)}:
                found = np.array(values, float)
                if not np.isinf(found).any():
                    return found
        except OverflowError:
            pass
        raise InputError(f"{key!r} holds something that is not a finite number or null")

    at = np.arange(count)
    if "bus" in record:
        at = locate(grid.bus_ids, numbers("bus"))
        if (at < 0).any():
            raise InputError(f"the case has no {named('bus', np.array(record['bus'])[at < 0])}")
        if len(np.unique(at)) < count:
            raise InputError("a bus is given twice")

    def spread(values: Complexes) -> Complexes:
        whole = np.full(len(grid.bus_ids), np.nan, complex)
        whole[at] = values
        return whole

    if ((vm := numbers("vm")) < 0).any():
        raise InputError("a voltage magnitude is negative")
    if "p" in record or "q" in record:
        frame.power = spread(numbers("p") + 1j * numbers("q"))
    frame.voltage = spread(vm * np.exp(1j * np.radians(numbers("va_deg"))))
