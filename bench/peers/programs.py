"""Finds and builds the programs that compare.py runs."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()

OPTIMIZERS = ["ipopt", "pounce", "rol", "tao"]
NAMES = {"ipopt": "Ipopt", "pounce": "POUNCE", "rol": "ROL", "tao": "TAO", "ksp": "PETSc"}
MODULES = {"ipopt": "cyipopt", "pounce": "pounce"}
# These let the compiler vectorize the drivers' sums, as Exapen's are.
REORDERING = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
FLAGS = ["-O3", "-march=native", "-DNDEBUG", *REORDERING]
TEUCHOS = ["core", "parameterlist", "numerics", "comm"]


def output_of(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def build_bench() -> Path:
    build = ["cargo", "build", "--release", "--package", "exapen-bench"]
    subprocess.run(build, cwd=ROOT, env=os.environ | {"CARGO_TARGET_DIR": str(TARGET)}, check=True)
    return TARGET / "release" / "exapen-bench"


def build_driver(peer: str) -> Path:
    """Compiles a driver, unless it is newer than its sources and this file."""
    source = HERE / ("rol.cpp" if peer == "rol" else f"{peer}.c")
    program = TARGET / "peers" / peer
    changed = max(path.stat().st_mtime for path in [source, Path(__file__), *HERE.glob("*.h")])
    if program.exists() and program.stat().st_mtime > changed:
        return program
    if peer == "rol":
        compiler = "mpicxx"
        libraries = ["-I/usr/include/trilinos", *(f"-ltrilinos_teuchos{part}" for part in TEUCHOS)]
    else:
        compiler = "mpicc"
        libraries = output_of("pkg-config", "--cflags", "--libs", "PETSc").split()
    print(f"building {source.name}", file=sys.stderr)
    program.parent.mkdir(parents=True, exist_ok=True)
    output_of(compiler, *FLAGS, str(source), "-o", str(program), *libraries, "-lm")
    return program


def blas_note(name: str, program: Path) -> str:
    """PETSc's vector operations are those of its BLAS, so a result must say which that was."""
    try:
        libraries = output_of("ldd", str(program))
    except (OSError, subprocess.CalledProcessError):
        return f"The BLAS of {name} is unknown."
    if tuned := re.search("openblas|mkl|blis|atlas|armpl", libraries):
        return f"The BLAS of {name} is {tuned[0]}."
    return f"WARNING: {name} seems to use the reference BLAS, which slows it. Install OpenBLAS."


def find(peers: list[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The commands of the installed peers, which take the size last, and notes for the reader."""
    commands, notes = {}, []
    for peer in peers:
        name = NAMES[peer]
        if peer in MODULES:
            if importlib.util.find_spec(MODULES[peer]):
                commands[name] = [sys.executable, str(HERE / "interior_point.py"), peer, "--grid"]
            else:
                notes.append(f"{name} is left out: this Python has no module {MODULES[peer]}.")
            continue
        try:
            program = build_driver(peer)
        except (OSError, subprocess.CalledProcessError) as error:
            print(getattr(error, "stderr", None) or error, file=sys.stderr)
            notes.append(f"{name} is left out: its driver does not build.")
            continue
        commands[name] = [str(program)]
        if peer != "rol":
            notes.append(blas_note(name, program))
    return commands, notes
