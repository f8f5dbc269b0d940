"""The options that several commands take, and the output that all of them give."""

import functools
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridmargin.base.errors import InputError

if TYPE_CHECKING:
    from gridmargin.base.result import Result

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
#: Inclusive ranges of numbers, as typed.
Ranges = list[tuple[int, int]]


def choice(name: str, words: str, text: str) -> Decorator:
    """An option that takes one of some words, the first by default."""
    choices = click.Choice(words.split(), case_sensitive=False)
    return click.option(name, type=choices, default=words.split()[0], show_default=True, help=text)


def numbers(name: str, metavar: str, text: str) -> Decorator:
    """An option that takes numbers and ranges, as in 1,5,9-20."""
    return click.option(name, metavar=metavar, help=text, callback=lambda _, __, v: _ranges(v))


def _ranges(text: str | None) -> Ranges | None:
    if text is None:
        return None
    ranges = []
    for part in re.split(r"[,\s]+", text.strip(", ")):
        found = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise click.BadParameter(f"{part!r} is not a number or a rising range, as in 1,5,9-20")
        ranges.append((int(found[1]), int(found[2] or found[1])))
    return ranges


def among(ranges: Ranges | None, known: Any) -> list[int] | None:
    """The numbers named: a range stands for those of the array `known` that are in it."""
    if ranges is None:
        return None
    chosen = []
    for low, high in ranges:
        inside = sorted(set(known[(known >= low) & (known <= high)].tolist()))
        chosen += inside or [low]  # the study reports a number that is not known
    return list(dict.fromkeys(chosen))


case = click.argument("case")
q_limits = click.option("--q-limits", is_flag=True, help="Enforce the generators' reactive limits.")
start = choice("--start", "stored flat", "Where the power flow starts.")
loads = choice("--loads", "current impedance", "What stands for the loads in the equivalents.")
state = click.option(
    "--state",
    metavar="FILE.csv",
    help="A state estimate (bus, vm, va_deg) to use in place of the power flow.",
)


scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster, not on this machine's threads."
)


def check_target(option: str, path: str | None, suffixes: tuple[str, ...]) -> None:
    """Refuse, before any work is done, an output that cannot be written or is also an input."""
    if path is None:
        return
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: {option} needs a name that ends in {' or '.join(suffixes)}")
    if not os.path.isdir(Path(path).parent):
        raise InputError(f"{path}: cannot write: there is no folder {Path(path).parent}")
    for name, other in click.get_current_context().params.items():
        others = other if isinstance(other, tuple) else (other,)
        if name != option[2:].replace("-", "_") and any(
            isinstance(o, str) and _same_file(path, o) for o in others
        ):
            raise InputError(f"{path}: {option} would overwrite an input file")


def _same_file(a: str, b: str) -> bool:
    return os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b)


def warn(notes: list[str]) -> None:
    """Print warnings to standard error."""
    from gridmargin.report.digest import printable

    for note in notes:
        click.echo(f"warning: {printable(note)}", err=True)


def show(result: "Result", as_json: bool) -> None:
    """Print the warnings to standard error, and the digest or the JSON to standard output."""
    from gridmargin.report.export import to_json
    from gridmargin.report.verdicts import digest

    warn(result.warnings)
    click.echo(to_json(result) if as_json else str(digest(result)))


json_flag = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)


def once_written(action: Callable[[], None]) -> None:
    """Do something when the running command's files are safely written."""
    click.get_current_context().meta["once written"] = action


def reporting(command: Callable[..., "Result"]) -> Callable[..., None]:
    """Give a command that returns a result the output options, and act on them."""

    @click.option("--out", metavar="FILE.csv", help="Write the whole table.")
    @json_flag
    @functools.wraps(command)
    def wrapped(out: str | None, as_json: bool, **arguments: Any) -> None:
        from gridmargin.report.export import write_csv

        check_target("--out", out, (".csv", ".txt"))
        result = command(**arguments)
        if out:
            write_csv(result, out)
        with suppress(OSError):
            click.get_current_context().meta.get("once written", lambda: None)()
        show(result, as_json)

    return wrapped
