"""PSS/E's free-format lines, split into fields."""

import re

_FIELD = re.compile(
    r"""'.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$)   # quoted text, which may hold any separator
      | [^\s,/'"]++                            # a bare value
      | ,(?=\s*+,) | ^\s*+,                    # a value left out
      | [/'"].*                                # a comment, or a quote that is never closed
    """,
    re.VERBOSE,
)
#: Nearly every line is numbers and quoted texts with single commas between, and splits at them.
is_plain = re.compile(
    r" *+(?:[-+.0-9Ee]++|'[^',]*+')(?:, *+(?:[-+.0-9Ee]++|'[^',]*+'))*+ *+"
).fullmatch


def split_fields(text: str) -> tuple[list[str], str | None]:
    """A line's fields, with quotes still on, and what follows a slash, if there is one.

    A field that is left out is a comma. Raises ValueError for a quote that is not closed.
    """
    fields = _FIELD.findall(text)
    last = fields[-1] if fields else " "
    if last[0] == "/":
        return fields[:-1], last[1:]
    if last[0] in "'\"" and (len(last) < 2 or last[-1] != last[0]):
        raise ValueError("a quotation mark is never closed")
    return fields, None


def unquoted(field: str) -> str:
    """A text field without its quotes and padding."""
    field = field.strip()
    return field[1:-1].strip() if field[:1] in ("'", '"') else field.strip(" \t,")


def to_number(field: str) -> float:
    """A numeric field, which may have Fortran's D exponent. Raises ValueError if it is not one."""
    if "_" in field or not field.isascii():
        raise ValueError(field)
    return float(field.lower().replace("d", "e"))
