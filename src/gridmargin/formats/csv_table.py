"""Reading named columns from a CSV file, as spreadsheets and people write them."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from gridmargin.base.errors import InputError

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


def _key(title: str) -> str:
    """'Va (deg)' and 'VA_DEG' both become 'va_deg'."""
    return "_".join(re.findall(r"[^\W_]+", title.lower().replace("°", " deg")))


class CsvTable:
    """The rows under the first line that holds the required column titles.

    `columns` maps each column's name to the titles that it may have.
    """

    def __init__(
        self,
        name: str,
        lines: Iterable[str],
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
    ) -> None:
        self.name, self._lines = name, iter(lines)
        for number, line in enumerate(islice(self._lines, _HEADER_WITHIN), 1):
            for delimiter in _DELIMITERS:
                self._header_line, self._delimiter = number, delimiter
                self._titles = [_key(cell) for cell in self._split(line, self._header_line)]
                found = {
                    column: [k for k, title in enumerate(self._titles) if title in titles]
                    for column, titles in columns.items()
                }
                if all(found[column] for column in required):
                    for column, places in found.items():
                        if len(places) > 1:
                            raise self.error(self._header_line, f"two columns stand for {column}")
                    self.places = {column: at[0] for column, at in found.items() if at}
                    return
        raise InputError(f"{name}, line 1: no header with the columns {', '.join(required)}")

    def error(self, line: int, cause: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.name}, line {line}: {cause}")

    def _split(self, text: str, line: int) -> list[str]:
        if '"' not in text:
            return text.split(self._delimiter)
        try:
            return next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(line, f"not valid CSV: {error}") from error

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Each line with content, and its number. Comments and repeated headers are left out."""
        blank = self._delimiter + ' \t\r\n"\xa0'
        for line, text in enumerate(self._lines, self._header_line + 1):
            content = text.strip(blank)
            if not content or content[0] == "#":
                continue
            first = content.split(self._delimiter, 1)[0]
            if not (first[:1].isalpha() and _key(first) == self._titles[0]):
                yield line, text

    def cells(self, line: int, text: str) -> dict[str, str]:
        """A row's cells by column name."""
        cells = self._split(text, line)
        if any(cell.strip() for cell in cells[len(self._titles) :]):
            raise self.error(
                line,
                f"{len(cells)} values under {len(self._titles)} titles; "
                "with decimal commas, separate the columns by semicolons",
            )
        return {
            column: cells[k].strip() if k < len(cells) else "" for column, k in self.places.items()
        }

    def number(self, line: int, column: str, text: str) -> float:
        """A cell as a number, with a decimal point or comma; NaN if it is left empty."""
        plain = text.replace(",", ".").replace("−", "-")
        if _NUMBER.fullmatch(plain):
            return float(plain)
        if plain.lower() in _MISSING:
            return float("nan")
        raise self.error(line, f"{column} is {text[:40]!r}, which is not a number")

    def bus(self, line: int, text: str) -> int:
        """A cell as a bus number. '1,000' could be 1 or 1000, so it is refused."""
        if not re.fullmatch(r"[-+]?[0-9]{1,18}([.,]0{1,2})?", text):
            raise self.error(line, f"the bus number is {text[:40]!r}; write it as plain digits")
        return int(re.split("[.,]", text)[0])
