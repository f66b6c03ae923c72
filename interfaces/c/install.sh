#!/bin/sh
# Builds and installs the C, C++ and Fortran interfaces, with pkg-config and CMake files, and
# exapen-bench for scaling studies.
set -eu

case $#:${1:-}:${2:-release} in
    [12]:[!-]*:release) profile=release folder=release packages='--package exapen-c --package exapen-bench' ;;
    # The whole workspace's features, so that a developer's build is reused.
    2:[!-]*:dev) profile=dev folder=debug packages= ;;
    *) echo "usage: $0 PREFIX [release|dev]" >&2; exit 2 ;;
esac
prefix=$1
here=$(cd "$(dirname "$0")" && pwd)
root=$here/../..

cargo build --manifest-path "$root/Cargo.toml" --lib --bin exapen-bench --profile $profile $packages
metadata=$(cargo metadata --manifest-path "$here/Cargo.toml" --format-version 1 --no-deps)
built=$(printf '%s\n' "$metadata" | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')/$folder
version=$(cargo pkgid --manifest-path "$here/Cargo.toml" | sed 's/.*[@#]//')

case $(uname) in
    Darwin) suffix=dylib shared=libexapen.0.dylib ;;
    *) suffix=so shared=libexapen.so.0 ;;
esac

mkdir -p "$prefix/include" "$prefix/lib/pkgconfig" "$prefix/lib/cmake/exapen"
install -m 755 "$built/libexapen_c.$suffix" "$prefix/lib/$shared"
ln -sf $shared "$prefix/lib/libexapen.$suffix"
install -m 644 "$built/libexapen_c.a" "$prefix/lib/libexapen.a"
if [ $suffix = so ]; then
    # Rust's runtime has its own sqrt, cbrt, fmod, __divdc3 and more, which a linker would take for
    # the host's calls too. They get private names. Bitcode would keep the old ones, so it goes.
    names=$(mktemp)
    trap 'rm -f "$names"' EXIT
    "${READELF:-readelf}" --syms --wide "$prefix/lib/libexapen.a" |
        awk '$4 == "FUNC" && $5 != "LOCAL" && $7 != "UND" && $8 ~ /^_*[a-z][a-z0-9_]*$/ &&
            $8 !~ /^_*(exapen_|rust)/ && !seen[$8]++ { print $8, "exapen_private_" $8 }' > "$names"
    [ -s "$names" ] || { echo "$0: readelf, of binutils, could not list libexapen.a" >&2; exit 1; }
    "${OBJCOPY:-objcopy}" --redefine-syms="$names" -R .llvmbc -R .llvmcmd "$prefix/lib/libexapen.a"
fi
install -m 644 "$here/include/exapen.h" "$here/include/exapen.hpp" "$prefix/include"
for module in constants binding reports problems solvers multistarts proximal exapen; do
    cat "$here/fortran/$module.f90"
done > "$prefix/include/exapen.f90"

mkdir -p "$prefix/bin" "$prefix/share/doc/exapen"
install -m 755 "$built/exapen-bench" "$prefix/bin"
install -m 644 "$root/LICENSE-MIT" "$root/LICENSE-APACHE" "$root/THIRD-PARTY-NOTICES" "$prefix/share/doc/exapen"

fill() {
    sed "s/@VERSION@/$version/; s/@SHARED@/$shared/" "$here/install/$1.in" > "$prefix/lib/$2/$1"
}
fill exapen.pc pkgconfig
fill exapenConfig.cmake cmake/exapen
fill exapenConfigVersion.cmake cmake/exapen
echo "Installed Exapen $version in $prefix"
