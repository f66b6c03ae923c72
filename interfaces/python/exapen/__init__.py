"""Matrix-free nonlinear constrained optimization.

    minimize f(x) + r(x)   subject to   c_lo <= c(x) <= c_hi,   x_lo <= x <= x_hi

Describe a `Problem` and `solve` it, or give `scipy_method` to `scipy.optimize.minimize`.
"""

from . import _native
from ._errors import (
    CheckpointError,
    Error,
    EvaluationError,
    InvalidInput,
    OtherRankError,
    Stop,
    Undefined,
)
from ._krylov import KrylovResult, cg, minres_qlp
from ._multistart import MultistartReport, multistart
from ._native import ReadyRegularizer
from ._preconditioners import Preconditioner, StateControlPreconditioner
from ._problem import Problem
from ._prox import ProxPoint, norm_penalty_prox
from ._ranks import Communicator
from ._regularizers import Regularizer, box_indicator, elastic_net, group_norm, l1_norm
from ._results import Control, Counts, DerivativeReport, Mismatch, Option, Progress, Report, Status
from ._scipy import scipy_method
from ._solve import check_derivatives, describe_options, solve
from ._study import Study, scaling_study

__version__ = _native.VERSION

__all__ = [
    "CheckpointError",
    "Communicator",
    "Control",
    "Counts",
    "DerivativeReport",
    "Error",
    "EvaluationError",
    "InvalidInput",
    "KrylovResult",
    "Mismatch",
    "MultistartReport",
    "Option",
    "OtherRankError",
    "Preconditioner",
    "Problem",
    "Progress",
    "ProxPoint",
    "ReadyRegularizer",
    "Regularizer",
    "Report",
    "StateControlPreconditioner",
    "Status",
    "Stop",
    "Study",
    "Undefined",
    "box_indicator",
    "cg",
    "check_derivatives",
    "describe_options",
    "elastic_net",
    "group_norm",
    "l1_norm",
    "minres_qlp",
    "multistart",
    "norm_penalty_prox",
    "scaling_study",
    "scipy_method",
    "solve",
]
