"""How close a power grid is to instability, and where.

The names in `__all__` are the public interface. Each is imported on first use, so that
`gridmargin --help` loads neither NumPy nor Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridmargin.base.errors import (
    GridMarginError,
    GridMarginWarning,
    InputError,
    NoSolutionError,
    SingularError,
)

if TYPE_CHECKING:
    from gridmargin.dynamics.linearize import linearize
    from gridmargin.formats.cases import read
    from gridmargin.grid.model import Grid
    from gridmargin.modal.system import LinearSystem
    from gridmargin.sparse.preconditioners import preconditioner
    from gridmargin.sparse.spai import spai
    from gridmargin.studies.assess import assess
    from gridmargin.studies.compare import compare
    from gridmargin.studies.limit import loading_limit
    from gridmargin.studies.monitor import Monitor
    from gridmargin.studies.power_flow import power_flow
    from gridmargin.studies.reduce import reduce
    from gridmargin.studies.screen import screen
    from gridmargin.thevenin.equivalents import Thevenin
    from gridmargin.thevenin.kron import kron_reduce

__version__ = "0.1.0"

__all__ = [
    "Grid",
    "GridMarginError",
    "GridMarginWarning",
    "InputError",
    "LinearSystem",
    "Monitor",
    "NoSolutionError",
    "SingularError",
    "Thevenin",
    "assess",
    "compare",
    "kron_reduce",
    "linearize",
    "loading_limit",
    "power_flow",
    "preconditioner",
    "read",
    "reduce",
    "screen",
    "spai",
]

_HOMES = {
    "Grid": "grid.model",
    "LinearSystem": "modal.system",
    "Monitor": "studies.monitor",
    "Thevenin": "thevenin.equivalents",
    "assess": "studies.assess",
    "compare": "studies.compare",
    "kron_reduce": "thevenin.kron",
    "linearize": "dynamics.linearize",
    "loading_limit": "studies.limit",
    "power_flow": "studies.power_flow",
    "preconditioner": "sparse.preconditioners",
    "read": "formats.cases",
    "reduce": "studies.reduce",
    "screen": "studies.screen",
    "spai": "sparse.spai",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridmargin' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"gridmargin.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
