"""Salient-pole machines, with one winding on the q axis."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.machine_parts import Stator, d_axis

_FIELDS = "Td0p Td0pp Tq0pp H D Xd Xq Xdp Xdpp Xl S10 S12"


@model("GENSAL", "machine", _FIELDS)
def gensal(m: Blocks, p: Parameters) -> None:
    """With quadratic saturation on the d axis alone, by E′q."""
    _salient_pole(m, p, exponential=False)


@model("GENSAE", "machine", _FIELDS)
def gensae(m: Blocks, p: Parameters) -> None:
    """With exponential saturation on both axes, by |ψ″|."""
    _salient_pole(m, p, exponential=True)


def _salient_pole(m: Blocks, p: Parameters, exponential: bool) -> None:
    stator = Stator(m, p, p.z_source.real + 1j * p.Xq)
    eqp, psi_d, field = d_axis(m, p, stator)
    steady = (p.Xq - p.Xdpp) * stator.i.imag
    emf = m.variable("psi_q", steady) + 1j * psi_d
    if exponential:
        saturation = m.exponential(abs(emf), p.S10, p.S12)
        field = field + saturation * psi_d
        steady = steady - saturation * emf.real * (p.Xq - p.Xl) / (p.Xd - p.Xl)
    else:
        field = field + m.quadratic(eqp, 1.0, p.S10, 1.2, p.S12) * eqp
    m.lag("psi_q", steady, p.Tq0pp)
    m.equation("eqp", p.Td0p, m.set_point("efd", field) - field)
    stator.close(emf, p.z_source.real + 1j * p.Xdpp, field)
