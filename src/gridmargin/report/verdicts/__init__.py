"""The digest of each kind of result."""

from collections.abc import Callable
from typing import Any

from gridmargin.base.result import Result, columns_of
from gridmargin.report.digest import Digest, Excerpt
from gridmargin.report.verdicts import buses, margins, modal

#: Keyed by class name, so that printing one result does not import every study.
_DIGESTS: dict[str, Callable[[Any], Digest]] = {
    "PowerFlow": buses.power_flow,
    "Assessment": buses.assessment,
    "LoadingLimit": margins.limit,
    "Screening": margins.screening,
    "Trend": margins.trend,
    "Modes": modal.modes,
    "FrequencyResponse": modal.bode,
    "StepResponse": modal.step,
    "Reduction": buses.reduction,
    "Comparison": buses.comparison,
}


def digest(result: Result) -> Digest:
    """The verdict and the worst rows of any result."""
    found = _DIGESTS[type(result).__name__](result)
    if parts := result.summary.get("parts"):
        found.excerpts.append(Excerpt("Parts", columns_of(parts)))
    return found
