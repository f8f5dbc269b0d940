"""Static exciters fed from the terminal voltage."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, clip
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.exciter_parts import rate_feedback, voltage_error


def _bridge(m: Blocks, p: Parameters, demand: Value) -> None:
    vt = m.signal("vt")
    m.drive("efd", m.limit("efd", demand, vt * p.VRMIN, vt * p.VRMAX - p.KC * m.signal("ifd")))


@model("EXST1", "exciter", "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF")
def exst1(m: Blocks, p: Parameters) -> None:
    """Type ST1."""
    error = m.limit("vi", voltage_error(m, p.TR) - m.variable("vf"), p.VIMIN, p.VIMAX)
    vr = m.lag("vr", p.KA * m.lead_lag("lead", error, p.TC, p.TB), p.TA)
    rate_feedback(m, vr, p.KF, p.TF)
    _bridge(m, p, vr)


@model(
    "ESST1A",
    "exciter",
    "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
)
def esst1a(m: Blocks, p: Parameters) -> None:
    """Type ST1A. The stabiliser enters at the error, or after the amplifier if VOS is 2."""
    error = voltage_error(m, p.TR, stabilised=p.VOS != 2) - m.variable("vf")
    shaped = m.lead_lag("lead", m.limit("vi", error, p.VIMIN, p.VIMAX), p.TC, p.TB)
    va = m.lag("va", p.KA * m.lead_lag("lead1", shaped, p.TC1, p.TB1), p.TA, (p.VAMIN, p.VAMAX))
    demand = va + (p.VOS == 2) * m.signal("vs") - clip(p.KLR * (m.signal("ifd") - p.ILR), low=0.0)
    rate_feedback(m, demand, p.KF, p.TF)
    _bridge(m, p, demand)
