"""The stability indices, from Thévenin equivalents."""

import numpy as np

from gridmargin.base.arrays import Bools, Complexes, Floats


def l_index(behind: Complexes, voltage: Complexes) -> Floats:
    """|1 − E / V|: `l_thevenin` with E = Vth, `l_classic` with E the voltage at no load."""
    return np.asarray(np.abs(voltage - behind) / np.abs(voltage))


def angle_margin(voltage: Complexes, vth: Complexes, zth: Complexes) -> tuple[Floats, Bools]:
    """(Pmax − P) / Pmax in per cent, for a source behind its Thévenin equivalent.

    With δ = ∠V − ∠Vth and φ = ∠Zth, the source gives P = (V² cos φ − V Vth cos(δ + φ)) / |Zth|:

        margin = (cos(δ + φ) + 1) / (1 + V / Vth · cos φ)

    It takes a minus sign past the peak, at δ + φ > 180°. Only δ is wrapped, not the sum, so that
    a motoring machine is not taken for one past the peak. It is NaN where Vth = 0 or Pmax ≤ 0.

    The second array marks the sources whose margin does not describe them: those with Pmax ≤ 0,
    and those at δ + φ < 0, where power also falls as the angle grows.
    """
    phi = np.angle(zth)
    total = np.angle(voltage * vth.conj()) + phi
    with np.errstate(all="ignore"):
        peak = 1 + np.abs(voltage) / np.abs(vth) * np.cos(phi)
        margin = np.where(total > np.pi, -100, 100) * (np.cos(total) + 1) / peak
    coupled = vth != 0
    return np.where(coupled & (peak > 0), margin, np.nan), coupled & ((peak <= 0) | (total < 0))
