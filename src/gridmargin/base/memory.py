"""Refusing, before any work, a result that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

from gridmargin.base.errors import InputError


def available_bytes() -> int:
    """Free memory, within the container's limit if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_memory(needed: float, what: str, instead: str) -> None:
    """Refuse `what` if it needs more bytes than are free, and say what to do `instead`."""
    if needed > 5e7 and needed > (free := available_bytes()):
        raise InputError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free: "
            + instead
        )
