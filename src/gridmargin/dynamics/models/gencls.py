"""The classical machine: a constant voltage behind the RAW file's source impedance."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.machine_parts import Stator


@model("GENCLS", "machine", "H D")
def gencls(m: Blocks, p: Parameters) -> None:
    """`efd` is the voltage behind ZSORCE. An infinite bus with none gets a negligible one."""
    m.refuse((p.z_source == 0) & (p.H != 0), "the case gives the machine no source impedance")
    stator = Stator(m, p, p.z_source)
    emf = m.set_point("efd", 1.0)
    stator.close(1j * emf, p.z_source + 1e-10j * (p.z_source == 0), emf)
