"""The IEEE static load: ZIP, exponential, or any mix, with a term for frequency."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import plain
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.measurements import frequency


@model("IEELAL IEELAR IEELBL", "load", "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6")
def ieel(m: Blocks, p: Parameters) -> None:
    """P ∝ (a1 vⁿ¹ + a2 vⁿ² + a3 vⁿ³)(1 + a7 Δf), and Q likewise, through the operating point."""
    v, df = m.signal("vm"), frequency(m, p, "frequency", (p.a7 != 0) | (p.a8 != 0))
    active = p.a1 * v**p.n1 + p.a2 * v**p.n2 + p.a3 * v**p.n3
    reactive = p.a4 * v**p.n4 + p.a5 * v**p.n5 + p.a6 * v**p.n6
    m.refuse((plain(active) == 0) | (plain(reactive) == 0), "the coefficients add up to 0")
    active = p.power.real * active / m.initial("p", active) * (1 + p.a7 * df)
    reactive = p.power.imag * reactive / m.initial("q", reactive) * (1 + p.a8 * df)
    m.inject(((active + 1j * reactive) / m.voltage()).conj())
