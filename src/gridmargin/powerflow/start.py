"""Where Newton's method starts."""

from collections import defaultdict

import numpy as np

from gridmargin.base.arrays import Floats
from gridmargin.grid.model import Grid
from gridmargin.grid.tables import REFERENCE

STARTS = ("stored", "flat")
#: A shift this large is a transformer's winding connection, not a regulating angle.
_WINDING_SHIFT = np.radians(29.9)


def starting_voltages(grid: Grid, start: str) -> tuple[Floats, Floats]:
    """(vm, va) as stored in the case, or 1 pu at the angle of each island's reference.

    A case whose stored angles are all equal holds no solution, so its angles start flat too.
    """
    buses, roles, node = grid._buses, grid._roles, grid._network.node
    vm, va = np.where(buses.vm > 0, buses.vm, 1.0), buses.va.copy()
    swing = np.flatnonzero((buses.kind == REFERENCE) & roles.reference[node])
    va[node[swing]] = buses.va[swing]
    others = va[roles.live & ~roles.reference]
    if start == "flat" or not (others != others[:1]).any():
        turned = _winding_angles(grid)
        anchors = np.flatnonzero(roles.reference)[::-1]
        offset = np.zeros(len(va))
        offset[roles.island[anchors]] = (va - turned)[anchors]
        va = np.where(roles.reference, va, offset[roles.island] + turned)
    return (np.ones(len(vm)) if start == "flat" else vm), va


def _winding_angles(grid: Grid) -> Floats:
    """The angle that delta–wye transformers add up to at each bus, from any one in its island."""
    branches = grid._branches
    large = grid._closed & (branches.tap.real < np.cos(_WINDING_SHIFT) * np.abs(branches.tap))
    angle = np.zeros(len(grid._buses))
    if not large.any():
        return angle
    zone = grid._joined_by(grid._closed & ~large)
    links = defaultdict(list)
    ends = zone[branches.from_bus[large]], zone[branches.to_bus[large]]
    for a, b, shift in zip(*ends, np.angle(branches.tap[large]), strict=True):
        links[a].append((b, -shift))
        links[b].append((a, shift))
    while links:
        waiting = [next(iter(links))]
        while waiting:
            here = waiting.pop()
            for there, shift in links.pop(here, ()):
                if there in links:
                    angle[there] = angle[here] + shift
                    waiting.append(there)
    return angle[zone]
