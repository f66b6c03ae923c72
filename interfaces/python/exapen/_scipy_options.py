"""The options of SciPy's own methods, as options of `solve`."""

import math
import warnings
from typing import Any

from ._errors import InvalidInput
from ._solve import describe_options

# SciPy's names for whole numbers. Of two for the same option, the later one wins.
COUNTS = {
    "maxiter": "max_iterations",
    "maxfun": "max_evaluations",
    "maxfev": "max_evaluations",
    "maxcor": "memory",
}

# Either takes the place of `tol`, as in SciPy, and the later one wins. 0 turns a test off there.
TOLERANCES = ("ftol", "gtol")

# The keywords of `solve` that are no options.
KEYWORDS = ("multipliers", "communicator")


def translate_options(given: dict[str, Any]) -> tuple[dict[str, Any], int | None]:
    """The keywords for `solve`, and the limit on calls of the objective."""
    from scipy.optimize import OptimizeWarning

    rest = {key: value for key, value in given.items() if value is not None}
    own = [*(option.name for option in describe_options()), *KEYWORDS]
    options = {key: rest.pop(key) for key in own if key in rest}
    limits_calls = "maxfev" in rest or "maxfun" in rest
    for theirs, ours in COUNTS.items():
        if theirs in rest:
            options[ours] = _count(theirs, rest.pop(theirs))
    for name in TOLERANCES:
        if (tolerance := _number(name, rest.pop(name, 0))) > 0:
            options["tol"] = tolerance
    level = rest.pop("disp", options.get("verbose"))
    if level is not None:
        options["verbose"] = level if isinstance(level, str) else bool(level > 0)
    if rest:
        names = ", ".join(f"`{name}`" for name in rest)
        warnings.warn(f"unknown options are ignored: {names}", OptimizeWarning, stacklevel=4)
    return options, options["max_evaluations"] if limits_calls else None


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not number >= 0:
        raise InvalidInput(f"option `{name}` takes a number from 0 up, not {value!r}")
    return number


def _count(name: str, value: Any) -> int:
    """SciPy takes 1e4 and infinity too."""
    return int(min(_number(name, value), 2**31 - 1))
