/* The cost of an iteration of PETSc's CG and MINRES, on the system of `exapen-bench kernels`:
 * tridiag(-1, 2, -1) x = b with b_i = (i^2 mod 1009) - 504, matrix-free, no preconditioner.
 *
 *   apt-get install libpetsc-real-dev libopenblas0-serial
 *   mpicc -O3 -march=native ksp.c -o ksp $(pkg-config --cflags --libs PETSc) -lm
 *   ./ksp LENGTH [PETSc options]
 *
 * Both methods take their norms from the recurrences, which costs no pass over memory. As for
 * Exapen, the timed solve is the second one on its workspace. */

#include <petscksp.h>
#include <petsctime.h>

#define ITERATIONS 30

static PetscErrorCode multiply(Mat matrix, Vec vector, Vec product) {
  const double *entries;
  double *results;
  PetscInt n;
  PetscCall(VecGetLocalSize(vector, &n));
  PetscCall(VecGetArrayRead(vector, &entries));
  PetscCall(VecGetArrayWrite(product, &results));
  const double *restrict v = entries;
  double *restrict out = results;
  const long last = n - 1;
  out[0] = 2 * v[0] - v[1];
  for (long i = 1; i < last; i++) out[i] = 2 * v[i] - v[i - 1] - v[i + 1];
  out[last] = 2 * v[last] - v[last - 1];
  PetscCall(VecRestoreArrayWrite(product, &results));
  return VecRestoreArrayRead(vector, &entries);
}

static PetscErrorCode measure(KSPType method, KSPNormType norm_type, Mat matrix, Vec b, Vec x) {
  KSP ksp;
  PC preconditioner;
  PetscInt iterations;
  double started, ended, norm;
  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, matrix, matrix));
  PetscCall(KSPSetType(ksp, method));
  PetscCall(KSPGetPC(ksp, &preconditioner));
  PetscCall(PCSetType(preconditioner, PCNONE));
  PetscCall(KSPSetNormType(ksp, norm_type));
  PetscCall(KSPSetTolerances(ksp, 0, 0, PETSC_MAX_REAL, ITERATIONS));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(PetscTime(&started));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(PetscTime(&ended));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecNorm(x, NORM_2, &norm));
  printf("{\"method\":\"%s\",\"iterations\":%ld,\"seconds_per_iteration\":%.6g,\"solution_norm\":%.12g}", method,
         (long)iterations, (ended - started) / iterations, norm);
  return KSPDestroy(&ksp);
}

int main(int argc, char **argv) {
  Mat matrix;
  Vec x, b;
  double *entries;
  const long n = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
  if (n < 1000 || n > PETSC_MAX_INT) {
    fprintf(stderr, "error: the first argument is the length, from 1000 to %ld\n", (long)PETSC_MAX_INT);
    return 2;
  }
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateShell(PETSC_COMM_SELF, n, n, n, n, NULL, &matrix));
  PetscCall(MatShellSetOperation(matrix, MATOP_MULT, (void (*)(void))multiply));
  PetscCall(MatCreateVecs(matrix, &x, &b));
  PetscCall(VecGetArrayWrite(b, &entries));
  for (long i = 0; i < n; i++) entries[i] = i * i % 1009 - 504;
  PetscCall(VecRestoreArrayWrite(b, &entries));

  printf("{\"length\":%ld,\"krylov\":[", n);
  PetscCall(measure(KSPCG, KSP_NORM_NATURAL, matrix, b, x));
  printf(",");
  PetscCall(measure(KSPMINRES, KSP_NORM_PRECONDITIONED, matrix, b, x));
  printf("]}\n");

  PetscCall(MatDestroy(&matrix));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return PetscFinalize();
}
