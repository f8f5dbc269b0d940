"""`gridmargin limit`."""

from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import shared


@click.command()
@shared.case
@shared.q_limits
@shared.start
@shared.numbers("--buses", "BUSES", "Only the loads at these buses grow, as in 1,5,9-20.")
@shared.numbers("--in-areas", "AREAS", "Only the loads in these areas grow.")
@shared.reporting
def limit(case: str, buses: Any, in_areas: Any, **options: Any) -> Any:
    """Find the true margin: the loading at the nose of the PV curve.

    \b
    Example:
      gridmargin limit case1354pegase --q-limits
    """
    grid = gm.read(case)
    buses, in_areas = shared.among(buses, grid.bus_ids), shared.among(in_areas, grid._buses.area)
    return gm.loading_limit(grid, buses=buses, in_areas=in_areas, **options)
