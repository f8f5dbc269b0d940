"""Gas turbines and their governors."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import clip, ratio, where
from gridmargin.dynamics.model import Parameters, model


@model("GAST", "governor", "R T1 T2 T3 AT KT VMAX VMIN Dturb")
def gast(m: Blocks, p: Parameters) -> None:
    """A valve and a combustor, with a limit on the exhaust temperature."""
    m.refuse(p.R == 0, "the droop R is 0")
    slip = m.signal("speed")
    allowed = p.AT + p.KT * (p.AT - m.variable("exhaust"))
    demand = m.limit("temperature", m.set_point("pref") - ratio(slip, p.R), high=allowed)
    fuel = m.lag("fuel", m.lag("valve", demand, p.T1, (p.VMIN, p.VMAX)), p.T2)
    m.lag("exhaust", fuel, p.T3)
    m.drive("pm", fuel - p.Dturb * slip)


@model(
    "GGOV1",
    "governor",
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc "
    "Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
)
def ggov1(m: Blocks, p: Parameters) -> None:
    """The general governor, in per unit of the turbine's rating Trate.

    The engine's delay is a second-order Padé approximant. The acceleration limiter, which the
    block diagram writes per time step, bounds the valve's rate.
    """
    m.refuse(p.Kturb == 0, "Kturb is 0")
    m.note(p.db != 0, "the dead band is left out")
    slip, scale = m.signal("speed"), p.mva / np.where(p.Trate > 0, p.Trate, p.mva)
    measured = m.lag("power", m.signal("pe") * scale, p.Tpelec)
    stroke, valve = m.variable("stroke"), m.variable("valve")
    droop = (p.Rselect == 1) * measured + (p.Rselect == -1) * valve + (p.Rselect == -2) * stroke
    bias = m.pi("load", m.initial("power", measured) - measured, 0.0, p.Kimw)
    m.require(bias)
    error = m.set_point("pref") + bias - slip - p.R * droop
    error = m.limit("error", error, p.minerr, p.maxerr)
    demand = m.pi("governor", error, p.Kpgov, p.Kigov, (p.Vmin, p.Vmax))
    demand = demand + m.washout("derivative", error, p.Kdgov, p.Tdgov * (p.Kdgov != 0))

    # The load limiter's integral tracks the stroke, so that it takes over without a jump.
    fuel = valve * (1 + (p.Flag == 1) * slip)
    heat = fuel * (1 + slip) ** np.minimum(p.Dm, 0)
    exhaust = m.lag("exhaust", m.lead_lag("shield", heat, p.Tsa, p.Tsb), p.Tfload)
    headroom = ratio(p.Ldref, p.Kturb) + p.Wfnl - exhaust
    allowed = p.Kpload * headroom + m.lag("limiter", stroke, ratio(p.Kpload, p.Kiload))
    demand = m.limit("load limiter", demand, high=where(p.Kpload > 0, allowed, np.inf))
    m.define("stroke", m.limit("stroke", demand, p.Vmin, p.Vmax))

    room = p.Ka * (p.Aset - m.washout("acceleration", slip, 1.0 * (p.Ta > 0), p.Ta))
    fastest, servo = (
        where(p.Ka > 0, clip(room, p.Rclose, p.Ropen), p.Ropen),
        np.where(p.Tact, p.Tact, 1.0),
    )
    m.integrate(
        "valve", p.Tact, servo * m.limit("valve rate", (stroke - valve) / servo, p.Rclose, fastest)
    )
    half, twelfth = p.Teng / 2, p.Teng**2 / 12
    burnt = m.transfer(
        "engine", p.Kturb * (fuel - p.Wfnl), [1.0, -half, twelfth], [1.0, half, twelfth]
    )
    power = m.lead_lag("turbine", burnt, p.Tc, p.Tb) - np.maximum(p.Dm, 0) * slip
    m.drive("pm", power / scale)
