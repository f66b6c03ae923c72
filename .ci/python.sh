#!/usr/bin/env bash
# Lints all Python, and tests the Python package, Pyomo, CasADi and the Python code in the manual.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! python3 -c 'import ensurepip' 2>/dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends python3 python3-venv
fi
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
[ -e "$target/venv/bin/pip" ] || python3 -m venv "$target/venv"
source "$target/venv/bin/activate"
pip install --quiet --no-compile maturin numpy cloudpickle scipy pyomo casadi jax scikit-fem matplotlib \
    pytest ruff mypy
.ci/install-torch

git ls-files -z '*.py' '*.pyi' | xargs -0 ruff check
git ls-files -z '*.py' '*.pyi' | xargs -0 ruff format --check
mypy interfaces/python/exapen .ci/notices.py

cargo build --locked --bin exapen
maturin develop --locked
PATH="$target/debug:$PATH" pytest --quiet
