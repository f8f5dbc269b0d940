"""Cutting a RAW file into its records."""

import re
from collections.abc import Iterator

from gridmargin.base.errors import InputError
from gridmargin.formats.psse.fields import is_plain, split_fields, to_number, unquoted
from gridmargin.formats.psse.layouts import VERSIONS, layouts, sections
from gridmargin.formats.psse.records import NOUNS, Case, Records, empty_case
from gridmargin.grid.checks import Origin

_ANNOUNCED = re.compile(
    r"BEGIN (BUS|LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) DATA", re.IGNORECASE
)
_ONE_LINE = "bus", "load", "fixshunt", "generator", "acline", "sysswd", "swshunt"
_QUIT = ["Q"], ["q"]
_THRESHOLD = re.compile(r"THRSHZ\s*+=\s*+([^\s,/]+)", re.IGNORECASE)


def parse_raw(name: str, text: str) -> Case:
    """The records of a RAW file."""
    return _Parser(Origin(name), text).parse()


class _Parser:
    """`fields` holds the next line that has data, and is None at the end of the file."""

    def __init__(self, origin: Origin, text: str) -> None:
        self.origin, self.case = origin, empty_case(origin)
        self._lines = iter(enumerate(text.removesuffix("\n").split("\n"), 1))
        self.line, self.text, self.comment = 0, "", ""
        self.fields: list[str] | None = None
        self._advance()

    def _error(self, cause: str) -> InputError:
        return self.origin.error("", self.line, cause)

    def _advance(self) -> None:
        for line, text in self._lines:
            self.line, self.text = line, text
            if is_plain(text):
                self.fields, self.comment = text.split(","), ""
                return
            if not text.lstrip().startswith("@!"):
                try:
                    self.fields, comment = split_fields(text)
                except ValueError as error:
                    raise self._error(str(error)) from None
                if self.fields:
                    self.comment = comment or ""
                    return
        self.fields = None

    def _take(self, noun: str) -> list[str]:
        fields = self.fields
        if fields is None or fields in _QUIT:
            raise self._error(f"the file ends inside the {noun} data: is it cut off?")
        self._advance()
        return fields

    def _count(self, fields: list[str], k: int, label: str) -> int:
        """A field that decides how many lines a record has."""
        text = unquoted(fields[k]) if k < len(fields) else ""
        try:
            return int(to_number(text or "0"))
        except (ValueError, OverflowError):
            raise self._error(f"{label} is {text[:40]!r}, which is not a whole number") from None

    def _plain_records(self, records: Records) -> None:
        """The quick way through one-line records, up to the first line that is not one."""
        while self.fields and len(self.fields) > 1 and self.fields[0].strip() not in ("0", "'0'"):
            records.rows.append(self.fields)
            records.lines.append(self.line)
            self._advance()

    def _starts(self, noun: str) -> Iterator[list[str]]:
        """Stop at the first line of each record, until the 0 that ends the section or a Q."""
        while self.fields not in _QUIT:
            if self.fields is None or unquoted(self.fields[0]) == "0":
                self._ended = self.comment
                self._take(noun)
                return
            yield self.fields

    def parse(self) -> Case:
        version = self._header()
        self._ended = ""
        self._layouts = {
            key: [line.split() for line in layout] for key, layout in layouts(version).items()
        }
        for key, layout in self._layouts.items():
            self.case[key].names = [name for line in layout for name in line]
            self.case[key].below = {name: k for k, line in enumerate(layout) for name in line}
        if version >= 34:
            self._system_wide()

        order = sections(version)
        for position, key in enumerate(order):
            if self.fields is None:
                if "swshunt" in order[position:]:
                    raise self._error(
                        f"the file ends before the {NOUNS[key]} data: it is cut off, "
                        "or needs a last line Q"
                    )
                break
            announced = _ANNOUNCED.search(self._ended)
            for fields in self._starts(NOUNS[key]):
                if announced and announced[1].lower() != NOUNS[key]:
                    raise self._error(
                        f"{announced[1].lower()} data is announced, but version {version} has "
                        f"{NOUNS[key]} data here: the version is wrong or a line '0 /' is missing"
                    )
                self._record(key, fields, version)
                if key in _ONE_LINE:
                    self._plain_records(self.case[key])
        if self.fields is not None and self.fields not in _QUIT and unquoted(self.fields[0]) != "0":
            raise self._error(f"data follows the last section of a version {version} file")
        return self.case

    def _header(self) -> int:
        fields, line, comment = self.fields, self.line, self.comment
        if not fields or unquoted(fields[0]) not in ("", "0", "1"):
            raise self._error("this is not a RAW file's first line: IC, SBASE, REV")
        version = self._count(fields, 2, "the version")
        self.case["caseid"].rows.append(fields)
        self.case["caseid"].lines.append(line)
        for _ in "two", "titles":
            next((text for _, text in self._lines if not text.startswith("@!")), None)
        self._advance()
        if not version:
            told = re.search(r"PSS(?:/|\(R\)|\(tm\))?E[- ]?([0-9]{2})", comment)
            version = int(told[1]) if told else {11: 30, 13: 33}.get(len(self.fields or ()), 0)
        if version not in VERSIONS:
            found = f"the version is {version}" if version else "the third field gives no version"
            raise self.origin.error("", line, f"{found}; RAW versions 30 to 35 are read")
        return version

    def _system_wide(self) -> None:
        """Solution settings, which some writers leave out together with their closing 0."""
        if self.fields and (self.fields[0][0].isalpha() or unquoted(self.fields[0]) == "0"):
            for _ in self._starts("system-wide"):
                if threshold := _THRESHOLD.search(self.text):
                    general = self.case["general"]
                    general.names, general.lines = ["thrshz"], [self.line]
                    general.rows = [[threshold[1]]]
                self._advance()

    def _record(self, key: str, first: list[str], version: int) -> None:
        noun, layout = NOUNS[key], self._layouts.get(key, [[]])
        if key == "impcor":
            return self._correction_table(first, version)
        skipped = 0
        if key == "transformer" and not self._count(first, 2, "the transformer's K"):
            layout = [*layout[:3], layout[3][:2]]
        elif key == "ntermdc":
            skipped = sum(self._count(first, k, "a count of DC parts") for k in (1, 2, 3))
        elif key == "gne":
            after = 3 + max(self._count(first, 2, "NTERM"), 0)
            skipped = 1 + sum(-(-self._count(first, after + k, "a count") // 10) for k in range(3))
        self.case[key].lines.append(self.line)
        self._advance()
        row = first
        width = len(layout[0])
        for names in layout[1:]:
            row = row[:width] + [","] * (width - len(row)) + self._take(noun)[: len(names)]
            width += len(names)
        self.case[key].rows.append(row[:width])
        for _ in range(skipped):
            self._take(noun)
        if key == "sub":
            for part in "sub", "subswd", "sub":  # nodes, switches, terminals
                for _ in self._starts(noun):
                    self.case[part].lines.append(self.line)
                    self.case[part].rows.append(self._take(noun))
        return None

    def _correction_table(self, first: list[str], version: int) -> None:
        """One record for each point. From version 34 they are complex, and run on to a zero."""
        records, width = self.case["impcor"], 3 if version >= 34 else 2
        line, values = self.line, self._take(records.noun)[1:]
        while True:
            for k in range(0, len(values) - width + 1, width):
                point = values[k : k + width]
                if not any(cell.upper().strip(" 0.,+-E") for cell in point[1:]):
                    return
                records.rows.append([first[0], *point])
                records.lines.append(line)
            if width == 2 or len(values) != 18:
                return
            line, values = self.line, self._take(records.noun)
