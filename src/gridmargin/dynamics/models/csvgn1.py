"""A static VAr compensator, which takes the place of a generator."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.model import Parameters, model


@model("CSVGN1", "compensator", "K T1 T2 T3 T4 T5 RMIN VMAX VMIN CBASE")
def csvgn1(m: Blocks, p: Parameters) -> None:
    """A fixed capacitor of CBASE Mvar, and a controlled reactor of the generator's MBASE."""
    vm = m.signal("vm")
    error = m.lead_lag("lead1", p.K * (vm - m.set_point("vref", vm)), p.T1, p.T3)
    demand = m.limit("demand", m.lead_lag("lead2", error, p.T2, p.T4), p.VMIN, p.VMAX)
    susceptance = p.CBASE / p.mva - m.lag("reactor", demand, p.T5, (p.RMIN / p.mva, 1.0))
    m.inject(-1j * susceptance * m.voltage())
    m.require(susceptance * vm * vm - p.power.imag)
