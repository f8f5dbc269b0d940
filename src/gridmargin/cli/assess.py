"""`gridmargin assess`."""

from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import shared


@click.command()
@shared.case
@shared.q_limits
@shared.loads
@shared.state
@shared.start
@shared.reporting
def assess(case: str, **options: Any) -> Any:
    """Rank the buses by voltage and rotor-angle stability.

    \b
    Example:
      gridmargin assess case1354pegase --out buses.csv
    """
    return gm.assess(gm.read(case), **options)
