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
@click.option("--limit", is_flag=True, help="Add the true margin, as the limit command finds it.")
@click.option("--explain", type=int, metavar="BUS", help="List what makes up this bus's Vth.")
@shared.choice("--method", "selected-inversion factor-solve coefficients", "How Zth is found.")
@shared.choice("--factorization", "native klu umfpack superlu ilu", "For the last two methods.")
@click.option("--elimination/--no-elimination", default=True, help="For factor-solve.")
@click.option("--drop", type=float, help="ILU's drop tolerance.  [default: 1e-5]")
@shared.reporting
def assess(case: str, **options: Any) -> Any:
    """Rank the buses by voltage and rotor-angle stability.

    \b
    Example:
      gridmargin assess case1354pegase --out buses.csv
    """
    return gm.assess(gm.read(case), **options)
