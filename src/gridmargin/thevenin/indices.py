"""The stability indices, from Thévenin equivalents."""

import numpy as np

from gridmargin.base.arrays import Bools, Complexes, Floats
from gridmargin.sparse.jit import kernel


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
    margin, doubtful = np.empty(len(voltage)), np.empty(len(voltage), bool)
    _margins(voltage, vth, zth, margin, doubtful)
    return margin, doubtful


@kernel
def _margins(v: Complexes, vth: Complexes, z: Complexes, margin: Floats, doubtful: Bools) -> None:
    """Without trigonometry: the angle of w is δ, and that of w·z is δ + φ but for whole turns."""
    for k in range(len(v)):
        w, size = v[k] * vth[k].conjugate(), np.sqrt(z[k].real ** 2 + z[k].imag ** 2)
        total, product = w * z[k], np.sqrt(w.real**2 + w.imag**2)
        peak = 1 + (v[k].real ** 2 + v[k].imag ** 2) / product * z[k].real / size
        leading = (w.imag >= 0) + (z[k].imag >= 0)  # how many of δ and φ are not negative
        sign = -100 if leading == 2 and total.imag < 0 else 100
        margin[k] = (
            sign * (total.real / (product * size) + 1) / peak if peak > 0 and product else np.nan
        )
        doubtful[k] = product > 0 and (
            peak <= 0 or leading == 0 or (leading == 1 and total.imag < 0)
        )
