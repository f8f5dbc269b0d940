"""What several exciters share: the voltage error, rate feedback, rectifiers and sources."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, clip, plain, where
from gridmargin.dynamics.model import Parameters


def voltage_error(m: Blocks, tr: Value = 0.0, stabilised: Value = 1.0) -> Value:
    """Vref − Vt / (1 + s TR) + Vs."""
    vt = m.signal("vt")
    return m.set_point("vref", vt) - m.lag("vm", vt, tr) + stabilised * m.signal("vs")


def rate_feedback(m: Blocks, of: Value, kf: Value, tf: Value) -> None:
    """Give the variable `vf` its value, s KF / (1 + s TF) of a signal."""
    m.define("vf", m.washout("feedback", of, kf, tf))


def rectified(m: Blocks, ve: Value, kc: Value) -> Value:
    """VE·FEX(KC·Ifd / VE): a bridge's output, less its commutation drop."""
    load = kc * m.signal("ifd") / clip(ve, low=1e-6)
    n = plain(load)
    fex = where(n <= 0.433, 1 - 0.577 * load, clip(0.75 - load * load, low=1e-3) ** 0.5)
    return ve * clip(where(n <= 0.75, fex, 1.732 * (1 - load)), 0.0, 1.0)


def compound_source(m: Blocks, kp: Value, ki: Value, kc: Value, xl: Value = 0.0) -> Value:
    """The rectified |KP·V + j (KI + KP·XL)·I|."""
    v, i = m.signal("vd") + 1j * m.signal("vq"), m.signal("id") + 1j * m.signal("iq")
    return rectified(m, abs(kp * v + 1j * (ki + kp * xl) * i), kc)


def alternator_field(m: Blocks, p: Parameters) -> Value:
    """VFE = (KE + SE)·VE + KD·Ifd, of an AC exciter whose voltage is the variable `ve`."""
    efd, drop = plain(m.signal("efd")), p.KC * plain(m.signal("ifd"))
    light, heavy = efd + 0.577 * drop, efd / 1.732 + drop  # `rectified`, inverted piece by piece
    middle = np.sqrt((efd**2 + drop**2) / 0.75)
    ve = m.variable(
        "ve", np.where(drop < 0.433 * light, light, np.where(drop > 0.75 * heavy, heavy, middle))
    )
    return (p.KE + m.quadratic(ve, p.E1, p.SE1, p.E2, p.SE2)) * ve + p.KD * m.signal("ifd")


def alternator(m: Blocks, p: Parameters, vr: Value, vfe: Value) -> None:
    """TE·dVE/dt = VR − VFE, with VE ≥ 0, rectified to the field voltage."""
    m.drive("efd", rectified(m, m.integrate("ve", p.TE, vr - vfe, (0.0, np.inf)), p.KC))
