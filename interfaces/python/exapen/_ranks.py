"""Solves whose vectors are spread over several processes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Vector, gives_vector
from ._errors import InvalidInput, OtherRankError


@dataclass(frozen=True, kw_only=True)
class Communicator:
    """The processes that share a solve. Each owns a slice of x and of c, and a share of f."""

    rank: int
    size: int
    all_reduce: Callable[[Vector, Literal["sum", "max"]], ArrayLike]
    """(values, operation) -> their reduction, entry by entry, with the same bits on all ranks."""

    def __post_init__(self) -> None:
        if not 0 <= self.rank < self.size:
            raise InvalidInput(f"there is no rank {self.rank} among {self.size}")


@contextmanager
def together(communicator: Communicator | None) -> Iterator[dict[str, Any] | None]:
    """Gives the communicator's native form, and fails on every rank if the block fails on any."""
    if communicator is None:
        yield None
        return

    def reduction(operation: str) -> Callable[[Vector], Vector]:
        return lambda v: gives_vector("all_reduce", communicator.all_reduce, len(v))(v, operation)

    largest = reduction("max")
    try:
        yield dict(
            rank=communicator.rank, size=communicator.size, sum=reduction("sum"), max=largest
        )
    except BaseException:
        largest(np.ones(1))
        raise
    if largest(np.zeros(1))[0] > 0:
        raise OtherRankError("the input was refused on another rank")
