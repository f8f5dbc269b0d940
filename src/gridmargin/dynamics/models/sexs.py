"""The simplified exciters."""

from gridmargin.dynamics.blocks import Blocks
from gridmargin.dynamics.dual import Value, plain, where
from gridmargin.dynamics.model import Parameters, model
from gridmargin.dynamics.models.exciter_parts import voltage_error


def _regulator(m: Blocks, p: Parameters) -> Value:
    reduced = m.lead_lag("lead", voltage_error(m), p.TA_TB * p.TB, p.TB)
    return m.lag("vr", p.K * reduced, p.TE, (p.EMIN, p.EMAX))


@model("SEXS", "exciter", "TA_TB TB K TE EMIN EMAX")
def sexs(m: Blocks, p: Parameters) -> None:
    """Gain reduction and one lag."""
    m.drive("efd", _regulator(m, p))


@model("SCRX", "exciter", "TA_TB TB K TE EMIN EMAX CSWITCH RC_RFD")
def scrx(m: Blocks, p: Parameters) -> None:
    """As SEXS, fed from the terminal if CSWITCH is 0, with a crowbar for negative field current."""
    efd, ifd = _regulator(m, p) * where(p.CSWITCH == 0, m.signal("vt"), 1.0), m.signal("ifd")
    m.drive("efd", where((plain(ifd) < 0) & (p.RC_RFD > 0), -p.RC_RFD * ifd, efd))
