"""Round-rotor machines, with two windings on each axis and saturation on |ψ″|."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.machine_parts import Stator, d_axis

_FIELDS = "Td0p Td0pp Tq0p Tq0pp H D Xd Xq Xdp Xqp Xdpp Xl S10 S12"


@model("GENROU", "machine", _FIELDS)
def genrou(m: Blocks, p: Parameters) -> None:
    """With quadratic saturation."""
    _round_rotor(m, p, exponential=False)


@model("GENROE", "machine", _FIELDS)
def genroe(m: Blocks, p: Parameters) -> None:
    """With exponential saturation."""
    _round_rotor(m, p, exponential=True)


def _round_rotor(m: Blocks, p: Parameters, exponential: bool) -> None:
    m.refuse(p.Xqp <= p.Xl, "it needs X′q > Xl")
    stator = Stator(m, p, p.z_source.real + 1j * p.Xq)
    _, psi_d, field = d_axis(m, p, stator)
    i_q = stator.i.imag
    edp = m.variable("edp", (p.Xq - p.Xqp) * i_q)
    steady = edp + (p.Xqp - p.Xl) * i_q
    damper = m.lag("psi_kq", steady, p.Tq0pp)
    share = (p.Xqp - p.Xdpp) / (p.Xqp - p.Xl)
    psi_q = edp + share * (damper - edp)

    emf = psi_q + 1j * psi_d
    if exponential:
        saturation = m.exponential(abs(emf), p.S10, p.S12)
    else:
        saturation = m.quadratic(abs(emf), 1.0, p.S10, 1.2, p.S12)
    field = field + saturation * psi_d
    q_winding = edp - (p.Xq - p.Xqp) * (i_q - share / (p.Xqp - p.Xl) * (steady - damper))
    m.equation("eqp", p.Td0p, m.set_point("efd", field) - field)
    m.equation("edp", p.Tq0p, -q_winding - saturation * psi_q * (p.Xq - p.Xl) / (p.Xd - p.Xl))
    stator.close(emf, p.z_source.real + 1j * p.Xdpp, field)
