"""Many solves of one problem from seeded random starts."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Vector, spread, vector
from ._errors import Error, InvalidInput
from ._problem import Problem, translate
from ._results import Report
from ._solve import OptionValue, report_of, settings_of


@dataclass(frozen=True, kw_only=True, eq=False)
class MultistartReport:
    """What became of every start."""

    starts: Vector
    """A row for each start, from which `solve` repeats that run."""
    runs: list[Report | Error]
    """Each start's report, or the error that ended it, such as an `EvaluationError`."""
    best: Report | None
    """The solved run with the lowest objective, if any was solved."""


def multistart(
    problem: Problem | Callable[[], Problem],
    starts: int,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    seed: int = 0,
    threads: int = 1,
    **options: OptionValue,
) -> MultistartReport:
    """Solves `problem` from `starts` points, drawn uniformly between `lower` and `upper`.

    Those must be finite, and one of them may be a single number. Each start depends only on `seed`
    and its index. `options` are those of `solve`, and the limits apply to each run. `threads`
    solves run at a time, or with 0 one for each core. If the callbacks then share a cache, give a
    function that makes a fresh problem for each start. Bad input and a callback's exception end all
    runs.

    >>> wells = Problem(
    ...     objective=lambda x: x**4 - 2 * x**2 + x, gradient=lambda x: 4 * x**3 - 4 * x + 1
    ... )
    >>> multistart(wells, 10, [-2], [2]).best.x.round(2)
    array([-1.11])
    """
    sizes = len(vector("`lower`", lower)), len(vector("`upper`", upper))
    n = sizes[1] if sizes[0] == 1 else sizes[0]
    corners = spread("`lower`", lower, n), spread("`upper`", upper, n)

    def make(start: Vector) -> dict[str, Any]:
        made = problem() if callable(problem) else problem
        if not isinstance(made, Problem):
            raise InvalidInput(f"`problem` must be or return a Problem, not {type(made).__name__}")
        return translate(made, start)

    count, settings = _whole("starts", starts), settings_of(dict(options, threads=threads))
    found = _native.multistart(make, count, corners, _whole("seed", seed), settings)
    runs: list[Any] = [run if isinstance(run, Error) else report_of(run) for run in found["runs"]]
    best = None if found["best"] is None else runs[found["best"]]
    return MultistartReport(starts=found["starts"].reshape(count, n), runs=runs, best=best)


def _whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < 2**64:
        raise InvalidInput(f"`{name}` must be a whole number from 0 to 2**64 - 1, not {value!r}")
    return int(value)
