"""Residues of modes, and where a stabiliser would move one most."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridmargin.base.arrays import Array, Complexes
from gridmargin.base.errors import InputError
from gridmargin.modal.arnoldi import clusters
from gridmargin.modal.descriptor import Labels


def _columns(residue: Complexes) -> dict[str, Array]:
    return {
        "residue_re": residue.real,
        "residue_im": residue.imag,
        "residue": np.abs(residue),
        "residue_deg": np.angle(residue, True),
    }


def residues(labels: Labels, modes: Sequence[Any], input: Any, output: Any) -> dict[str, Array]:
    """R in G(s) = Σ R / (s − λ). Only their sum means anything for the copies of a repeated
    eigenvalue, so the first copy has it and the others none."""
    j, i = labels.find("input", input), labels.find("output", output)
    found = np.full(len(modes), complex(np.nan, np.nan))
    for copies in clusters(np.array([mode.value for mode in modes], complex)):
        found[copies[0]] = sum(modes[k].observed[i] * modes[k].controlled[j] for k in copies)
    return _columns(found)


def stabiliser_sites(labels: Labels, modes: Sequence[Any], chosen: Any) -> dict[str, Array]:
    """The machines, by the residue from their voltage reference to their speed.

    Feeding speed back through a small H(s) moves λ by R·H(λ), so H damps it best with a phase
    of 180° − ∠R.
    """
    outputs = {name: k for k, name in enumerate(labels.outputs)}
    sites = [
        (name[5:], outputs[f"speed:{name[5:]}"], k)
        for k, name in enumerate(labels.inputs)
        if name.startswith("vref:") and f"speed:{name[5:]}" in outputs
    ]
    if not sites:
        raise InputError("no machine has an exciter, so there is no place for a stabiliser")
    machines, i, j = (np.array(column) for column in zip(*sites, strict=True))
    groups = clusters(np.array([mode.value for mode in modes], complex))
    copies = next(group for group in groups if any(modes[k] is chosen for k in group))
    found = np.sum([modes[k].observed[i] * modes[k].controlled[j] for k in copies], axis=0)
    order = np.argsort(-np.abs(found), kind="stable")
    found = found[order]
    return {
        "machine": machines.astype(object)[order],
        **_columns(found),
        "lead_deg": np.angle(-found.conj(), True),
    }
