"""Approximate inverses of J diag(d) J^T + diag(e)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, SupportsIndex

from numpy.typing import ArrayLike

from ._arrays import Vector, gives_vector, indices


class Preconditioner(Protocol):
    """A symmetric positive definite approximation of the inverse of J diag(d) J^T + diag(e)."""

    def update(self, x: Vector, d: Vector, e: Vector, /) -> object:
        """Announces J = J(x) and the diagonals, which are finite and non-negative."""

    def apply(self, r: Vector, /) -> ArrayLike:
        """Applies the approximation: one fixed linear map between two updates."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StateControlPreconditioner:
    """A preconditioner for J = [A B] from solves with the square block A. It leaves B out.

    The solves may approximate, but must be linear in r and each other's transposes.
    """

    states: Iterable[SupportsIndex]
    """The indices into x of A's columns, one for each constraint."""
    state_solve: Callable[[Vector, Vector], ArrayLike]
    """(x, r) -> A^-1 r, from the order of the constraints to that of the states."""
    adjoint_solve: Callable[[Vector, Vector], ArrayLike]
    """(x, r) -> A^-T r."""

    def __post_init__(self) -> None:
        # A generator would be empty in a second solve.
        if isinstance(self.states, Iterator):
            object.__setattr__(self, "states", tuple(self.states))


def translate_preconditioner(
    given: Preconditioner | StateControlPreconditioner | None, m: int
) -> dict[str, Any] | None:
    """The fields that the compiled solver reads. It checks the states' number and range."""
    if given is None:
        return None
    if isinstance(given, StateControlPreconditioner):
        return dict(
            states=indices("`preconditioner.states`", given.states),
            state_solve=gives_vector("preconditioner.state_solve", given.state_solve, m),
            adjoint_solve=gives_vector("preconditioner.adjoint_solve", given.adjoint_solve, m),
        )
    return dict(update=given.update, apply=gives_vector("preconditioner.apply", given.apply, m))
