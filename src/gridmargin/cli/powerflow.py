"""`gridmargin powerflow`."""

from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import shared


@click.command()
@shared.case
@shared.start
@shared.q_limits
@shared.reporting
def powerflow(case: str, **options: Any) -> Any:
    """Solve the AC power flow.

    \b
    Example:
      gridmargin powerflow case1354pegase --start flat --q-limits
    """
    return gm.power_flow(gm.read(case), **options)
