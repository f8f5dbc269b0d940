"""Evaluating the MATLAB expressions that case files use. Numbers are always 2-D arrays."""

import math
from typing import Any

import numpy as np

from gridmargin.base.arrays import Array, Ints
from gridmargin.formats.matpower.library import (
    CONSTANTS,
    FUNCTIONS,
    OPERATORS,
    RANGE_PRECEDENCE,
    UNARY_PRECEDENCE,
)
from gridmargin.formats.matpower.scanner import NotUnderstood, Scanner

MAX_DEPTH = 100
#: Expressions may produce this many numbers per character of the file, and `_SPARE` more.
#: That keeps time and memory linear in the file's size, whatever the file says.
_NUMBERS_PER_CHARACTER, _SPARE = 10, 2_000_000


class Evaluator:
    """Evaluates as it parses. `variables` is keyed by full names, such as 'mpc.bus'."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Any] = {}
        #: The newest matrix literal, and the line of each of its rows.
        self.literal: tuple[Array, list[int]] | None = None
        self._budget = _NUMBERS_PER_CHARACTER * len(scanner.text) + _SPARE

    def spend(self, count: float) -> None:
        """Account for `count` numbers about to be made."""
        if not 0 <= count <= self._budget:
            raise self.scanner.error("the statements compute more numbers than the limit allows")
        self._budget -= int(count)

    def numbers(self, value: Any) -> Array:
        """`value`, which must be numeric, as floats."""
        if not isinstance(value, np.ndarray):
            raise self.scanner.error("text stands where a number is needed")
        return value.astype(float, copy=False)

    def scalar(self, value: Any) -> float:
        """`value`, which must be one number."""
        if self.numbers(value).size != 1:
            raise self.scanner.error("a matrix stands where one number is needed")
        return float(value.item())

    def expression(
        self, depth: int = 0, above: int = 0, in_row: bool = False, end: int | None = None
    ) -> Any:
        """The value of the operators that bind tighter than `above`.

        `in_row` tells that spaces separate elements; `end` is the value of that word.
        """
        scanner = self.scanner
        if depth > MAX_DEPTH:
            raise scanner.error(f"the expression is nested more than {MAX_DEPTH} deep")
        if scanner.token.text in ("-", "+", "~", "!"):
            sign = scanner.take().text
            tight = max(above, UNARY_PRECEDENCE)
            value = self.numbers(self.expression(depth + 1, tight, in_row, end))
            self.spend(value.size)
            value = {"-": np.negative, "+": np.positive}.get(sign, np.logical_not)(value)
        else:
            value = self._primary(depth, in_row, end)
        while True:
            token = scanner.token
            if token.text in ("'", ".'") and not token.spaced:
                scanner.take()
                value = value.T if isinstance(value, np.ndarray) else value
            elif token.text == ":" and above < RANGE_PRECEDENCE:
                bounds = [value]
                while len(bounds) < 3 and scanner.accept(":"):
                    bounds.append(self.expression(depth + 1, RANGE_PRECEDENCE, in_row, end))
                value = self._range(*map(self.scalar, bounds))
            elif token.text not in OPERATORS or OPERATORS[token.text][0] <= above:
                return value
            elif in_row and token.text in "+-" and token.spaced and not scanner.space_follows():
                return value  # [1 -2] has two elements
            else:
                scanner.take()
                right = self.expression(depth + 1, OPERATORS[token.text][0], in_row, end)
                value = self._operate(token.text, self.numbers(value), self.numbers(right))

    def _range(self, first: float, *rest: float) -> Array:
        step = rest[0] if len(rest) == 2 else 1.0
        count = max(np.floor((rest[-1] - first) / step + 1e-10) + 1, 0) if step else 0
        self.spend(count)
        return first + step * np.arange(count, dtype=float)[None, :]

    def _operate(self, sign: str, left: Array, right: Array) -> Array:
        scalars = left.size == 1, right.size == 1
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(sign, True):
            raise self.scanner.error(f"'{sign}' between matrices is not understood")
        try:
            self.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        except NotUnderstood:
            raise
        except ValueError:
            raise self.scanner.error(f"the two sides of '{sign}' differ in size") from None
        return OPERATORS[sign][1](left, right)

    def _primary(self, depth: int, in_row: bool, end: int | None) -> Any:
        scanner, token = self.scanner, self.scanner.token
        if (token.kind == "sign" and token.text not in ("(", "[", "{")) or token.kind == "end":
            raise scanner.unexpected()
        scanner.take()
        if token.kind == "number":
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if token.kind == "text":
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if token.text == "(":
            value = self.expression(depth + 1, end=end)
            scanner.expect(")")
            return value
        if token.text in ("[", "{"):
            return (self._matrix if token.text == "[" else self._cells)(token.line, depth + 1, end)
        if token.text == "end" and end is not None:
            return np.array([[float(end)]])

        called = scanner.token.text == "(" and not (in_row and scanner.token.spaced)
        if token.text in self.variables:
            value = self.variables[token.text]
            if isinstance(value, NotUnderstood):
                raise value
            return self._select(value, depth + 1) if called else value
        if token.text in CONSTANTS and not called:
            return np.array([[CONSTANTS[token.text]]])
        if called and (token.text in FUNCTIONS or token.text in ("size", "zeros", "ones")):
            scanner.take()
            arguments = [self.expression(depth + 1, end=end)]
            while scanner.accept(","):
                arguments.append(self.expression(depth + 1, end=end))
            scanner.expect(")")
            return np.atleast_2d(self._call(token.text, [self.numbers(a) for a in arguments]))
        cause = f"{token.text[:60]!r} is not understood, and nothing in a case file is run"
        raise scanner.error(cause, token.line)

    def _call(self, name: str, arguments: list[Array]) -> Any:
        if name == "size" and len(arguments) <= 2:
            shape = np.array([arguments[0].shape], float)
            return shape[:, self._positions(arguments[1], 2)] if arguments[1:] else shape
        if name in ("zeros", "ones"):
            sizes = [size for argument in arguments for size in argument.ravel()[:3]]
            if len(sizes) in (1, 2) and all(0 <= size < 1e9 and size % 1 == 0 for size in sizes):
                self.spend(max(sizes[0], 1) * max(sizes[-1], 1))
                return np.full((int(sizes[0]), int(sizes[-1])), float(name == "ones"))
        elif name in FUNCTIONS and len(arguments) == 1:
            self.spend(arguments[0].size)
            return FUNCTIONS[name](arguments[0])
        raise self.scanner.error(f"these arguments of {name} are not understood")

    def subscripts(self, shape: tuple[int, ...], depth: int, grow: bool = False) -> list[Any]:
        """(rows, columns) or (elements), each as positions from 0, or None for a lone colon."""
        scanner = self.scanner
        scanner.expect("(")
        is_vector = 1 in shape and not scanner.comma_in_brackets()
        out: list[Any] = []
        for size in (math.prod(shape),) if is_vector else shape:
            if out:
                scanner.expect(",")
            if scanner.accept(":"):
                out.append(None)
            else:
                value = self.expression(depth, end=size)
                out.append(self._positions(value, 2**31 if grow else size))
        scanner.expect(")")
        return out

    def _positions(self, value: Any, size: int) -> Ints:
        is_mask = isinstance(value, np.ndarray) and value.dtype == bool
        self.spend(self.numbers(value).size)
        wanted = np.flatnonzero(value.T) + 1 if is_mask else value.T.ravel()
        bad = ~((wanted >= 1) & (wanted <= size) & (wanted == np.round(wanted)))
        if bad.any():
            raise self.scanner.error(f"the index {wanted[bad][0]:g} is out of range")
        return np.asarray(wanted, np.int64) - 1

    def _select(self, value: Any, depth: int) -> Array:
        if not isinstance(value, np.ndarray):
            raise self.scanner.error("indexing into text is not understood")
        parts = self.subscripts(value.shape, depth)
        if len(parts) == 1:
            self.spend(value.size)
            if parts[0] is None:
                return value.reshape(-1, 1)
            return value[:, parts[0]] if len(value) == 1 else value[parts[0]]
        rows, columns = (
            np.arange(n) if p is None else p for p, n in zip(parts, value.shape, strict=True)
        )
        self.spend(len(rows) * len(columns))
        return np.asarray(value[np.ix_(rows, columns)])

    def _closes(self, bracket: str, opened: int) -> bool:
        if self.scanner.token.kind == "end":
            cause = f"the file ends before the '{bracket}' for line {opened}: is it cut off?"
            raise self.scanner.error(cause)
        return self.scanner.accept(bracket)

    def _cells(self, opened: int, depth: int, end: int | None) -> list[Any]:
        items: list[Any] = []
        while not self._closes("}", opened):
            if names := self.scanner.plain_names():
                items += names
            elif not self.scanner.accept(",", ";", "\n"):
                item = self.expression(depth, in_row=True, end=end)
                items.append(item if isinstance(item, str) else "")
        return items

    def _matrix(self, opened: int, depth: int, end: int | None) -> Any:
        scanner = self.scanner
        blocks: list[tuple[Any, list[int]]] = []
        while not self._closes("]", opened):
            if not scanner.accept(";", "\n"):
                blocks.append(scanner.plain_rows() or self._row(depth, end))
        if blocks and all(isinstance(block, str) for block, _ in blocks):
            return blocks[0][0] if len(blocks) == 1 else [block for block, _ in blocks]
        blocks = [(block, lines) for block, lines in blocks if self.numbers(block).size]
        if not blocks:
            return np.empty((0, 0))
        widths = [block.shape[1] for block, _ in blocks]
        usual = np.bincount(widths, [len(block) for block, _ in blocks]).argmax()
        for width, (_, lines) in zip(widths, blocks, strict=True):
            if width != usual:
                raise scanner.error(
                    f"the row has {width} values, but others have {usual}", lines[0]
                )
        values = np.vstack([block for block, _ in blocks])
        self.literal = values, [line for _, lines in blocks for line in lines]
        return values

    def _row(self, depth: int, end: int | None) -> tuple[Any, list[int]]:
        scanner, line = self.scanner, self.scanner.token.line
        parts = []
        while True:
            parts.append(self.expression(depth, in_row=True, end=end))
            separated = scanner.accept(",") or scanner.token.spaced
            if scanner.token.text in (";", "\n", "]", ""):
                break
            if not separated:
                raise scanner.unexpected()
        if all(isinstance(part, str) for part in parts):
            self.spend(sum(map(len, parts)))
            return "".join(parts), [line]
        parts = [part for part in parts if self.numbers(part).size] or [np.empty((0, 0))]
        if len({len(part) for part in parts}) > 1:
            raise scanner.error("the parts of the row differ in height", line)
        self.spend(sum(part.size for part in parts))
        return np.hstack(parts), [line] * len(parts[0])
