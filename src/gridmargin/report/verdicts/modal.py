"""Digests of modes and responses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridmargin.base.errors import counted
from gridmargin.base.result import Result
from gridmargin.report.digest import Digest, first_rows
from gridmargin.report.verdicts.phrases import samples


def _system(summary: Mapping[str, Any]) -> str:
    machines = f"{counted(summary['machines'], 'machine')}, " if "machines" in summary else ""
    typical = " TYPICAL dynamics, not this grid's own." if summary.get("typical_dynamics") else ""
    return f"{summary['case']}: {machines}{counted(summary['states'], 'state')}.{typical}"


def modes(result: Result) -> Digest:
    """The least damped modes, and the shape of the first."""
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


def bode(result: Result) -> Digest:
    """The peak, and some points."""
    summary, peak = result.summary, "the gain is zero"
    if summary["peak_gain_db"] is not None:
        peak = "the largest gain sampled is {peak_gain_db:.2f} dB, at {peak_freq_hz:.4g} Hz".format(
            **summary
        )
    verdict = [_system(summary), f"From {summary['input']} to {summary['output']}, {peak}."]
    if summary["equivalent"]:
        verdict.append(f"The external system is the one stored in {summary['equivalent']}.")
    return Digest(verdict, [samples(result)])


def step(result: Result) -> Digest:
    """The peak, and some points."""
    summary = result.summary
    verdict = [
        _system(summary),
        f"After a unit step in {summary['input']}, {summary['output']} peaks at "
        f"{summary['peak_value']:.4g} after {summary['peak_time']:.4g} s, and is "
        f"{summary['final_value']:.4g} after {summary['duration']:g} s.",
    ]
    return Digest(verdict, [samples(result)])
