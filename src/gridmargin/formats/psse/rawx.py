"""The records of a RAWX file, which is JSON."""

import json
from typing import Any

from gridmargin.base.errors import InputError
from gridmargin.formats.psse.records import Case, empty_case
from gridmargin.grid.checks import Origin


def parse_rawx(name: str, text: str) -> Case:
    """The records of a RAWX file. Numbers are kept as text, to be checked as RAW's are."""
    try:
        whole = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        cut = ": is the file cut off?" if error.pos >= len(text.rstrip()) else ""
        raise InputError(f"{name}, line {error.lineno}: not valid JSON: {error.msg}{cut}") from None
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply to be RAWX") from None
    network = whole.get("network") if isinstance(whole, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise InputError(f"{name}: not RAWX: there is no 'network' object with a 'caseid'")

    case = empty_case(Origin(name, "row"))
    for key, records in case.items():
        table = network.get(key, {"fields": [], "data": []})
        if not (
            isinstance(table, dict)
            and isinstance(names := table.get("fields"), list)
            and isinstance(data := table.get("data", []), list)
        ):
            raise InputError(f"{name}: '{key}' must hold the lists 'fields' and 'data'")
        records.names = [str(field).lower() for field in names]
        rows = [data] if data and not isinstance(data[0], list) else data
        for number, row in enumerate(rows, 1):
            if not isinstance(row, list) or len(row) > len(names):
                raise records.origin.error(records.noun, number, "the row does not fit 'fields'")
            records.rows.append([_cell(value) for value in row])
            records.lines.append(number)
    if len(case["caseid"]) != 1 or len(case["general"]) > 1:
        raise InputError(f"{name}: 'caseid' and 'general' must hold one record each")
    return case


def _cell(value: Any) -> str:
    """A JSON value as a RAW field."""
    if not isinstance(value, str):
        return "," if value is None else f"'{type(value).__name__}'"
    return f"'{value}'" if value[:1] in ("'", '"', ",") or value.endswith(",") else value
