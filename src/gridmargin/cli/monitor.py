"""`gridmargin monitor`."""

import json
from contextlib import ExitStack
from typing import Any

import click

import gridmargin as gm
from gridmargin.cli import options, outputs


def _alarms(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (text.split("=") for text in texts)}
    except ValueError:
        raise click.BadParameter("write a name and a threshold, as in l_thevenin=0.3") from None


@click.command()
@options.case
@click.argument("snapshots")
@click.option(
    "--alarm",
    "alarms",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_alarms,
    help="A threshold on l_thevenin, l_classic, angle_margin_pct or vm_min.",
)
@click.option("--hysteresis", default=2.0, metavar="PCT", show_default=True, help="Of a threshold.")
@click.option("--out", metavar="FILE.csv", help="Write a row for each frame.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each frame.")
@outputs.pictured
def monitor(case: str, snapshots: str, out: str | None, as_json: bool, **chosen: Any) -> Any:
    """Follow a stream of state estimates.

    SNAPSHOTS is a file of CSV or JSON lines, or - for standard input.

    \b
    Example:
      gridmargin monitor two_area examples/ramp.csv --alarm l_classic=0.43
    """
    from gridmargin.report.export import streaming_csv
    from gridmargin.report.verdicts import digest
    from gridmargin.report.verdicts.margins import frame_line

    outputs.check_target("--out", out, (".csv", ".txt"))
    watcher, interrupted = gm.Monitor(gm.read(case), **chosen), False
    outputs.warn(last := watcher.grid.warnings)
    with ExitStack() as stack:
        write = stack.enter_context(streaming_csv(out)) if out else lambda row: None
        try:
            for frame in watcher.follow(snapshots):
                record: dict[str, Any] = frame.summary | {"warnings": frame.warnings}
                write(record)
                if as_json:
                    outputs.warn([record["error"]] if record["error"] else [])
                outputs.warn([note for note in frame.warnings if note not in last])
                click.echo(json.dumps(record, allow_nan=False) if as_json else frame_line(record))
                last = frame.warnings
        except KeyboardInterrupt:  # the usual end of a live stream: keep what there is
            interrupted = True
        trend = watcher.trend()
        if trend.summary["frames"] == trend.summary["bad_frames"] and not interrupted:
            raise gm.InputError(f"{snapshots}: there is no usable frame")
    if not as_json:
        click.echo(f"\n{digest(trend)}")
    return trend
