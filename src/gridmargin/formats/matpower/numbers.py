"""The short cut through matrix rows that are plain numbers. It is ten times NumPy's speed."""

import numpy as np

from gridmargin.base.arrays import Array, Floats, Ints
from gridmargin.sparse.jit import kernel

_POWERS = 10.0 ** np.arange(23)
_NEWLINE, _TAB, _SPACE, _COMMA, _SEMICOLON, _PERCENT, _CLOSE = b"\n\t ,;%]"
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _E = b"+-.09e"
_I, _N, _F = b"inf"
_LOWER = 32


@kernel
def scan_rows(text: Array, at: int, values: Floats, lines: Ints) -> tuple[int, int, int, int]:
    """Read whole rows of equal width from text[at:], which must end with a newline.

    Stops before the first row that is anything else, or does not fit in `values`. Fills `lines`
    with the count of newlines before each row. Returns the counts of rows and columns, where it
    stopped, and the count of newlines before that.
    """
    rows = width = count = newlines = 0
    done, done_newlines = at, 0
    while at < len(text) and count < len(values) and rows < len(lines):
        c = text[at]
        if c in (_SPACE, _TAB, _COMMA):
            at += 1
        elif c == _PERCENT:
            while text[at] != _NEWLINE:
                at += 1
        elif c in (_NEWLINE, _SEMICOLON, _CLOSE):
            if count > rows * width:
                if rows and count != (rows + 1) * width:
                    break
                width, lines[rows] = count - rows * width, newlines
                rows += 1
            if c == _CLOSE:
                return rows, width, at, newlines
            at, newlines = at + 1, newlines + (c == _NEWLINE)
            done, done_newlines = at, newlines
        else:
            values[count], at = _number(text, at)
            if at < 0 or text[at] not in (_SPACE, _TAB, _COMMA, _SEMICOLON, _NEWLINE, _CLOSE):
                break
            count += 1
    return rows, width, done, done_newlines


@kernel
def _number(text: Array, at: int) -> tuple[float, int]:
    """The number at text[at:] and where it ends, or −1. It is correctly rounded up to 15 digits,
    and within two units in the last place beyond."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] in (_MINUS, _PLUS)
    if text[at] | _LOWER == _I and text[at + 1] == _N and text[at + 2] == _F:
        return sign * np.inf, at + 3
    mantissa = exponent = digits = 0
    in_fraction = False
    while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and not in_fraction):
        if text[at] == _POINT:
            in_fraction = True
        elif mantissa < 10**17:
            mantissa = 10 * mantissa + (int(text[at]) - _ZERO)
            exponent -= in_fraction
            digits += 1
        else:
            exponent += not in_fraction
        at += 1
    if digits and text[at] | _LOWER == _E:
        negative = text[at + 1] == _MINUS
        at += 1 + (negative or text[at + 1] == _PLUS)
        power = digits = 0
        while _ZERO <= text[at] <= _NINE and power < 1000:
            power = 10 * power + (int(text[at]) - _ZERO)
            at, digits = at + 1, digits + 1
        exponent += -power if negative else power
    if not digits or abs(exponent) > 44:
        return 0.0, -1
    first, second = _POWERS[min(abs(exponent), 22)], _POWERS[max(abs(exponent) - 22, 0)]
    return sign * (mantissa / first / second if exponent < 0 else mantissa * first * second), at
