/* Optimal control of a semilinear equation with PETSc, on any number of ranks:
 *
 *     minimize    h^3/2 (|y - target|^2 + beta |u|^2)
 *     subject to  A y + y^3 - u = 0
 *
 * A is the 7-point Laplacian on the unit cube. A rank's slice of x is its part of y, then of u.
 * The Jacobian is [K, -I], with K = A + 3 y^2 as a shell operator. The preconditioner is two cycles
 * of algebraic multigrid on A + I/sqrt(beta), whose square is close to K^2 + I/beta.
 */
#include <exapen.h>
#include <math.h>
#include <petscksp.h>

enum { N = 15 };
static const double h = 1.0 / (N + 1), beta = 1e-4;
/* The least objective for this N. */
static const double known = 0.376466525;

#define EXAPEN(call) PetscCheck((call) == EXAPEN_OK, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", exapen_last_error())

typedef struct {
    PetscInt m;
    Mat laplacian, state_jacobian;
    PC multigrid;
    /* `in` and `out` have no memory of their own: they borrow Exapen's arrays. */
    Vec in, out, slope, work;
    double *target;
} Control;

static PetscErrorCode state_jacobian_times(Mat shell, Vec v, Vec out) {
    Control *p;
    PetscCall(MatShellGetContext(shell, &p));
    PetscCall(VecPointwiseMult(out, p->slope, v));
    return MatMultAdd(p->laplacian, v, out, out);
}

static PetscErrorCode borrow(Control *p, const double *in, double *out) {
    PetscCall(VecPlaceArray(p->in, in));
    return VecPlaceArray(p->out, out);
}

static PetscErrorCode give_back(Control *p) {
    PetscCall(VecResetArray(p->in));
    return VecResetArray(p->out);
}

static PetscErrorCode multiply(Control *p, Mat matrix, const double *v, double *out) {
    PetscCall(borrow(p, v, out));
    PetscCall(MatMult(matrix, p->in, p->out));
    return give_back(p);
}

/* This rank's share: Exapen adds the shares. */
static int32_t objective(void *context, const double *x, double *f) {
    Control *p = context;
    *f = 0;
    for (PetscInt i = 0; i < p->m; i++) *f += pow(x[i] - p->target[i], 2) + beta * pow(x[p->m + i], 2);
    *f *= h * h * h / 2;
    return 0;
}

static int32_t gradient(void *context, const double *x, double *g) {
    Control *p = context;
    for (PetscInt i = 0; i < p->m; i++) {
        g[i] = h * h * h * (x[i] - p->target[i]);
        g[p->m + i] = h * h * h * beta * x[p->m + i];
    }
    return 0;
}

static int32_t constraints(void *context, const double *x, double *c) {
    Control *p = context;
    PetscCall(multiply(p, p->laplacian, x, c));
    for (PetscInt i = 0; i < p->m; i++) c[i] += x[i] * x[i] * x[i] - x[p->m + i];
    return 0;
}

static int32_t linearize(void *context, const double *x) {
    Control *p = context;
    double *slope;
    PetscCall(VecGetArray(p->slope, &slope));
    for (PetscInt i = 0; i < p->m; i++) slope[i] = 3 * x[i] * x[i];
    return VecRestoreArray(p->slope, &slope);
}

static int32_t product(void *context, const double *x, const double *v, double *out) {
    Control *p = context;
    PetscCall(multiply(p, p->state_jacobian, v, out));
    for (PetscInt i = 0; i < p->m; i++) out[i] -= v[p->m + i];
    return 0;
}

static int32_t transpose_product(void *context, const double *x, const double *w, double *out) {
    Control *p = context;
    for (PetscInt i = 0; i < p->m; i++) out[p->m + i] = -w[i];
    return multiply(p, p->state_jacobian, w, out);
}

/* One hierarchy serves at every point, because D stays near the inverse of the weights. */
static int32_t update(void *context, const double *x, const double *d, const double *e) {
    return 0;
}

static int32_t precondition(void *context, const double *r, double *out) {
    Control *p = context;
    PetscCall(borrow(p, r, out));
    PetscCall(PCApply(p->multigrid, p->in, p->work));
    PetscCall(PCApply(p->multigrid, p->work, p->out));
    PetscCall(VecScale(p->out, h * h * h));
    return give_back(p);
}

static int32_t all_reduce(void *context, double *values, int64_t length, int32_t kind) {
    MPI_Op op = kind == EXAPEN_REQUEST_ALL_REDUCE_SUM ? MPI_SUM : MPI_MAX;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)length, MPI_DOUBLE, op, *(MPI_Comm *)context);
}

