"""Cutting a DYR file into its records: bus, model name, identifier, values, and a slash."""

import math
import os
from dataclasses import dataclass

from gridmargin.base.errors import InputError
from gridmargin.formats.psse.fields import split_fields, to_number, unquoted
from gridmargin.formats.text import read_text

_USER_MODELS = ("USRMDL", "USRLOD", "USRBUS", "USRMSC", "USRDCL", "USRFCT", "USRSWS", "USRTAP")


@dataclass(frozen=True)
class DyrRecord:
    """`bus` is None if the first field is not a number. `place` names the file and line."""

    place: str
    bus: int | None
    model: str
    identifier: str
    fields: tuple[str, ...]

    def values(self, names: tuple[str, ...]) -> list[float]:
        """The fields as numbers, which must be one for each of `names`."""
        if len(self.fields) != len(names):
            raise InputError(
                f"{self.place}: {self.model} takes {len(names)} values, not {len(self.fields)}; "
                "is a '/' missing?"
            )
        values = []
        for name, text in zip(names, self.fields, strict=True):
            try:
                value = to_number(unquoted(text))
            except ValueError:
                value = math.nan
            if not abs(value) < 1e30:
                cause = f"{self.model}'s {name} is {text[:40]}, which is not a finite number"
                raise InputError(f"{self.place}: {cause}")
            values.append(value)
        return values


def read_dyr(path: str | os.PathLike[str]) -> list[DyrRecord]:
    """The file's records. What follows a slash on its line is a comment."""
    records, fields, first = [], list[str](), 0
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if text.lstrip().startswith("@!"):
            continue
        try:
            more, comment = split_fields(text)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        first = first if fields else line
        fields += more if fields or more != [","] else []
        if comment is not None and fields:
            records.append(_record(f"{path}, line {first}", fields))
            fields = []
    if fields:
        raise InputError(f"{path}, line {first}: the record has no closing '/': is it cut off?")
    if not records:
        raise InputError(f"{path}: the file has no records")
    return records


def _record(place: str, fields: list[str]) -> DyrRecord:
    texts = [unquoted(field) for field in fields[:4]] + [""] * 3
    name = texts[1].upper()
    if not name[:1].isalpha():
        raise InputError(f"{place}: a record must start with a bus number and a model's name")
    if name in _USER_MODELS:
        name = f"{texts[3].upper()} ({name})"
    bus = (
        int(texts[0]) if texts[0].isascii() and texts[0].isdigit() and len(texts[0]) < 19 else None
    )
    return DyrRecord(place, bus, name[:40], texts[2].upper(), tuple(fields[3:]))
