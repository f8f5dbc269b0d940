"""The digest of each kind of result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridmargin.base.errors import counted, listing
from gridmargin.base.result import Result, columns_of
from gridmargin.report.digest import Digest, Excerpt, first_rows, printable


def digest(result: Result) -> Digest:
    """The verdict and the worst rows of any result."""
    found = _DIGESTS[type(result).__name__](result)
    if parts := result.summary.get("parts"):
        found.excerpts.append(Excerpt("Parts", columns_of(parts)))
    return found


def _size(summary: Mapping[str, Any]) -> str:
    parts = [counted(summary["buses"], "bus")]
    if summary["dead_buses"]:
        parts.append(f"{summary['dead_buses']:,} dead")
    if summary["islands"] > 1:
        parts.append(f"{summary['islands']:,} live islands")
    if summary.get("limited_buses"):
        parts.append(f"{summary['limited_buses']:,} at a reactive limit")
    return f"{summary['case']}: {', '.join(parts)}"


def _worst_indices(summary: Mapping[str, Any]) -> list[str]:
    def line(label: str, key: str, unit: str, absent: str) -> str:
        if summary[key] is None:
            return f"  {label}  none: {absent}"
        return f"  {label}  {summary[key]:.3f}{unit} at bus {summary[key + '_bus']}"

    return [
        line("Largest l_thevenin   ", "l_thevenin", "", "there is no load bus"),
        line("Largest l_classic    ", "l_classic", "", "there is no load bus"),
        line(
            "Smallest angle margin", "angle_margin_pct", " %", "it needs two sources in an island"
        ),
    ]


def _margin(summary: Mapping[str, Any]) -> list[str]:
    if "max_loading" not in summary:
        return []
    return [
        f"The grid collapses at {summary['max_loading']:.4f} times the load: "
        f"a margin of {summary['margin_mw']:,.1f} MW."
    ]


def _limit(result: Result) -> Digest:
    summary, cause = result.summary, "the nose of the PV curve"
    if summary["limit_bus"] is not None:
        cause = f"the reactive limit at bus {summary['limit_bus']}"
    verdict = [
        f"{_size(summary)}; {summary['load_mw']:,.1f} MW of load grows.",
        *_margin(summary),
        f"It ends at {cause}. There:",
        *_worst_indices(summary),
    ]
    names = "loading load_mw vm_min vm_min_bus l_thevenin l_classic angle_margin_pct"
    return Digest(
        verdict, [Excerpt("Critical buses", result._more["critical"]), _samples(result, names)]
    )


def _screening(result: Result) -> Digest:
    summary, columns = result.summary, result._columns
    verdict = [
        f"{_size(summary)}.",
        f"{counted(summary['outages'], 'outage')}: {summary['solved']:,} solved, "
        f"{summary['islanded']:,} islanded, {summary['diverged']:,} diverged.",
        "Before any outage:",
        *_worst_indices(summary["base_case"]),
        summary["note"],
    ]
    names = "outage from_bus to_bus status vm_min l_thevenin l_classic angle_margin_pct"
    names += " max_loading note" if "max_loading" in columns else " note"
    doubted = (columns["status"] == "solved") & (columns["note"] != "")
    columns = {**columns, "note": np.where(doubted, "see --out", "")}
    rank, cut = (
        1.0 * columns["rank"],
        columns["cut_off_load_mw"] + abs(columns["cut_off_generation_mw"]),
    )
    splits = "outage cut_off_buses cut_off_load_mw cut_off_generation_mw"
    excerpts = [
        first_rows(f"Worst outages, by {summary['rank_by']}", columns, names, rank),
        first_rows(
            "Largest parts cut off",
            columns,
            splits,
            np.where(columns["cut_off_buses"], -cut, np.nan),
        ),
    ]
    return Digest(verdict, excerpts)


def frame_line(frame: Mapping[str, Any]) -> str:
    """One frame of a stream, on one line."""
    parts = [f"frame {frame['frame']}" + ("" if frame["time"] is None else f" at {frame['time']}")]
    parts += [
        f"{name} {frame[name]:.3f} (bus {frame[name + '_bus']})"
        for name in ("vm_min", "l_thevenin", "l_classic", "angle_margin_pct")
        if frame[name] is not None
    ]
    for word, key in ("event:", "events"), ("ALARM:", "alarms"), ("cleared:", "cleared"):
        parts += [f"{word} {', '.join(frame[key])}"] if frame[key] else []
    return printable("  ".join(parts + ([f"BAD: {frame['error']}"] if frame["error"] else [])))


def _trend(result: Result) -> Digest:
    summary = result.summary
    verdict = [
        f"{summary['case']}: {counted(summary['frames'], 'frame')}, {summary['bad_frames']:,} bad; "
        f"{counted(summary['alarms_raised'], 'alarm')} raised. Over them all:",
        *_worst_indices(summary),
        summary["note"],
    ]
    latest = {key: values[-10:] for key, values in result._more["events"].items()}
    return Digest(verdict, [Excerpt("Latest events", latest)])


def _power_flow(result: Result) -> Digest:
    summary, columns = result.summary, result._columns
    verdict = [
        f"{_size(summary)}.",
        f"Solved in {counted(summary['iterations'], 'Newton step')}, "
        f"to a mismatch of {summary['max_mismatch']:.1e} pu.",
        f"Voltages run from {summary['vm_min']:.4f} pu at bus {summary['vm_min_bus']} "
        f"to {summary['vm_max']:.4f} pu at bus {summary['vm_max_bus']}.",
    ]
    if summary["solver"] == "gmres" and summary["iterations"]:
        verdict.append(
            f"GMRES iterations in each step: {listing(summary['linear_iterations'], 30)}. "
            f"Preconditioner {summary['preconditioner']}: {summary['nonzeros']:,} non-zeros, "
            f"{counted(summary['setups'], 'set-up')} in {summary['setup_ms']:.0f} ms."
        )
    names = "bus name vm va_deg p q q_limit"
    return Digest(verdict, [first_rows("Lowest voltages", columns, names, columns["vm"])])


def _assessment(result: Result) -> Digest:
    summary, columns = result.summary, dict(result._columns)
    columns["zth"] = np.hypot(columns["zth_re"], columns["zth_im"])
    columns["vth"] = np.hypot(columns["vth_re"], columns["vth_im"])
    verdict = [
        f"{_size(summary)}, {counted(summary['sources'], 'source')}; loads as {summary['loads']}s.",
        *_worst_indices(summary),
        summary["note"],
        *_margin(summary),
    ]
    loads = first_rows(
        "Load buses nearest voltage instability",
        columns,
        "bus name l_thevenin l_classic vm zth vth",
        -columns["l_thevenin"],
    )
    sources = first_rows(
        "Generators nearest loss of synchronism",
        columns,
        "bus name angle_margin_pct vm zth vth",
        columns["angle_margin_pct"],
    )
    if summary["approximate"]:
        verdict[0] += " APPROXIMATE (incomplete factorization)."
    if "explained_bus" not in summary:
        return Digest(verdict, [loads, sources])
    terms = dict(result._more["contributions"])
    for key in "coefficient", "contribution":
        terms[key] = np.hypot(terms[f"{key}_re"], terms[f"{key}_im"])
    title = f"Largest contributions to Vth at bus {summary['explained_bus']}, from the"
    names = "bus name coefficient contribution share_pct"
    explained = [
        first_rows(f"{title} {role}s", terms, names, np.where(terms["role"] == role, 0, np.nan))
        for role in ("source", "load")
    ]
    return Digest(verdict, explained)


def _reduction(result: Result) -> Digest:
    summary, columns = result.summary, result._columns
    sizes = {name: summary[f"{name.lower()}_nonzeros"] for name in ("Yeq", "Qac", "GTC")}
    verdict = [
        f"{_size(summary)}, reduced to {summary['kept_buses']:,}; loads as {summary['loads']}s.",
        "Non-zeros: " + ", ".join(f"{k} {n:,}" for k, n in sizes.items() if n is not None) + ".",
    ]
    if summary["tve_max_pct"] is not None:
        verdict.append(
            f"Dropping entries under {summary['drop']:g} causes a total vector error of "
            f"{summary['tve_max_pct']:.3g} % at most, {summary['tve_mean_pct']:.3g} % on average."
        )
    verdict += [f"Written: {name}" for name in summary.get("files", ())]
    return Digest(
        verdict, [first_rows("Largest errors", columns, "bus name tve_pct", -columns["tve_pct"])]
    )


def _comparison(result: Result) -> Digest:
    summary, columns = result.summary, dict(result._columns)
    columns["note"] = np.where(
        columns.pop("approximate") & (columns["note"] == ""), "approximate", columns["note"]
    )
    verdict = [
        f"{_size(summary)}, {counted(summary['sources'], 'source')}, "
        f"on {counted(summary['threads'], 'thread')}.",
        "Times run from Y to Zth and Vth. Errors and changes are against the first row.",
    ]
    return Digest(verdict, [Excerpt("Methods", columns)])


def _system(summary: Mapping[str, Any]) -> str:
    machines = f"{counted(summary['machines'], 'machine')}, " if "machines" in summary else ""
    typical = " TYPICAL dynamics, not this grid's own." if summary.get("typical_dynamics") else ""
    return f"{summary['case']}: {machines}{counted(summary['states'], 'state')}.{typical}"


def _modes(result: Result) -> Digest:
    summary, columns = result.summary, result._columns
    found = counted(summary["modes"], "mode")
    if band := summary.get("band_hz"):
        found += f" of {band[0]:g} to {band[1]:g} Hz"
    if summary.get("max_damping_pct") is not None:
        found += f" with at most {summary['max_damping_pct']:g} % damping"
    verdict = [
        _system(summary),
        f"{found}{'' if summary.get('complete', True) else '; INCOMPLETE'}.",
    ]
    if summary["unstable_modes"]:
        verdict.append(f"UNSTABLE: {counted(summary['unstable_modes'], 'mode')} growing.")
    names = "mode freq_hz damping_pct real imag residual kind participants"
    names += " residue residue_deg" if "residue" in columns else ""
    excerpts = [first_rows("Least damped modes", columns, names, 1.0 * columns["mode"])]
    if summary["modes"]:
        shape = result._more["shapes"]
        first = np.where(shape["mode"] == 1, 0, np.nan)
        excerpts.append(
            first_rows(
                "Speeds in mode 1", shape, "machine magnitude phase_deg participation", first
            )
        )
    if sites := result._more.get("stabiliser_sites"):
        title = f"Best sites for a stabiliser of mode {summary['stabiliser_sites_mode']}"
        excerpts.append(first_rows(title, sites, "machine residue lead_deg", -sites["residue"]))
    return Digest(verdict, excerpts)


def _samples(result: Result, names: str = "") -> Excerpt:
    count = len(next(iter(result._columns.values())))
    rows = np.unique(np.linspace(0, count - 1, 11).round().astype(int))
    title = f"{len(rows)} of {counted(count, 'point')}"
    return Excerpt(
        title, {key: result._columns[key][rows] for key in names.split() or result._columns}
    )


def _bode(result: Result) -> Digest:
    summary, peak = result.summary, "the gain is zero"
    if summary["peak_gain_db"] is not None:
        peak = "the largest gain sampled is {peak_gain_db:.2f} dB, at {peak_freq_hz:.4g} Hz".format(
            **summary
        )
    verdict = [_system(summary), f"From {summary['input']} to {summary['output']}, {peak}."]
    if summary["equivalent"]:
        verdict.append(f"The external system is the one stored in {summary['equivalent']}.")
    return Digest(verdict, [_samples(result)])


def _step(result: Result) -> Digest:
    summary = result.summary
    verdict = [
        _system(summary),
        f"After a unit step in {summary['input']}, {summary['output']} peaks at "
        f"{summary['peak_value']:.4g} after {summary['peak_time']:.4g} s, and is "
        f"{summary['final_value']:.4g} after {summary['duration']:g} s.",
    ]
    return Digest(verdict, [_samples(result)])


#: Keyed by class name, so that printing one result does not import every study.
_DIGESTS: dict[str, Callable[[Any], Digest]] = {
    "PowerFlow": _power_flow,
    "Assessment": _assessment,
    "LoadingLimit": _limit,
    "Screening": _screening,
    "Trend": _trend,
    "Modes": _modes,
    "FrequencyResponse": _bode,
    "StepResponse": _step,
    "Reduction": _reduction,
    "Comparison": _comparison,
}
