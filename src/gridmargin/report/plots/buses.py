"""Plots of the studies of one operating point."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from gridmargin.report.plots.style import (
    BLUE,
    GREY,
    L_INDEX,
    RED,
    finish,
    legend,
    lines,
    nothing,
    ranked,
)


def worst(axes: Axes, result: Any) -> None:
    """The fifteen load buses with the largest l_thevenin."""
    table = result._columns
    rows = np.argsort(-table["l_thevenin"], kind="stable")[:15]
    if not len(rows := rows[~np.isnan(table["l_thevenin"][rows])]):
        return nothing(axes, "There is no load bus.")
    places = ranked(axes, [f"{table['bus'][k]} {table['name'][k]}".strip() for k in rows])
    axes.barh(places, table["l_thevenin"][rows], 0.7, color=BLUE, label="l_thevenin")
    axes.plot(table["l_classic"][rows], places, "D", color=RED, mec="white", label="l_classic")
    finish(axes, "Weakest load buses", L_INDEX, "Bus")
    legend(axes)


def power_angle(axes: Axes, result: Any) -> None:
    """P(δ) = (V² cos φ − V Vth cos(δ + φ)) / |Zth| of the source with the least margin."""
    table, summary = result._columns, result.summary
    if summary["angle_margin_pct"] is None:
        return nothing(axes, "No angle margin: it needs two sources.")
    row = {
        key: v[np.argmax(table["bus"] == summary["angle_margin_pct_bus"])]
        for key, v in table.items()
    }
    z, vth, vm = (
        complex(row["zth_re"], row["zth_im"]),
        complex(row["vth_re"], row["vth_im"]),
        row["vm"],
    )
    phi = np.angle(z)

    def megawatts(degrees: Any) -> Any:
        power = (vm**2 * np.cos(phi) - vm * abs(vth) * np.cos(np.radians(degrees) + phi)) / abs(z)
        return power * result._grid.base_mva

    now, peak = (row["va_deg"] - np.angle(vth, True) + 180) % 360 - 180, 180 - np.degrees(phi)
    angles = np.linspace(min(now - 10, 0), max(180, peak + 10), 200)
    axes.plot(angles, megawatts(angles), color=BLUE)
    axes.plot(now, megawatts(now), "o", color=RED, ms=8, label=f"Now: {megawatts(now):,.0f} MW")
    axes.plot(peak, megawatts(peak), "^", color="black", label=f"Peak: {megawatts(peak):,.0f} MW")
    title = f"Bus {row['bus']}: angle margin {summary['angle_margin_pct']:.1f} %"
    finish(axes, title, "Angle from the Thévenin voltage (deg)", "Power into the grid (MW)")
    legend(axes)


def voltages(axes: Axes, result: Any) -> None:
    """Every live bus's voltage, sorted."""
    vm = np.sort(result._columns["vm"])
    axes.plot(np.arange(1, len(vm) + 1), vm, "o-" if len(vm) < 60 else "-", color=BLUE, ms=4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    title = f"Voltages, lowest at bus {result.summary['vm_min_bus']}"
    finish(axes, title, "Buses, from the lowest voltage (count)", "Voltage (pu)")


def residuals(axes: Axes, result: Any) -> None:
    """GMRES's history in the first Newton steps."""
    table = result._more["residuals"]
    if not len(table["step"]):
        return nothing(axes, "The start was already a solution.")
    for step, style in zip(np.unique(table["step"])[:7], lines(), strict=False):
        axes.semilogy(
            table["residual"][table["step"] == step].clip(1e-17), label=f"Step {step}", **style
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"GMRES with {result.summary['preconditioner']}, by Newton step"
    finish(axes, title, "Iterations (count)", "Residual (relative)")
    legend(axes, 4)


def pattern(axes: Axes, result: Any) -> None:
    """Where Yeq has entries, in at most 300 by 300 cells."""
    yeq = result.yeq.tocoo()
    size, cells = yeq.shape[0], min(yeq.shape[0], 300)
    filled = np.zeros((cells, cells), bool)
    filled[yeq.row.astype(int) * cells // size, yeq.col.astype(int) * cells // size] = True
    axes.imshow(
        filled, cmap="Blues", vmin=0, vmax=1.2, extent=(0, size, size, 0), interpolation="none"
    )
    axes.set(
        title=f"Yeq: {yeq.nnz:,} non-zeros",
        xlabel="Kept bus (position)",
        ylabel="Kept bus (position)",
    )


def times(axes: Axes, result: Any) -> None:
    """The time of each method that ran."""
    table = result._columns
    rows = np.flatnonzero(~np.isnan(table["time_ms"]))
    places = ranked(axes, [f"{table['method'][k]}, {table['factorization'][k]}" for k in rows])
    axes.hlines(
        places, table["time_ms"][rows].min() / 2, table["time_ms"][rows], color=GREY, lw=0.7
    )
    axes.semilogx(table["time_ms"][rows], places, "o", color=BLUE)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlim(right=max(axes.get_xlim()[1], 100 * axes.get_xlim()[0]))
    finish(axes, "From Y to Zth and Vth", "Time (ms)", "Method, factorization")
