#!/usr/bin/env bash
# Runs the MPI crate's tests and the manual's example under mpirun.
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(libopenmpi-dev openmpi-bin libclang-dev pkg-config)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    apt-get update
    apt-get install -y --no-install-recommends "${packages[@]}"
fi

# With the Python crate's features, so that both share one build of the dependencies.
cargo test --locked -p exapen-mpi -p exapen-python

# The manual shows the example whole. `cargo test` has built it.
sed -n '/^```rust$/,/^```$/{/^```/!p}' docs/mpi.md | diff - interfaces/mpi/examples/sphere.rs
flags=(--oversubscribe --timeout 300)
[ "$(id -u)" != 0 ] || flags+=(--allow-run-as-root)
mpirun "${flags[@]}" -n 3 "${CARGO_TARGET_DIR:-target}/debug/examples/sphere"
