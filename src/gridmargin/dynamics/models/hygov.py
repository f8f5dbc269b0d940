"""A hydro turbine with an inelastic water column, and its governor."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import ratio
from gridmargin.dynamics.model import Parameters, model


@model("HYGOV", "governor", "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL")
def hygov(m: Blocks, p: Parameters) -> None:
    """The gate demand is (1 + s Tr) / (s r Tr) of the filtered error, limited in rate."""
    m.refuse(p.r * p.Tr * p.At == 0, "r, Tr and At must not be 0")
    slip, opening = m.signal("speed"), ratio(m.signal("pm"), p.At) + p.qNL
    demand = m.variable("demand", opening)
    error = m.set_point("pref", p.R * opening) - slip - p.R * demand
    filtered = m.lag("filter", error, p.Tf)
    # With a filter, the error's derivative is known and the whole rate can be limited.
    rate = ratio(filtered + p.Tr * ratio(error - filtered, p.Tf), p.r * p.Tr)
    rate = m.limit("gate rate", rate, -p.VELM, p.VELM)
    m.variable("integral", opening)
    integral = m.integrate("integral", 1.0, rate, (p.GMIN, p.GMAX))
    m.define("demand", integral + (p.Tf == 0) * ratio(filtered, p.r))
    gate, flow = m.lag("gate", demand, p.Tg), m.variable("flow", opening)
    head = (flow / gate) ** 2
    m.integrate("flow", p.Tw, 1 - head)
    m.drive("pm", p.At * head * (flow - p.qNL) - p.Dturb * gate * slip)
