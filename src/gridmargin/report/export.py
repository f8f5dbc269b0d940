"""A result's table as CSV, and the whole result as JSON."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gridmargin.base.files import replacing
from gridmargin.base.result import Result, plain, records


def to_json(result: Result) -> str:
    """One object: `summary`, `warnings`, and the table as a list of records."""
    whole = {
        "summary": result.summary,
        "warnings": result.warnings,
        result._table_name: records(result._columns),
        **{name: records(table) for name, table in result._more.items()},
    }
    return json.dumps(whole, allow_nan=False)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def write_csv(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the table in UTF-8, with a byte-order mark if Excel needs one to read the names."""
    columns = result._columns
    cells = [map(as_text, v) if v.dtype.kind in "OU" else plain(v) for v in columns.values()]
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    writer.writerows(zip(*cells, strict=True))
    text = buffer.getvalue()
    with replacing(path) as stream:
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


@contextmanager
def streaming_csv(path: str | os.PathLike[str]) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """A function that writes one more row. Lists in it are joined by semicolons."""
    with replacing(path) as stream:

        def write(record: Mapping[str, Any]) -> None:
            buffer = io.StringIO()
            cells = [as_text("; ".join(v) if isinstance(v, list) else v) for v in record.values()]
            csv.writer(buffer).writerows([cells] if stream.tell() else [list(record), cells])
            stream.write(buffer.getvalue().encode("utf-8", "replace"))

        yield write
