"""What all synchronous machines share: the stator, the swing equation and the signals."""

import numpy as np

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, plain, turn, where
from gridmargin.dynamics.model import Parameters


class Stator:
    """The terminal voltage `v` and current `i` in the rotor's frame, as d + jq.

    As in PSS/E, the stator has no dynamics and its voltages do not depend on the speed.
    `z_q` is the impedance behind which the q axis lies, which gives the first guess of the angle.
    """

    def __init__(self, m: Blocks, p: Parameters, z_q: Value) -> None:
        self._m, self._p = m, p
        bus = m.voltage() / p.step_up_ratio
        start = np.conj(p.power / plain(bus))
        angle = m.set_point("angle", np.angle(plain(bus) + (z_q + p.z_step_up) * start))
        to_rotor = 1j * turn(-angle)
        start = start * plain(to_rotor)
        self.i = m.set_point("id", start.real) + 1j * m.set_point("iq", start.imag)
        self.v = bus * to_rotor + p.z_step_up * self.i
        m.inject(self.i / to_rotor / p.step_up_ratio)
        lacking = bus * to_rotor * self.i.conj() - p.power
        m.require(lacking.real)
        m.require(lacking.imag)

    def close(self, emf: Value, impedance: Value, field_current: Value) -> None:
        """Join the rotor's `emf` behind `impedance` to the terminal, and let the rotor swing.

        2H dω/dt = (Pm − D Δω) / ω − Te, or without the division for the form "torque".
        A machine with H = 0 is an infinite bus: its angle and speed are fixed.
        """
        m, p = self._m, self._p
        lacking, power = emf - impedance * self.i - self.v, self.v * self.i.conj()
        m.equation("id", 0.0, lacking.imag)
        m.equation("iq", 0.0, lacking.real)
        torque = (emf * self.i.conj()).real
        slip, angle = m.set_point("speed"), m.signal("angle")
        drive = (m.set_point("pm", torque) - p.D * slip) / (1 + p.by_power * slip)
        net = drive - torque + m.signal("torque")
        swings = (p.H != 0) | m.starting
        m.equation("speed", 2 * p.H, where(swings, net, -slip))
        m.equation(
            "angle", (p.H != 0) / p.w0, where(swings, slip, m.initial("angle", angle) - angle)
        )
        outputs = {"vt": abs(self.v), "vd": self.v.real, "vq": self.v.imag, "ifd": field_current}
        for name, value in (outputs | {"pe": power.real, "qe": power.imag}).items():
            m.output(name, value)


def d_axis(m: Blocks, p: Parameters, stator: Stator) -> tuple[Value, Value, Value]:
    """(E′q, ψ″d, the field current without saturation), given the field and one damper winding."""
    m.refuse((p.Xd < p.Xdp) | (p.Xdp < p.Xdpp) | (p.Xdpp <= 0), "it needs Xd ≥ X′d ≥ X″d > 0")
    m.refuse(p.Xdp <= p.Xl, "it needs X′d > Xl")
    i_d = stator.i.real
    eqp = m.variable("eqp", stator.v.imag + p.Xdp * i_d)
    steady = eqp - (p.Xdp - p.Xl) * i_d
    damper = m.lag("psi_kd", steady, p.Td0pp)
    share = (p.Xdp - p.Xdpp) / (p.Xdp - p.Xl)
    field = eqp + (p.Xd - p.Xdp) * (i_d + share / (p.Xdp - p.Xl) * (steady - damper))
    return eqp, eqp + share * (damper - eqp), field
