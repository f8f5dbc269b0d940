"""A third-order induction motor: the single-cage form of PSS/E's CIM5."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import ratio
from gridmargin.dynamics.model import Parameters, model


@model(
    "CIM5AL CIM5AR CIM5BL",
    "load",
    "IT RA XA XM R1 X1 R2 X2 E1 SE1 E2 SE2 MBASE PMULT H VI TI TB D TNOM",
)
def cim5(m: Blocks, p: Parameters) -> None:
    """It draws the load's active power. Its load torque goes with the speed to the power D."""
    m.refuse((p.R2 != 0) | (p.X2 != 0), "a second cage is not modelled")
    m.refuse((p.R1 <= 0) | (p.XM <= 0) | (p.power.real >= 0), "R1, XM and the load must be above 0")
    m.refuse((p.MBASE <= 0) & (p.PMULT <= 0), "MBASE or PMULT must give the motor's size")
    m.note(p.SE1 * p.SE2 != 0, "saturation is left out")
    size = np.where(p.MBASE > 0, p.MBASE / p.mva, -p.PMULT * p.power.real)
    v, open_circuit = m.voltage(), p.XA + p.XM
    transient = p.XA + ratio(p.XM * p.X1, p.XM + p.X1)
    t0 = ratio(p.XM + p.X1, p.w0 * p.R1)
    emf = m.variable("e_re", 0.9 * v.real) + 1j * m.variable("e_im", 0.9 * v.imag)
    slip, drawn = m.variable("slip"), (v - emf) / (p.RA + 1j * transient)
    change = -emf + 1j * (open_circuit - transient) * drawn - 1j * p.w0 * t0 * slip * emf
    m.equation("e_re", t0, change.real)
    m.equation("e_im", t0, change.imag)
    load = m.variable("load torque") * (1 - slip) ** p.D
    m.equation("slip", 2 * p.H, load - (emf * drawn.conj()).real)
    m.inject(-size * drawn)
    m.require(size * (v * drawn.conj()).real + p.power.real)
