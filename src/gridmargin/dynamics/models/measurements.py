"""Signals that devices measure at a bus."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, phase
from gridmargin.dynamics.model import Parameters, model

#: The filter on a bus's frequency and on the rate of its voltage, in seconds.
FILTER = 0.04


@model("BUS", "bus", "")
def bus(m: Blocks, p: Parameters) -> None:
    """The magnitude and the angle of each bus's voltage."""
    m.output("vm", abs(m.voltage()))
    m.output("va", phase(m.voltage()))


def frequency(m: Blocks, p: Parameters, name: str, used: Value, bus: Value = None) -> Value:
    """A bus's frequency deviation in per unit. It adds a state only where it is `used`."""
    return m.washout(name, m.signal("va", bus), used / p.w0, used * FILTER)


def coded_input(m: Blocks, p: Parameters, name: str, code: Value, bus: Value) -> Value:
    """A stabiliser's input: 1 speed deviation, 2 bus frequency, 3 electrical power,
    4 accelerating power, 5 bus voltage, 6 its rate; 0 for none."""
    m.refuse(~np.isin(code, range(7)), "an input code is not 0 to 6")
    vm, pe = m.signal("vm", bus), m.signal("pe")
    choices = [m.signal("speed"), 0.0, pe, m.signal("pm") - pe, vm]
    rates = frequency(m, p, f"{name}_frequency", code == 2, bus)
    rates = rates + m.washout(f"{name}_rate", vm, 1.0 * (code == 6), FILTER * (code == 6))
    return rates + sum((code == k) * choice for k, choice in enumerate(choices, 1))
