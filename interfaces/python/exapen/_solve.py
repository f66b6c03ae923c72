"""The entry points for a `Problem`."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._arrays import vector
from ._errors import InvalidInput
from ._problem import Problem, translate
from ._ranks import Communicator, together
from ._results import Control, Counts, DerivativeReport, Mismatch, Option, Progress, Report, Status

Observer = Callable[[Progress], Control | str | None]
OptionValue = str | float | os.PathLike[str] | None


def solve(
    problem: Problem,
    start: ArrayLike | Report,
    *,
    multipliers: ArrayLike | None = None,
    observer: Observer | None = None,
    communicator: Communicator | None = None,
    **options: OptionValue,
) -> Report:
    """Solves `problem`. `describe_options` lists the options; None leaves one at its default.

    A report as `start`, or a point with `multipliers`, makes a warm start. `observer` is called at
    the start and after every iteration. Bad input raises an `Error`, and a callback's exception
    passes through. Once the solve has begun, either has the best point so far as `exapen_report`.
    Every other ending is a report with a status.

    >>> problem = Problem(objective=lambda x: x @ x, gradient=lambda x: 2 * x)
    >>> solve(problem, [1.0, 2.0], tol=1e-8).solved
    True
    """
    with together(communicator) as ranks:
        if isinstance(start, Report):
            multipliers = start.multipliers if multipliers is None else multipliers
            start = start.x
        x = vector("the start", start)
        y = None if multipliers is None else vector("`multipliers`", multipliers)
        settings = settings_of(options)
        if ranks is not None and problem.constraints and problem.constraint_count is None:
            # Finding it takes a call, which may communicate with a rank that has already failed.
            raise InvalidInput("with a communicator, the problem needs `constraint_count`")
        translated = translate(problem, x)
    watch = observer and _observing(observer)
    return _native.solve(report_of, translated, x, y, settings, watch, ranks)


def check_derivatives(problem: Problem, x: ArrayLike) -> DerivativeReport:
    """Compares the problem's derivatives at `x` with differences of its functions.

    >>> problem = Problem(objective=lambda x: x @ x, gradient=lambda x: x)
    >>> check_derivatives(problem, [3.0]).mismatches[0].callback
    'gradient'
    """
    point = vector("x", x)
    fields = _native.check_derivatives(translate(problem, point), point)
    fields.update(mismatches=[Mismatch(*entry) for entry in fields["mismatches"]])
    return DerivativeReport(**fields)


def describe_options() -> list[Option]:
    """Every option's name, meaning, default and kind."""
    return [Option(**fields) for fields in _native.describe_options()]


def settings_of(options: dict[str, OptionValue]) -> list[tuple[str, str | None]]:
    """The options as text, if the solver takes them."""
    settings = [(key, _text(value)) for key, value in options.items()]
    _native.check_options(settings)
    return settings


def report_of(fields: dict[str, Any]) -> Report:
    """The report with the compiled solver's fields."""
    fields.update(status=Status(fields["status"]), counts=Counts(**fields["counts"]))
    return Report(**fields)


def _text(value: object) -> str | None:
    if value is None:
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _observing(observer: Observer) -> Callable[[dict[str, Any]], str]:
    def observe(fields: dict[str, Any]) -> str:
        fields.update(counts=Counts(**fields["counts"]))
        answer = observer(Progress(**fields))
        if answer is not None and not (isinstance(answer, str) and answer in list(Control)):
            raise InvalidInput(f"an observer must return a Control or None, not {answer!r}")
        return str(answer or Control.CONTINUE)

    return observe
