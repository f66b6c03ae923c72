#!/usr/bin/env bash
# Checks that the third-party notices are current, and that every crate carries its licence files.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! command -v python3 > /dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends python3
fi

echo '== the notices are current (if not: python3 .ci/notices.py > THIRD-PARTY-NOTICES)'
python3 .ci/notices.py | diff -u THIRD-PARTY-NOTICES -

echo '== the crates carry their licence files'
cargo tree --locked --workspace --depth 0 --prefix none | awk 'NF { print $1 }' | while read -r crate; do
    files=$(cargo package --locked --quiet --list --allow-dirty --package "$crate")
    for file in LICENSE-MIT LICENSE-APACHE; do
        grep -qx $file <<< "$files" || { echo "$crate has no $file" >&2; exit 1; }
    done
done
