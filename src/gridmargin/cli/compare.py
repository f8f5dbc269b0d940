"""`gridmargin compare`."""

from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import shared


@click.command()
@shared.case
@shared.q_limits
@shared.start
@shared.reporting
def compare(case: str, **options: Any) -> Any:
    """Time every Thevenin method and factorization.

    \b
    Example:
      gridmargin compare case1354pegase
    """
    return gm.compare(gm.read(case), **options)