static PetscErrorCode set_up(Control *p, MPI_Comm comm) {
    const PetscInt size = N * N * N, strides[3] = {1, N, N * N};
    PetscInt first, end;
    Mat shifted;
    PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 7, NULL, 6, NULL, &p->laplacian));
    PetscCall(MatGetOwnershipRange(p->laplacian, &first, &end));
    p->m = end - first;
    PetscCall(PetscMalloc1(p->m, &p->target));
    for (PetscInt row = first; row < end; row++) {
        double at[3];
        PetscCall(MatSetValue(p->laplacian, row, row, 6 / (h * h), INSERT_VALUES));
        for (int axis = 0; axis < 3; axis++) {
            PetscInt stride = strides[axis], k = row / stride % N;
            if (k > 0) PetscCall(MatSetValue(p->laplacian, row, row - stride, -1 / (h * h), INSERT_VALUES));
            if (k < N - 1) PetscCall(MatSetValue(p->laplacian, row, row + stride, -1 / (h * h), INSERT_VALUES));
            at[axis] = (k + 1) * h;
        }
        p->target[row - first] = 40 * at[0] * (1 - at[0]) * exp(at[0]) * sin(2 * PETSC_PI * at[1]) * at[2] * (1 - at[2]);
    }
    PetscCall(MatAssemblyBegin(p->laplacian, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(p->laplacian, MAT_FINAL_ASSEMBLY));
    PetscCall(MatCreateVecs(p->laplacian, &p->slope, &p->work));
    PetscCall(VecCreateMPIWithArray(comm, 1, p->m, size, NULL, &p->in));
    PetscCall(VecCreateMPIWithArray(comm, 1, p->m, size, NULL, &p->out));
    PetscCall(MatCreateShell(comm, p->m, p->m, size, size, p, &p->state_jacobian));
    PetscCall(MatShellSetOperation(p->state_jacobian, MATOP_MULT, (void (*)(void))state_jacobian_times));

    PetscCall(MatDuplicate(p->laplacian, MAT_COPY_VALUES, &shifted));
    PetscCall(MatShift(shifted, 1 / sqrt(beta)));
    PetscCall(MatSetOption(shifted, MAT_SPD, PETSC_TRUE));
    PetscCall(PCCreate(comm, &p->multigrid));
    PetscCall(PCSetType(p->multigrid, PCGAMG));
    PetscCall(PCSetOperators(p->multigrid, shifted, shifted));
    PetscCall(PCSetFromOptions(p->multigrid));
    PetscCall(PCSetUp(p->multigrid));
    return MatDestroy(&shifted);
}

static PetscErrorCode tear_down(Control *p) {
    Vec *vectors[] = {&p->in, &p->out, &p->slope, &p->work};
    for (int k = 0; k < 4; k++) PetscCall(VecDestroy(vectors[k]));
    PetscCall(PCDestroy(&p->multigrid));
    PetscCall(MatDestroy(&p->state_jacobian));
    PetscCall(MatDestroy(&p->laplacian));
    return PetscFree(p->target);
}

int main(int argc, char **argv) {
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    MPI_Comm comm = PETSC_COMM_WORLD;
    int rank, size;
    PetscCallMPI(MPI_Comm_rank(comm, &rank));
    PetscCallMPI(MPI_Comm_size(comm, &size));
    Control control;
    PetscCall(set_up(&control, comm));
    const PetscInt m = control.m, n = 2 * m;
    double *start, *weights;
    PetscCall(PetscCalloc2(n, &start, n, &weights));
    for (PetscInt i = 0; i < n; i++) weights[i] = h * h * h * (i < m ? 1 : beta);

    exapen_problem *problem;
    EXAPEN(exapen_problem_new(n, m, &control, &problem));
    EXAPEN(exapen_problem_set_objective(problem, objective, gradient));
    EXAPEN(exapen_problem_set_constraints(problem, constraints, product, transpose_product));
    EXAPEN(exapen_problem_set_linearize(problem, linearize));
    EXAPEN(exapen_problem_set_preconditioner(problem, update, precondition));
    EXAPEN(exapen_problem_set_variable_weights(problem, n, weights));
    exapen_solver *solver;
    EXAPEN(exapen_solver_new(&solver));
    EXAPEN(exapen_solver_set_option(solver, "threads", "1"));
    EXAPEN(exapen_solver_set_communicator(solver, rank, size, all_reduce, &comm));
    EXAPEN(exapen_solve(solver, problem, n, start, 0, NULL));

    const exapen_report *report = exapen_solver_report(solver);
    char summary[1024];
    double f;
    EXAPEN(exapen_report_text(report, "summary", summary, sizeof summary, NULL));
    EXAPEN(exapen_report_number(report, "objective", &f));
    PetscCall(PetscPrintf(comm, "%s\n", summary));
    int right = exapen_report_status(report) == EXAPEN_STATUS_SOLVED && fabs(f - known) < 1e-6;

    exapen_solver_free(solver);
    exapen_problem_free(problem);
    PetscCall(PetscFree2(start, weights));
    PetscCall(tear_down(&control));
    PetscCall(PetscFinalize());
    return !right;
}
