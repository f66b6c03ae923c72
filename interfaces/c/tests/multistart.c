/* A multistart on f' = (x + 2) x (x - 1), which has minima at 1 and, lower, at -2. f is undefined
 * above 2.
 */
#include "assertions.h"

enum { STARTS = 16 };
static const double lower = -3, upper = 3;
static Model models[2];
static exapen_problem *problems[2];
static exapen_solver *solver;
static exapen_multistart *multistart;

static int32_t cost(void *p, const double *x, double *f) {
    *f = *x > 2 ? NAN : pow(*x, 4) / 4 + pow(*x, 3) / 3 - *x * *x;
    return called(p, EXAPEN_REQUEST_OBJECTIVE);
}
static int32_t slope(void *p, const double *x, double *g) {
    *g = (*x + 2) * *x * (*x - 1);
    return 0;
}

static int32_t solve(int64_t copies) { return exapen_multistart_solve(multistart, solver, copies, problems); }

static int64_t best(void) {
    int64_t index;
    OK(exapen_multistart_best(multistart, &index));
    return index;
}

static const exapen_report *run(int64_t index) {
    const exapen_report *report;
    OK(exapen_multistart_report(multistart, index, &report));
    return report;
}

static double point(const exapen_report *report) {
    double x;
    OK(exapen_report_vector(report, "x", 1, &x));
    return x;
}

/* Each run is the plain solve from its start, to the last bit. */
static void runs_are_plain_solves(int64_t copies) {
    int failed = 0, shallow = 0;
    OK(solve(copies));
    NEAR(point(run(best())), -2);
    for (int k = 0; k < STARTS; k++) {
        double start;
        char error[200];
        OK(exapen_multistart_start(multistart, k, 1, &start));
        EXPECT(lower <= start && start <= upper);
        if (start > 2) {
            EXPECT(exapen_report_status(run(k)) == EXAPEN_STATUS_FAILED);
            OK(exapen_report_text(run(k), "error", error, sizeof error, NULL));
            EXPECT(strstr(error, "`objective` is undefined"));
            failed++;
        } else {
            OK(exapen_solve(solver, problems[0], 1, &start, 0, NULL));
            EXPECT(point(run(k)) == point(exapen_solver_report(solver)));
            shallow += point(run(k)) > 0;
        }
    }
    EXPECT(failed > 0 && shallow > 0);
}

static int32_t stop_all(void *p, const exapen_report *progress) {
    REFUSED(solve(1), "in use");
    REFUSED(exapen_multistart_free(multistart), "in use");
    exapen_solver_stop(solver);
    return 0;
}

static void endings(void) {
    const exapen_report *earlier = run(STARTS - 1), *none;
    models[0] = (Model){.fatal = 30, .code = 42};
    FAILS(solve(1), EXAPEN_ERROR_CALLBACK, "`objective` failed");
    EXPECT(exapen_last_callback_code() == 42 && models[0].calls == 30 && best() == -1);
    EXPECT(exapen_report_status(earlier) == EXAPEN_STATUS_NONE);

    /* A callback's stop ends only its own run. */
    models[0] = (Model){.fatal = 30, .code = EXAPEN_ANSWER_STOP};
    OK(solve(1));
    int stopped = 0;
    for (int k = 0; k < STARTS; k++) stopped += exapen_report_status(run(k)) == EXAPEN_STATUS_STOPPED;
    EXPECT(stopped == 1);

    OK(exapen_problem_set_observer(problems[0], stop_all));
    OK(solve(1));
    REFUSED(exapen_multistart_report(multistart, STARTS - 1, &none), "starts have been run");
    EXPECT(none == NULL && best() == -1);
    /* The request to stop is used up. */
    OK(exapen_multistart_solve(multistart, solver, 1, &problems[1]));
    NEAR(point(run(best())), -2);
}

static void bad_input(void) {
    exapen_multistart *other;
    exapen_problem *wide;
    const exapen_report *report;
    double x;
    REFUSED(exapen_multistart_new(-1, 1, &lower, &upper, 0, &other), "the number of starts is -1");
    REFUSED(exapen_multistart_new(1, 1, &lower, NULL, 0, &other), "`upper` is null");
    OK(exapen_multistart_new(1, 1, &lower, (double[]){NAN}, 0, &other));
    REFUSED(exapen_multistart_solve(other, solver, 1, problems), "cannot be drawn from -3 to NaN");
    OK(exapen_multistart_free(other));
    REFUSED(solve(0), "`copies` is 0");
    REFUSED(exapen_multistart_solve(multistart, NULL, 1, problems), "`solver` is null");
    REFUSED(exapen_multistart_solve(multistart, solver, 1, NULL), "`problems` is null");
    REFUSED(exapen_multistart_solve(multistart, solver, 2, (exapen_problem *[]){problems[0], NULL}), "`problems[1]` is null");
    REFUSED(exapen_multistart_solve(multistart, solver, 2, (exapen_problem *[]){problems[0], problems[0]}), "the same handle");
    OK(exapen_problem_new(2, 0, NULL, &wide));
    REFUSED(exapen_multistart_solve(multistart, solver, 1, &wide), "the box of starts has length 1, but 2");
    OK(exapen_problem_free(wide));
    REFUSED(exapen_multistart_start(multistart, -1, 1, &x), "`index` is -1");
    REFUSED(exapen_multistart_start(multistart, STARTS, 1, &x), "16 starts are drawn");
    REFUSED(exapen_multistart_start(multistart, 0, 2, &x), "`x` has length 2");
    REFUSED(exapen_multistart_report(multistart, 0, &report), "0 starts have been run");
    REFUSED(exapen_multistart_best(multistart, NULL), "`index` is null");
    OK(exapen_solver_set_option(solver, "checkpoint", "unused"));
    REFUSED(solve(1), "cannot use `checkpoint`");
    OK(exapen_solver_set_communicator(solver, 0, 2, NULL, NULL));
    REFUSED(solve(1), "runs on one process");
    OK(exapen_solver_free(solver));
    OK(exapen_solver_new(&solver));
}

int main(void) {
    for (int k = 0; k < 2; k++) {
        OK(exapen_problem_new(1, 0, &models[k], &problems[k]));
        OK(exapen_problem_set_objective(problems[k], cost, slope));
    }
    OK(exapen_solver_new(&solver));
    OK(exapen_multistart_new(STARTS, 1, &lower, &upper, 7, &multistart));
    bad_input();
    runs_are_plain_solves(1);
    runs_are_plain_solves(2);
    endings();
    OK(exapen_multistart_free(multistart));
    OK(exapen_solver_free(solver));
    for (int k = 0; k < 2; k++) OK(exapen_problem_free(problems[k]));
    return 0;
}
