"""MATLAB text as tokens, with a short cut through rows of plain numbers."""

import re
from typing import NamedTuple

import numpy as np

from gridmargin.base.arrays import Floats
from gridmargin.base.errors import InputError
from gridmargin.formats.matpower.numbers import scan_rows

_SPACE = re.compile(r"(?:[ \t\f\xa0]++|\.\.\.[^\n]*+\n|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z_]\w*+(?:\.[A-Za-z]\w*+)*+)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)""",
    re.VERBOSE | re.ASCII,
)
_NAME_ROW = re.compile(r"[ \t\n]*+'((?:[^'\n]|'')*+)'[ \t]*+[;\n]")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
#: Numbers taken at a time by the short cut.
_CHUNK = 1 << 16


class Token(NamedTuple):
    """`kind` is number, name, text, sign or end. `spaced` tells that white space came first."""

    kind: str
    text: str
    start: int
    line: int
    spaced: bool


class NotUnderstood(InputError):
    """A statement that may be valid MATLAB, but is outside the subset that is read."""


class Scanner:
    """`token` is the next token, which `take` consumes."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = self._without_block_comments(text if text.endswith("\n") else text + "\n")
        self._bytes = np.frombuffer(self.text.encode("ascii", "replace"), np.uint8)
        self._values, self._lines = np.empty(_CHUNK), np.empty(_CHUNK, np.int64)
        self._jump(0, 1)

    def error(self, cause: str, line: int | None = None) -> NotUnderstood:
        """An error at the next token, or at `line`."""
        return NotUnderstood(f"{self.name}, line {line or self.token.line}: {cause}")

    def _without_block_comments(self, text: str) -> str:
        if "%{" not in text and "#{" not in text:
            return text
        parts, depth, done = [], 0, 0
        for mark in _BLOCK_MARK.finditer(text):
            if mark[1] == "{":
                if not depth:
                    parts.append(text[done : mark.start()])
                    done = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if not depth:
                    parts.append("\n" * text.count("\n", done, mark.end()))
                    done = mark.end()
        if depth:
            line = text.count("\n", 0, done) + 1
            raise self.error("the block comment is never closed: is the file cut off?", line)
        return "".join(parts) + text[done:]

    def _jump(self, position: int, line: int, after_value: bool = False) -> None:
        space = _SPACE.match(self.text, position)
        start = space.end() if space else position
        line += self.text.count("\n", position, start)
        if after_value and self.text.startswith("'", position):
            self.token = Token("sign", "'", start, line, False)
        elif found := _TOKEN.match(self.text, start):
            self.token = Token(str(found.lastgroup), found[0], start, line, start > position)
        else:
            self.token = Token("end", "", start, line - 1, True)

    def take(self) -> Token:
        """Consume the next token and return it."""
        token = self.token
        if token.kind != "end":
            is_value = token.kind in ("number", "name") or token.text in (")", "]", "}", "'")
            self._jump(token.start + len(token.text), token.line + (token.text == "\n"), is_value)
        return token

    def accept(self, *signs: str) -> bool:
        """Consume the next token if it is one of `signs`."""
        return self.token.text in signs and bool(self.take())

    def expect(self, sign: str) -> None:
        """Consume the next token, which must be `sign`."""
        if not self.accept(sign):
            raise self.unexpected()

    def unexpected(self) -> NotUnderstood:
        """The error for a next token that does not belong here."""
        if self.token.kind == "end":
            return self.error("the file ends in the middle of a statement: is it cut off?")
        if self.token.text == "\n":
            return self.error("the line ends in the middle of a statement: is it cut off?")
        return self.error(f"{self.token.text[:40]!r} is not understood here")

    def space_follows(self) -> bool:
        """Whether white space comes after the next token."""
        after = self.token.start + len(self.token.text)
        return self.text[after : after + 1].isspace()

    def comma_in_brackets(self) -> bool:
        """Look a short way ahead: does a comma come before the open bracket closes?"""
        depth = 0
        for character in self.text[self.token.start : self.token.start + 1000]:
            depth += (character in "([{") - (character in ")]}")
            if depth < 0 or (character == "," and not depth):
                break
        return not depth

    def skip_statement(self) -> list[str]:
        """Pass over the rest of a statement, and return the names in it."""
        names, depth, line = [], 0, self.token.line
        while depth or self.token.text not in ("\n", ";", ",", ""):
            token = self.take()
            if token.kind == "end":
                cause = "a bracket of this statement is never closed: is the file cut off?"
                raise self.error(cause, line)
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            if token.kind == "name":
                names.append(token.text)
        return names

    def plain_rows(self) -> tuple[Floats, list[int]] | None:
        """At the start of a matrix row: the whole rows ahead that are just numbers, and their
        lines. None if there are none."""
        start, first = self.token.start, self.token.line
        rows, width, end, newlines = scan_rows(self._bytes, start, self._values, self._lines)
        if not rows:
            return None
        self._jump(end, first + newlines)
        values = self._values[: rows * width].reshape(rows, width).copy()
        return values, (first + self._lines[:rows]).tolist()

    def plain_names(self) -> list[str]:
        """In a cell array: the rows ahead that are one quoted text each."""
        start = position = self.token.start
        names = []
        while self.token.kind == "text" and (found := _NAME_ROW.match(self.text, position)):
            names.append(found[1].replace("''", "'"))
            position = found.end()
        if names:
            self._jump(position, self.token.line + self.text.count("\n", start, position))
        return names
