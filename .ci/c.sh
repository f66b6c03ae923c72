#!/bin/bash
# Checks the C, C++ and Fortran interfaces as they are installed.
# `.ci/c.sh header` only regenerates the header and the Fortran constants.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
c=$root/interfaces/c
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cbindgen_version=0.29.4
cbindgen=$root/target/tools/bin/cbindgen
if [[ $("$cbindgen" --version 2>/dev/null) != *$cbindgen_version ]]; then
    cargo install cbindgen --quiet --version $cbindgen_version --locked --debug --root "$root/target/tools"
fi

# Writes include/exapen.h and fortran/constants.f90 under $1.
generate() {
    mkdir -p "$1/include" "$1/fortran"
    # To Rust a handle is a shared reference with cells inside, which C would not call const.
    "$cbindgen" --quiet --config "$c/cbindgen.toml" "$c/src/lib.rs" |
        sed -E 's/const (exapen_(problem|solver|krylov|multistart|prox) \*)/\1/g' > "$1/include/exapen.h"
    {
        echo '! The constants of exapen.h, generated from it by `.ci/c.sh header`.'
        printf 'module exapen_constants\n  implicit none\n'
        sed -nE 's/^#define (EXAPEN_\w+) (-?[0-9]+)$/  integer, parameter :: \1 = \2/p' "$1/include/exapen.h"
        printf 'end module\n\n'
    } > "$1/fortran/constants.f90"
}

if [[ ${1:-} == header ]]; then
    generate "$c"
    exit
fi

missing=()
for package in gcc g++ gfortran make cmake pkg-config valgrind openmpi-bin libopenmpi-dev libpetsc-real-dev; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' $package 2>/dev/null) == installed ]] || missing+=("$package")
done
if ((${#missing[@]})); then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
fi

echo '== generated files are current (if not: .ci/c.sh header)'
generate "$work/generated"
diff -u "$c/include/exapen.h" "$work/generated/include/exapen.h"
diff -u "$c/fortran/constants.f90" "$work/generated/fortran/constants.f90"

echo '== the code in the docs is in the examples'
sed 's/^ *//' "$c"/examples/* solvers/src/ask_tell/mod.rs | sed 's|^/// *||' > "$work/examples"
awk '/^```/ { code = /^```(c|cpp|fortran|cmake|rust)$/; next } code && NF' docs/{ask-tell,c,fortran}.md |
    sed 's/^ *//' > "$work/quoted"
if grep -vxFf "$work/examples" "$work/quoted"; then exit 1; fi

echo '== install'
"$c/install.sh" "$work/prefix" dev
if ldd "$work/prefix/lib/libexapen.so" | grep libmpi; then exit 1; fi

export CFLAGS='-std=c11 -Wall -Wextra -Wno-unused-parameter -Werror'
export CXXFLAGS='-std=c++17 -Wall -Wextra -Wpedantic -Werror'
export FFLAGS='-std=f2018 -Wall -Wno-unused-dummy-argument -Werror -fcheck=bounds,recursion'
run() { timeout 100 "$@"; }
memcheck() { run valgrind --quiet --error-exitcode=9 --leak-check=full "$@"; }

echo '== a CMake project outside the checkout'
cd "$work"
cp -r "$c/examples" project
cmake -S project -B build -DCMAKE_PREFIX_PATH="$work/prefix" > /dev/null
cmake --build build --parallel 2 > /dev/null
memcheck --show-leak-kinds=all --errors-for-leak-kinds=all build/hs71_c
for example in ask_tell hs71_cpp hs71_fortran; do run build/$example; done

echo '== tests, built with pkg-config'
export PKG_CONFIG_PATH=$work/prefix/lib/pkgconfig LD_LIBRARY_PATH=$work/prefix/lib
read -ra exapen < <(pkg-config --cflags --libs exapen)
read -ra petsc < <(pkg-config --cflags --libs PETSc)
gcc $CFLAGS "$c/tests/api.c" "${exapen[@]}" -lm -o api
run ./api
# Rust keeps a record of each thread that has waited on a channel, which counts as possibly lost.
memcheck --show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect ./api memcheck
for test in structure prox multistart; do
    gcc $CFLAGS -Wno-unused-function "$c/tests/$test.c" "${exapen[@]}" -lm -o $test
    memcheck --show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect ./$test
done
g++ $CXXFLAGS "$c/tests/wrapper.cpp" "${exapen[@]}" -o wrapper
run ./wrapper
gfortran $FFLAGS -c "$(pkg-config --variable fortran_source exapen)" -o exapen.o
for test in module simulation building_blocks; do
    gfortran $FFLAGS "$c/tests/$test.f90" exapen.o "${exapen[@]}" -o $test
    run ./$test
done

echo '== a host with floating-point traps, and one with its own libm'
gcc $CFLAGS -Wno-unused-function "$c/tests/traps.c" "${exapen[@]}" -lm -o traps
run ./traps
gfortran $FFLAGS -ffpe-trap=invalid,zero,overflow project/hs71.f90 exapen.o "${exapen[@]}" -o trapping
run ./trapping
gcc $CFLAGS -Wno-unused-function -fno-builtin -I prefix/include "$c/tests/libm.c" \
    prefix/lib/libexapen.a -lpthread -ldl -lm -o libm
run ./libm

echo '== two ranks'
mpirun=(mpirun --oversubscribe)
if ((EUID == 0)); then mpirun+=(--allow-run-as-root); fi
mpicc $CFLAGS "$c/tests/ranks.c" "${exapen[@]}" -lm -o ranks
run "${mpirun[@]}" -n 2 ./ranks
mpicc $CFLAGS "$c/tests/states.c" "${exapen[@]}" -lm -o states
for size in 1 2; do run "${mpirun[@]}" -n $size ./states; done
mpicc $CFLAGS project/petsc_inversion.c "${exapen[@]}" "${petsc[@]}" -lm -o petsc_inversion
run "${mpirun[@]}" -n 2 ./petsc_inversion
echo 'The C, C++ and Fortran interfaces pass.'
