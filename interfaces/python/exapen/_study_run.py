"""One run of a scaling study, as a script: `python _study_run.py TASK SIZE`."""

import os
import pickle
import sys
import traceback
from pathlib import Path

# In a run's environment, so that a module that starts a study on import cannot do so without end.
IS_RUN = "EXAPEN_STUDY_RUN"


def run(task: Path, size: int) -> None:
    """Prints the record of one solve."""
    with task.open("rb") as file:
        # The study's module path comes first, as it says where Exapen and the user's modules are.
        sys.path[:], sys.argv[:], settings = pickle.load(file)
        make_problem = pickle.load(file)
    import exapen

    made = make_problem(size)
    if not (isinstance(made, tuple) and len(made) == 2 and isinstance(made[0], exapen.Problem)):
        found = type(made).__name__
        raise exapen.InvalidInput(f"`make_problem` must return (problem, start), not this {found}")
    exapen.solve(*made, **(settings | {"json": True}))


def describe(error: Exception) -> str:
    """The exception in one line, with the last place outside this package that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    places = [f" (in {frame.name}, line {frame.lineno})" for frame in outside[-1:]]
    return " ".join(f"{type(error).__name__}: {error}{''.join(places)}".split())


def main() -> int:
    os.environ[IS_RUN] = "1"
    try:
        run(Path(sys.argv[1]), int(sys.argv[2]))
    except Exception as error:
        print(f"\nerror: {describe(error)}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
