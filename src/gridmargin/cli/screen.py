"""`gridmargin screen`."""

from pathlib import Path
from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import options, outputs


@click.command()
@options.case
@options.numbers("--branches", "1,5,9-20", "Places in the file.  [default: all in service]")
@click.option("--generators", is_flag=True, help="Add the outage of each running generator.")
@click.option("--outages", metavar="FILE", help="An outage on each line, such as: 5 9 g2.")
@options.q_limits
@options.start
@options.choice("--rank-by", "l_thevenin l_classic angle_margin_pct vm_min", "What is worst.")
@click.option("--limit", default=0, metavar="N", help="Add the true margin for the worst N.")
@click.option("--workers", type=int, metavar="N", help="Cores to use.  [default: all]")
@options.scheduler
@click.option("--resume", is_flag=True, help="Go on with an interrupted run that had --out.")
@outputs.reporting
def screen(case: str, branches: Any, **chosen: Any) -> Any:
    """Solve and rank every branch outage.

    \b
    Example:
      gridmargin screen case1354pegase --limit 3 --out outages.csv
    """
    grid, out = gm.read(case), click.get_current_context().params["out"]
    side = Path(f"{out}.progress") if out else None
    result = gm.screen(
        grid, branches=options.among(branches, grid._branches.number), checkpoint=side, **chosen
    )
    if side:
        outputs.once_written(side.unlink)
    return result
