"""`gridmargin step`."""

from typing import Any

import click

from gridmargin.cli import dynamic, outputs


@click.command()
@outputs.reporting
@dynamic.system
@dynamic.signals(required=True)
@click.option("--duration", default=10.0, metavar="S", show_default=True, help="In seconds.")
@click.option("--dt", type=float, metavar="S", help="The time step.  [default: 0.005 at most]")
def step(system: Any, **chosen: Any) -> Any:
    """The response of an output to a unit step in an input.

    \b
    Example:
      gridmargin step two_area --input vref:2 --output vt:2 --duration 5
    """
    return system.step(**chosen)
