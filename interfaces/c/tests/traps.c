/* A host that traps floating-point exceptions and rounds upward. It keeps both, and gets no signal. */
#define _GNU_SOURCE
#include <fenv.h>

#include "support.h"

/* Long enough for vector work to be shared among threads. */
enum { LONG = 100000, TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };
static int traps;

static int32_t expect_own_settings(void) {
    volatile double one = 1, tiny = 1e-30;
    EXPECT(one + tiny > one && fegetexcept() == traps);
#ifdef __x86_64__
    /* fegetexcept() reads only the x87 unit. */
    EXPECT((~__builtin_ia32_stmxcsr() >> 7 & FE_ALL_EXCEPT) == (unsigned)traps);
#endif
    return 0;
}

static int32_t distance(void *p, const double *x, double *f) {
    *f = 0;
    for (int i = 0; i < LONG; i++) *f += (x[i] - 1) * (x[i] - 1);
    return expect_own_settings();
}

static int32_t slope(void *p, const double *x, double *g) {
    for (int i = 0; i < LONG; i++) g[i] = 2 * (x[i] - 1);
    return expect_own_settings();
}

static int32_t twice(void *p, const double *v, double *out) {
    *out = 2 * *v;
    return expect_own_settings();
}

static int32_t all_reduce(void *p, double *values, int64_t length, int32_t kind) { return expect_own_settings(); }

/* An observer that calls the library in turn. */
static int32_t nested(void *p, const exapen_report *progress) {
    exapen_krylov *cg;
    double b = 1, x;
    OK(exapen_krylov_new("cg", 1, twice, NULL, &cg));
    OK(exapen_krylov_set_communicator(cg, 0, 1, all_reduce, NULL));
    OK(exapen_krylov_solve(cg, 1, &b, &x));
    NEAR(x, 0.5);
    OK(exapen_krylov_free(cg));
    return expect_own_settings();
}

static void every_method(exapen_solver *solver) {
    Model model = {0};
    exapen_problem *problem = full_problem(&model);
    OK(exapen_problem_set_observer(problem, nested));
    for (int k = 0; k < 5; k++) {
        OK(exapen_solver_set_option(solver, "method", methods[k]));
        OK(exapen_solve(solver, problem, 2, start, 0, NULL));
        EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);
        expect_own_settings();
    }
    REFUSED(exapen_solver_set_number(solver, "tol", NAN), "tol");
    OK(exapen_problem_free(problem));
}

static void on_threads(exapen_solver *solver, const char *threads) {
    static double x[LONG], lower[LONG], upper[LONG];
    for (int i = 0; i < LONG; i++) lower[i] = i % 2 ? -INFINITY : 0, upper[i] = INFINITY;
    exapen_problem *problem;
    OK(exapen_problem_new(LONG, 0, NULL, &problem));
    OK(exapen_problem_set_objective(problem, distance, slope));
    OK(exapen_problem_set_variable_bounds(problem, LONG, lower, upper));
    OK(exapen_solver_set_option(solver, "method", methods[0]));
    OK(exapen_solver_set_option(solver, "threads", threads));
    OK(exapen_solve(solver, problem, LONG, x, 0, NULL));
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);

    const exapen_request *request;
    OK(exapen_begin(solver, problem, LONG, x, 0, NULL));
    for (OK(exapen_ask(solver, &request)); request; OK(exapen_ask(solver, &request))) {
        exapen_map_fn f = exapen_request_kind(request) == EXAPEN_REQUEST_OBJECTIVE ? distance : slope;
        OK(exapen_tell(solver, f(NULL, exapen_request_input(request, 0, NULL), exapen_request_output(request, NULL))));
    }
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);
    OK(exapen_problem_free(problem));
}

static int32_t watch(void *p, const exapen_report *progress) { return expect_own_settings(); }

/* Callbacks have the host's settings on a multistart's other threads too. */
static void many_starts(exapen_solver *solver) {
    Model models[2] = {{0}};
    exapen_problem *problems[2] = {plain_problem(&models[0]), plain_problem(&models[1])};
    exapen_multistart *multistart;
    for (int k = 0; k < 2; k++) OK(exapen_problem_set_observer(problems[k], watch));
    OK(exapen_multistart_new(200, 2, (double[]){-1, -1}, (double[]){1, 1}, 0, &multistart));
    OK(exapen_multistart_solve(multistart, solver, 2, problems));
    for (int k = 0; k < 2; k++) OK(exapen_problem_free(problems[k]));
    OK(exapen_multistart_free(multistart));
}

int main(void) {
    /* Many ARM processors cannot trap. */
    traps = feenableexcept(TRAPS) < 0 ? 0 : TRAPS;
    fesetround(FE_UPWARD);
    exapen_solver *solver;
    OK(exapen_solver_new(&solver));
    every_method(solver);
    on_threads(solver, "0");
    on_threads(solver, "2");
    many_starts(solver);
    OK(exapen_solver_free(solver));
    return expect_own_settings();
}
