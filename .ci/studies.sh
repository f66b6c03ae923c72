#!/usr/bin/env bash
# Runs the manual's commands for a study of a Python problem and of a C problem, at small sizes.
# It needs what c.sh and python.sh have installed and built.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

source "${CARGO_TARGET_DIR:-target}/venv/bin/activate"
interfaces/c/install.sh "$work/prefix" dev
for file in LICENSE-MIT LICENSE-APACHE THIRD-PARTY-NOTICES; do
    cmp $file "$work/prefix/share/doc/exapen/$file"
done
export PATH=$work/prefix/bin:$PATH PKG_CONFIG_PATH=$work/prefix/lib/pkgconfig LD_LIBRARY_PATH=$work/prefix/lib
cd "$work"
ln -s "$root/interfaces" .

# Takes a pattern for the commands' lines, their sizes and smaller ones, and the least objective at
# the last size. That is from SciPy's least_squares, with the controls eliminated.
study() {
    rm -rf bench-results
    grep -E "$1" "$root/docs/bench-tool.md" | sed "s/$2/$3/" > commands
    grep -q "$3" commands
    timeout 300 bash -eux commands
    ls bench-results/{time,memory,products,speedup}.svg
    python - "$4" <<'END'
import json, math, sys
found = json.load(open("bench-results/summary.json"))["rows"][-1]["objective"]
assert math.isclose(found, float(sys.argv[1]), rel_tol=1e-4), found
END
}
study '^python .*control_study' '64 128 256' '8 16' 0.0243894
study '^(cc|exapen-bench) .*pendulum' '1000,10000,100000' '50,100' 3.54983
