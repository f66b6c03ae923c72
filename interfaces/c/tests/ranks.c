/* Two ranks, of which the second owns nothing. Whatever goes wrong on one ends both. */
#include <mpi.h>

#include "support.h"

static int rank;

static int32_t all_reduce(void *context, double *values, int64_t length, int32_t kind) {
    MPI_Op op = kind == EXAPEN_REQUEST_ALL_REDUCE_SUM ? MPI_SUM : MPI_MAX;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)length, MPI_DOUBLE, op, MPI_COMM_WORLD);
}

static Model failing(int culprit, int fatal, int code) {
    return (Model){.empty = rank, .fatal = rank == culprit ? fatal : 0, .code = code};
}

static void optimization(const char *method) {
    Model model = {.empty = rank};
    const int64_t n = 2 * owns(&model);
    exapen_problem *problem = full_problem(&model);
    exapen_solver *solver;
    OK(exapen_solver_new(&solver));
    OK(exapen_solver_set_option(solver, "method", method));
    OK(exapen_solver_set_communicator(solver, rank, 2, all_reduce, NULL));
    OK(exapen_solve(solver, problem, n, start, 0, NULL));
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);
    NEAR(number(solver, "objective"), 2);

    for (int fatal = 1, total = model.calls; fatal <= total; fatal++) {
        int culprit = fatal % 2;
        model = failing(culprit, fatal, 42);
        EXPECT(exapen_solve(solver, problem, n, start, 0, NULL) == (rank == culprit ? EXAPEN_ERROR_CALLBACK : EXAPEN_ERROR_OTHER_RANK));
        EXPECT(status(solver) == EXAPEN_STATUS_FAILED);
    }
    model = failing(0, 0, 0);
    EXPECT(exapen_solve(solver, problem, n, NULL, 0, NULL) == (rank ? EXAPEN_ERROR_OTHER_RANK : EXAPEN_ERROR_INPUT));
    if (rank) OK(exapen_solver_set_number(solver, "max_seconds", 0));
    OK(exapen_solve(solver, problem, n, start, 0, NULL));
    EXPECT(status(solver) == EXAPEN_STATUS_TIME_LIMIT);
    OK(exapen_solver_free(solver));
    OK(exapen_problem_free(problem));
}

/* The sum over the ranks of (x - rank)^2, with all-reduces as requests. */
static void ask_and_tell(void) {
    exapen_problem *problem;
    exapen_solver *solver;
    const exapen_request *request;
    double x = 5;
    OK(exapen_problem_new(1, 0, NULL, &problem));
    OK(exapen_solver_new(&solver));
    OK(exapen_solver_set_communicator(solver, rank, 2, NULL, NULL));
    OK(exapen_begin(solver, problem, 1, &x, 0, NULL));
    for (OK(exapen_ask(solver, &request)); request; OK(exapen_ask(solver, &request))) {
        int64_t length;
        const double *at = exapen_request_input(request, 0, NULL);
        double *out = exapen_request_output(request, &length);
        int32_t kind = exapen_request_kind(request), code = 0;
        if (kind == EXAPEN_REQUEST_OBJECTIVE) *out = pow(*at - rank, 2);
        else if (kind == EXAPEN_REQUEST_GRADIENT) *out = 2 * (*at - rank);
        else code = all_reduce(NULL, out, length, kind);
        OK(exapen_tell(solver, code));
    }
    OK(exapen_report_vector(exapen_solver_report(solver), "x", 1, &x));
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);
    NEAR(x, rank);
    OK(exapen_solver_free(solver));
    OK(exapen_problem_free(problem));
}

static void linear_system(const char *method) {
    Model model = {.empty = rank};
    const int64_t n = 3 * owns(&model);
    double b[3] = {3, 2, 1}, x[3];
    exapen_krylov *krylov;
    OK(exapen_krylov_new(method, n, diagonal, &model, &krylov));
    OK(exapen_krylov_set_preconditioner(krylov, halve, &model));
    OK(exapen_krylov_set_number(krylov, "shift", 1));
    OK(exapen_krylov_set_communicator(krylov, rank, 2, all_reduce, NULL));
    OK(exapen_krylov_solve(krylov, n, b, x));
    for (int i = 0; i < n; i++) NEAR(x[i], 1);

    for (int fatal = 1, total = model.calls; fatal <= total; fatal++) {
        for (int culprit = 0; culprit < 2; culprit++) {
            model = failing(culprit, fatal, 42);
            EXPECT(exapen_krylov_solve(krylov, n, b, x) == (rank == culprit ? EXAPEN_ERROR_CALLBACK : EXAPEN_ERROR_OTHER_RANK));
            model = failing(culprit, fatal, EXAPEN_ANSWER_STOP);
            OK(exapen_krylov_solve(krylov, n, b, x));
            EXPECT(exapen_report_status(exapen_krylov_report(krylov)) == EXAPEN_STATUS_STOPPED);
        }
    }
    EXPECT(exapen_krylov_solve(krylov, 3, b, x) == (rank ? EXAPEN_ERROR_INPUT : EXAPEN_ERROR_OTHER_RANK));
    OK(exapen_krylov_free(krylov));
}

int main(int argc, char **argv) {
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (int k = 0; k < 5; k++) optimization(methods[k]);
    ask_and_tell();
    linear_system("cg");
    linear_system("minres-qlp");
    return MPI_Finalize();
}
