"""The MATLAB functions and MATPOWER column names that a case file may use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridmargin.base.arrays import Array


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


#: What each idx_* function returns, in the order that it returns it.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]
    ),
}

CONSTANTS: dict[str, float | bool] = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "eps": float(np.finfo(float).eps),
    "true": True,
    "false": False,
}

#: Functions of one matrix.
FUNCTIONS: dict[str, Callable[[Array], Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "isinf": np.isinf,
    "isnan": np.isnan,
    "isempty": lambda x: x.size == 0,
    "numel": lambda x: float(x.size),
    "length": lambda x: float(max(x.shape) if x.size else 0),
    "sum": lambda x: x.sum() if 1 in x.shape else x.sum(axis=0),
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}

#: Operators, applied element by element, with their precedence.
OPERATORS: dict[str, tuple[int, Callable[[Array, Array], Array]]] = {
    "||": (1, np.logical_or),
    "&&": (2, np.logical_and),
    "|": (3, np.logical_or),
    "&": (4, np.logical_and),
    "==": (5, np.equal),
    "~=": (5, np.not_equal),
    "!=": (5, np.not_equal),
    "<": (5, np.less),
    "<=": (5, np.less_equal),
    ">": (5, np.greater),
    ">=": (5, np.greater_equal),
    "+": (7, np.add),
    "-": (7, np.subtract),
    "*": (8, np.multiply),
    ".*": (8, np.multiply),
    "/": (8, np.divide),
    "./": (8, np.divide),
    "^": (10, np.power),
    ".^": (10, np.power),
}
RANGE_PRECEDENCE, UNARY_PRECEDENCE = 6, 9
