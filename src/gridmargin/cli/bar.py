"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridmargin.base.progress import Report


@contextmanager
def bar(title: str) -> Iterator[Report]:
    """A bar on standard error, which is gone when the work ends."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as shown:
        task = shown.add_task(title, total=1.0)
        yield lambda fraction: shown.update(task, completed=fraction)
