"""`gridmargin reduce`."""

from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import shared


@click.command()
@shared.case
@click.option("--out", required=True, metavar="FILE", help="The .npz, .mat or .mtx file to write.")
@shared.numbers("--keep", "BUSES", "The buses to keep, as in 1,5,9-20.  [default: the sources]")
@click.option(
    "--drop", type=float, default=0.0, help="Drop entries under this part of the diagonal."
)
@click.option("--qac/--no-qac", default=True, help="Whether to find Qac, the largest of the three.")
@shared.loads
@shared.q_limits
@shared.start
@shared.json_flag
def reduce(case: str, out: str, keep: shared.Ranges | None, as_json: bool, **options: Any) -> None:
    """Kron-reduce the network, and write Yeq, Qac and GTC.

    \b
    Example:
      gridmargin reduce case1354pegase --out reduced.npz
    """
    shared.check_target("--out", out, (".npz", ".mat", ".mtx"))
    grid = gm.read(case)
    result = gm.reduce(grid, shared.among(keep, grid.bus_ids), **options)
    result.summary["files"] = [str(path) for path in result.save(out)]
    shared.show(result, as_json)
