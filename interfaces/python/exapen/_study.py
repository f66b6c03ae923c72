"""Scaling studies, with the table, files and plots of `exapen-bench scale`."""

import json
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _native, _study_run
from ._errors import InvalidInput
from ._problem import Problem
from ._solve import _text


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The results of `scaling_study`. Printing it gives a table."""

    rows: list[dict[str, Any]] = field(repr=False)
    """Each case's medians, as in `summary.json`. One that failed has a `status` and a `message`."""
    growth: list[dict[str, Any]]
    """For each number of `threads`, the exponents of `seconds`, `memory` and `products`."""
    output: Path
    """The folder with the CSV, JSON and SVG files."""
    solved: bool
    """Whether every case ran and was solved."""
    summary: str = field(repr=False)

    def __str__(self) -> str:
        return self.summary


def scaling_study(
    make_problem: Callable[[int], tuple[Problem, ArrayLike]],
    sizes: Iterable[int],
    *,
    threads: int | Iterable[int] = 1,
    weak: bool = False,
    dimension: int = 1,
    repeats: int = 3,
    time_limit: float = 600.0,
    output: str | os.PathLike[str] = "bench-results",
    name: str | None = None,
    **options: str | float | os.PathLike[str] | None,
) -> Study:
    """Solves a problem at several sizes and numbers of threads, and writes tables and plots.

    `make_problem(size)` returns a problem and its start, and `options` are those of `solve`. Each
    run is a fresh Python process, so its peak memory and its threads are its own. `make_problem`
    gets there by `cloudpickle`: it may be a closure, or come from a notebook. A run that raises,
    crashes or passes `time_limit` seconds becomes a row, and the study goes on.

    With `weak`, each size is that of one thread, for a problem whose variables grow as the size to
    the power `dimension`. The files replace those of an earlier study in the folder `output`.
    Ctrl-C writes them for the finished runs, which its exception has as `exapen_study`.
    """
    if _study_run.IS_RUN in os.environ:
        raise InvalidInput(
            "a run of a study started another study: if a module does so on import, put the call "
            'under `if __name__ == "__main__":`'
        )
    if not callable(make_problem):
        raise InvalidInput(f"`make_problem` must be a function of the size, not {make_problem!r}")
    if not (isinstance(time_limit, Real) and time_limit > 0):
        raise InvalidInput(f"`time_limit` must be a positive number, not {time_limit!r}")
    if not isinstance(output, str | os.PathLike):
        raise InvalidInput(f"`output` must be the path of a folder, not {output!r}")
    if dimension != 1 and not weak:
        raise InvalidInput("`dimension` is for a study with `weak=True`")
    settings = {key: text for key, value in options.items() if (text := _text(value)) is not None}
    counts, folder = _counts("threads", threads), Path(output).absolute()
    _native.check_options(
        [(key, settings.get(key)) for key in options] + [("threads", str(max(counts)))]
    )
    plan = {
        "name": str(name or getattr(make_problem, "__name__", "problem")),
        "configuration": " ".join(f"{key}={text}" for key, text in settings.items()),
        "sizes": _counts("sizes", sizes),
        "threads": counts,
        "weak_dimension": _count("dimension", dimension) if weak else None,
        "repeats": _count("repeats", repeats),
        "time_limit": time_limit,
        "output": folder,
        "program": sys.executable,
    }
    with tempfile.TemporaryDirectory(prefix="exapen-") as scratch:
        task = Path(scratch, "task")
        _write_task(task, make_problem, settings)
        # -P keeps this package's own folder off the module path.
        arguments = ["-P", _study_run.__file__, str(task)]
        table, text, interruption = _native.run_study(plan | {"arguments": arguments})
    summary = json.loads(text)
    rows = summary["rows"]
    solved = interruption is None and all(row["status"] == "solved" for row in rows)
    study = Study(rows=rows, growth=summary["growth"], output=folder, solved=solved, summary=table)
    if interruption is not None:
        vars(interruption)["exapen_study"] = study
        raise interruption
    return study


def _write_task(path: Path, make_problem: object, settings: dict[str, str]) -> None:
    """Writes what `_study_run` reads."""
    import cloudpickle

    with path.open("wb") as file:
        pickle.dump((sys.path, sys.argv, settings), file)
        try:
            cloudpickle.dump(make_problem, file)
        except (pickle.PicklingError, AttributeError, TypeError, ValueError) as error:
            raise InvalidInput(
                f"`make_problem` cannot be sent to another process: {error}. "
                "Let it make that object itself."
            ) from error


def _count(name: str, value: object) -> int:
    if not (isinstance(value, Integral) and 1 <= int(value) < 2**32):
        raise InvalidInput(f"`{name}` takes whole numbers from 1 to 2^32 - 1, not {value!r}")
    return int(value)


def _counts(name: str, values: object) -> list[int]:
    if not isinstance(values, Iterable) or isinstance(values, str):
        values = [values]
    if not (counts := [_count(name, value) for value in values]):
        raise InvalidInput(f"`{name}` is empty")
    return counts
