/* control3d by the augmented Lagrangian method of PETSc's TAO (ALMM), with multigrid.
 *
 *   apt-get install libpetsc-real-dev libopenblas0-serial
 *   mpicc -O3 -march=native tao.c -o tao $(pkg-config --cflags --libs PETSc) -lm
 *   ./tao GRID [PETSc options]
 *
 * DEFAULTS came out of a sweep on grids 15 and 31, and the command line overrides them.
 * -tao_gatol ends only the subproblems: the common test ends the solve. */

#include <petsctao.h>

#include "control3d.h"

static const char DEFAULTS[] = "-tao_almm_type phr -tao_max_it 30 -tao_gatol 3e-7 "
                               "-tao_almm_subsolver_tao_type bqnls "
                               "-tao_almm_subsolver_tao_bqnls_mat_lmvm_scale_type scalar";

static Control3d problem;
static double *point, *solution_multipliers;

/* Runs `statement` with the entries of the vector `from` as `in`, and those of `to` as `out`. */
#define WITH_ARRAYS(from, to, statement)         \
  do {                                           \
    const double *in;                            \
    double *out;                                 \
    PetscCall(VecGetArrayRead(from, &in));       \
    PetscCall(VecGetArrayWrite(to, &out));       \
    statement;                                   \
    PetscCall(VecRestoreArrayWrite(to, &out));   \
    PetscCall(VecRestoreArrayRead(from, &in));   \
  } while (0)

static PetscErrorCode evaluate_objective(Tao tao, Vec x, PetscReal *f, Vec g, void *context) {
  WITH_ARRAYS(x, g, *f = objective(&problem, in); gradient(&problem, in, out));
  return 0;
}

static PetscErrorCode evaluate_constraints(Tao tao, Vec x, Vec c, void *context) {
  WITH_ARRAYS(x, c, constraints(&problem, in, out));
  return 0;
}

static PetscErrorCode linearize(Tao tao, Vec x, Mat jacobian, Mat preconditioner, void *context) {
  const double *entries;
  PetscCall(VecGetArrayRead(x, &entries));
  memcpy(point, entries, problem.points * sizeof(double));
  return VecRestoreArrayRead(x, &entries);
}

static PetscErrorCode multiply(Mat jacobian, Vec v, Vec product) {
  WITH_ARRAYS(v, product, jacobian_product(&problem, point, in, out));
  return 0;
}

static PetscErrorCode multiply_transpose(Mat jacobian, Vec w, Vec product) {
  WITH_ARRAYS(w, product, jacobian_transpose_product(&problem, point, in, out));
  return 0;
}

/* Leaves x in `point`, and its multipliers in `solution_multipliers`. */
static PetscErrorCode read_solution(Tao tao) {
  Vec x, multipliers;
  const double *entries, entered = now();
  PetscCall(TaoGetSolution(tao, &x));
  PetscCall(VecGetArrayRead(x, &entries));
  memcpy(point, entries, 2 * problem.points * sizeof(double));
  PetscCall(VecRestoreArrayRead(x, &entries));
  PetscCall(TaoALMMGetMultipliers(tao, &multipliers));
  PetscCall(VecGetArrayRead(multipliers, &entries));
  memcpy(solution_multipliers, entries, problem.points * sizeof(double));
  problem.started += now() - entered;
  return VecRestoreArrayRead(multipliers, &entries);
}

static PetscErrorCode common_test(Tao tao, void *context) {
  PetscInt iterations, limit;
  PetscCall(read_solution(tao));
  PetscCall(TaoGetIterationNumber(tao, &iterations));
  PetscCall(TaoGetMaximumIterations(tao, &limit));
  if (converged(&problem, point, solution_multipliers)) return TaoSetConvergedReason(tao, TAO_CONVERGED_USER);
  return TaoSetConvergedReason(tao, iterations < limit ? TAO_CONTINUE_ITERATING : TAO_DIVERGED_MAXITS);
}

int main(int argc, char **argv) {
  Tao tao;
  Vec x, c;
  Mat jacobian;
  PetscInt iterations;
  problem = control3d_new(argc, argv);
  point = zeros(2 * problem.points);
  solution_multipliers = zeros(problem.points);

  PetscCall(PetscOptionsInsertString(NULL, DEFAULTS));
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  const PetscInt m = problem.points, n = 2 * m;
  PetscCall(MatCreateShell(PETSC_COMM_SELF, m, n, m, n, NULL, &jacobian));
  PetscCall(MatShellSetOperation(jacobian, MATOP_MULT, (void (*)(void))multiply));
  PetscCall(MatShellSetOperation(jacobian, MATOP_MULT_TRANSPOSE, (void (*)(void))multiply_transpose));
  PetscCall(MatCreateVecs(jacobian, &x, &c));
  PetscCall(VecZeroEntries(x));
  PetscCall(TaoCreate(PETSC_COMM_SELF, &tao));
  PetscCall(TaoSetType(tao, TAOALMM));
  PetscCall(TaoSetSolution(tao, x));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, evaluate_objective, NULL));
  PetscCall(TaoSetEqualityConstraintsRoutine(tao, c, evaluate_constraints, NULL));
  PetscCall(TaoSetJacobianEqualityRoutine(tao, jacobian, jacobian, linearize, NULL));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSetConvergenceTest(tao, common_test, NULL));

  problem.started = now();
  PetscCall(TaoSolve(tao));
  PetscCall(TaoGetIterationNumber(tao, &iterations));
  PetscCall(read_solution(tao));
  const int code = report(&problem, "tao", iterations, point, solution_multipliers);

  PetscCall(TaoDestroy(&tao));
  PetscCall(MatDestroy(&jacobian));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&c));
  PetscCall(PetscFinalize());
  return code;
}
