"""Static exciters with a compound source."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, clip, turn, where
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.exciter_parts import (
    compound_source,
    rate_feedback,
    voltage_error,
)


def _supply(m: Blocks, p: Parameters) -> Value:
    """VB. Its ceiling is a plain saturation, at which a machine may well run."""
    source = compound_source(m, p.KP * turn(np.radians(p.THETAP)), p.KI, p.KC, p.XL)
    return clip(source, high=p.VBMAX)


@model(
    "ESST3A",
    "exciter",
    "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN",
)
def esst3a(m: Blocks, p: Parameters) -> None:
    """Type ST3A."""
    error = m.limit("vi", voltage_error(m, p.TR), p.VIMIN, p.VIMAX)
    vr = m.lag("vr", p.KA * m.lead_lag("lead", error, p.TC, p.TB), p.TA, (p.VRMIN, p.VRMAX))
    vg = m.limit("vg", p.KG * m.signal("efd"), high=p.VGMAX)
    m.drive("efd", m.lag("firing", p.KM * (vr - vg), p.TM, (p.VMMIN, p.VMMAX)) * _supply(m, p))


@model(
    "ESST4B", "exciter", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"
)
def esst4b(m: Blocks, p: Parameters) -> None:
    """Type ST4B, with two PI loops."""
    vr = m.pi("vr", voltage_error(m, p.TR), p.KPR, p.KIR, (p.VRMIN, p.VRMAX))
    inner = m.lag("va", vr, p.TA) - p.KG * m.signal("efd")
    m.drive("efd", m.pi("firing", inner, p.KPM, p.KIM, (p.VMMIN, p.VMMAX)) * _supply(m, p))


@model(
    "EXPIC1",
    "exciter",
    "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE "
    "E1 SE1 E2 SE2 KP KI KC",
)
def expic1(m: Blocks, p: Parameters) -> None:
    """A PI regulator. The source is 1 if KP = KI = 0, and there is no exciter if TE = 0."""
    va = m.pi("va", voltage_error(m, p.TR) - m.variable("vf"), p.KA * p.TA1, p.KA, (p.VR2, p.VR1))
    filtered = m.transfer("filter", va, [1.0, p.TA3], [1.0, p.TA2 + p.TA4, p.TA2 * p.TA4])
    vr = m.limit("vr", filtered, p.VRMIN, p.VRMAX)
    rate_feedback(m, m.lag("feedback2", vr, p.TF2), p.KF, p.TF1)
    supply = where((p.KP == 0) & (p.KI == 0), 1.0, compound_source(m, p.KP, p.KI, p.KC))
    e0, e = m.limit("efd", vr * supply, p.EFDMIN, p.EFDMAX), m.variable("ve", m.signal("efd"))
    excitation = where(p.TE == 0, 1.0, p.KE + m.quadratic(e, p.E1, p.SE1, p.E2, p.SE2))
    m.drive("efd", m.integrate("ve", p.TE, e0 - excitation * e))
