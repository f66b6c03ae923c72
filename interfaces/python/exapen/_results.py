"""What a solve reports."""

from dataclasses import dataclass, field
from enum import StrEnum

from ._arrays import Vector


class Status(StrEnum):
    """How a solve ended. Each equals its name as a string."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration-limit"
    EVALUATION_LIMIT = "evaluation-limit"
    TIME_LIMIT = "time-limit"
    STOPPED = "stopped"
    PRECISION_LIMIT = "precision-limit"
    FAILED = "failed"
    """Only in the `exapen_report` of an exception."""


class Control(StrEnum):
    """An observer's answer. None is `CONTINUE`."""

    CONTINUE = "continue"
    CHECKPOINT = "checkpoint"
    STOP = "stop"


@dataclass(frozen=True, kw_only=True)
class Counts:
    """How often each kind of work was done. `products` counts J v and J^T w together."""

    evaluations: int
    gradients: int
    products: int
    hessian_products: int
    krylov_iterations: int
    factorizations: int
    state_solves: int = 0
    """Calls of `state_solve` and `adjoint_solve` together."""
    metric_solves: int = 0
    preconditioner_applications: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class _Point:
    x: Vector
    multipliers: Vector
    """y, with L = f + y^T c: at most 0 at an active c_lo, and at least 0 at an active c_hi."""
    objective: float
    """f(x) + r(x)."""
    primal_residual: float
    """The largest violation of a constraint, as it is compared with `tol`."""
    dual_residual: float
    """The largest error in stationarity or complementarity, as it is compared with `tol`."""
    counts: Counts
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress(_Point):
    """The state after an iteration; 0 is the start. A parameter that the method lacks is 0."""

    iteration: int
    penalty: float
    regularization: float
    barrier: float
    step_length: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Report(_Point):
    """The solution, or else the best point that was found. Printing it gives a summary."""

    status: Status
    bound_multipliers: Vector
    """z, with grad f + J^T y + z = 0, and the signs of `multipliers`."""
    iterations: int
    callback_seconds: float
    preconditioner: str
    """The one in use at the end, for people to read."""
    steps: str = "none"
    """The kind of step at the end, and why if it is a fallback. Likewise for people."""
    summary: str = field(repr=False)

    @property
    def solved(self) -> bool:
        """Whether both residuals are at most `tol`."""
        return self.status is Status.SOLVED

    def __str__(self) -> str:
        return self.summary


@dataclass(frozen=True)
class Mismatch:
    """A wrong entry of a derivative. The gradient has only row 0."""

    callback: str
    row: int
    column: int
    found: float
    expected: float


@dataclass(frozen=True, kw_only=True)
class DerivativeReport:
    """The callbacks that were checked, and one wrong entry for each that has any."""

    checked: list[str]
    mismatches: list[Mismatch]
    summary: str = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether no entry was found wrong."""
        return not self.mismatches

    def __str__(self) -> str:
        return self.summary


@dataclass(frozen=True, kw_only=True)
class Option:
    """An option of `solve`. `choices` is empty unless it takes one of several words."""

    name: str
    doc: str
    default: str
    kind: str
    choices: tuple[str, ...]
