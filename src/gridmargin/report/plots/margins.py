"""Plots of the PV curve, of outages and of a monitor's trend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridmargin.report.plots.style import (
    BLUE,
    GREY,
    L_INDEX,
    LABELS,
    ORANGE,
    RED,
    finish,
    legend,
    lines,
    literal,
    nothing,
    ranked,
)

_LOADING = "Loading (times the base load)"
_WORST = 15


def _end(axes: Axes, result: Any) -> None:
    axes.axvline(result.max_loading, color=GREY, lw=0.8)


def pv_curves(axes: Axes, result: Any) -> None:
    """The five critical buses' voltages, with the end of the curve marked."""
    table, summary, ends = result._more["voltages"], result.summary, []
    for bus, style in zip(summary["critical_buses"][:5], lines(), strict=False):
        vm = table["vm"][table["bus"] == bus]
        axes.plot(result._columns["loading"], vm, label=f"Bus {bus}", **style)
        ends.append(vm[-1])
    word = "Nose" if summary["limit_bus"] is None else f"Limit at bus {summary['limit_bus']}"
    axes.plot([result.max_loading] * len(ends), ends, "o", color="black", ms=5, label=word)
    _end(axes, result)
    title = f"Collapse at {result.max_loading:.3f}: a margin of {summary['margin_mw']:,.0f} MW"
    finish(axes, title, _LOADING, "Voltage (pu)")
    legend(axes)


def l_indices(axes: Axes, result: Any) -> None:
    """The largest L-indices along the curve."""
    for name, style in zip(("l_thevenin", "l_classic"), lines(), strict=False):
        axes.plot(result._columns["loading"], result._columns[name], label=name, **style)
    _end(axes, result)
    axes.set_ylim(bottom=0)
    finish(axes, "The largest indices along the curve", _LOADING, L_INDEX)
    legend(axes)


def angle_margin(axes: Axes, result: Any) -> None:
    """The smallest angle margin along the curve."""
    if np.isnan(margin := result._columns["angle_margin_pct"]).all():
        return nothing(axes, "No angle margin: it needs two sources.")
    axes.plot(result._columns["loading"], margin, color=BLUE)
    _end(axes, result)
    finish(axes, "The angle margin along the curve", _LOADING, LABELS["angle_margin_pct"])


def _base_line(result: Any) -> tuple[Any, dict[str, Any]]:
    value = result.summary["base_case"][result.summary["rank_by"]]
    return np.nan if value is None else value, {
        "color": "black",
        "ls": "--",
        "lw": 1,
        "label": "No outage",
    }


def worst_outages(axes: Axes, result: Any) -> None:
    """The first outages of the ranking, with at most five of the diverged ones."""
    table, name, diverged = result._columns, result.summary["rank_by"], result.summary["diverged"]
    rows = np.r_[: min(diverged, 5), diverged : len(table["rank"])][:_WORST]
    ends = [
        f" ({table['from_bus'][k]}–{table['to_bus'][k]})" if table["outage"][k].isdigit() else ""
        for k in rows
    ]
    places = np.array(
        ranked(axes, [table["outage"][k] + end for k, end in zip(rows, ends, strict=True)])
    )
    for status, colour, hatch in ("solved", BLUE, ""), ("islanded", ORANGE, "//"):
        if (mine := table["status"][rows] == status).any():
            axes.barh(
                places[mine],
                table[name][rows[mine]],
                0.7,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                label=status.title(),
            )
    for place in places[table["status"][rows] == "diverged"]:
        axes.text(
            0.02,
            place,
            "no solution",
            color=RED,
            va="center",
            weight="bold",
            fontsize=9,
            transform=axes.get_yaxis_transform(),
        )
    value, style = _base_line(result)
    axes.axvline(value, **style)
    more = f" ({diverged - 5:,} more diverged)" if diverged > 5 else ""
    finish(axes, f"Worst outages{more}", LABELS[name], "Outage (buses)")
    legend(axes)


def all_outages(axes: Axes, result: Any) -> None:
    """The ranking quantity over all outages that have a solution."""
    table, name, (value, style) = result._columns, result.summary["rank_by"], _base_line(result)
    axes.plot(
        table["rank"],
        table[name],
        ".-" if len(table["rank"]) < 500 else "-",
        color=BLUE,
        label="After the outage",
    )
    axes.axhline(value, **style)
    axes.set(
        xscale="log" if len(table["rank"]) > 50 else "linear", xlim=(0.8, len(table["rank"]) + 1)
    )
    finish(axes, f"All {len(table['rank']):,} outages", "Rank (1 is the worst)", LABELS[name])
    legend(axes)


def trend(axes: Axes, result: Any, names: tuple[str, ...]) -> None:
    """Quantities over time, with thresholds, events, raised alarms and bad frames."""
    table, events = result._columns, result._more["events"]
    timed = table["time"].dtype.kind in "if" and (np.diff(table["time"]) > 0).all()
    key = "time" if timed and events["time"].dtype.kind in "if" else "frame"
    for name, style in zip(names, lines(), strict=False):
        axes.plot(
            table[key],
            table[name],
            marker="." if len(table[key]) < 100 else "",
            label=name,
            **style,
        )
        if (threshold := result.summary["thresholds"].get(name)) is not None:
            axes.axhline(threshold, color=style["color"], lw=0.8, ls=":", label=f"{name} threshold")
            when = events[key][(events["kind"] == "raised") & (events["text"] == name)]
            axes.plot(
                when,
                [threshold] * len(when),
                "^",
                color="black",
                ms=8,
                label="Alarm" * (len(when) > 0),
            )
    across, happened = axes.get_xaxis_transform(), events["kind"] == "event"
    if happened.any():
        texts = set(events["text"][happened])
        label = f"Event: {literal(*texts)}" if len(texts) == 1 else "Event"
        axes.vlines(events[key][happened], 0, 1, transform=across, color=GREY, lw=0.8, label=label)
    if len(bad := events[key][events["kind"] == "bad"]):
        axes.plot(bad, [0.04] * len(bad), "x", transform=across, color=RED, label="Bad frame")
    x = "Time (as in the stream)" if key == "time" else "Frame (count)"
    finish(axes, "", x, L_INDEX if len(names) > 1 else LABELS[names[0]])
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
