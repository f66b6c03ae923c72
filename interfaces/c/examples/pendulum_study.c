/* A problem with a size, for `exapen-bench scale command`: brings a pendulum to rest.
 *
 *     minimize    the integral over [0, 5] of (a^2 + b^2 + u^2) / 2
 *     subject to  a' = b,   b' = u - sin a,   a(0) = 2,   b(0) = 0
 *
 * It takes N implicit Euler steps. x holds a, b and u at the end of each, and c two rows for each.
 * The problem gives products and weights, and the solver finds its own preconditioner.
 */
#include <exapen.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    int64_t steps;
    double h;
} Grid;

static const double duration = 5, first_angle = 2;

static int32_t objective(void *context, const double *x, double *f) {
    const Grid *grid = context;
    *f = 0;
    for (int64_t j = 0; j < 3 * grid->steps; j++) *f += grid->h * x[j] * x[j] / 2;
    return 0;
}

static int32_t gradient(void *context, const double *x, double *g) {
    const Grid *grid = context;
    for (int64_t j = 0; j < 3 * grid->steps; j++) g[j] = grid->h * x[j];
    return 0;
}

static int32_t constraints(void *context, const double *x, double *c) {
    const Grid *grid = context;
    for (int64_t k = 0; k < grid->steps; k++, x += 3, c += 2) {
        c[0] = (x[0] - (k ? x[-3] : first_angle)) / grid->h - x[1];
        c[1] = (x[1] - (k ? x[-2] : 0)) / grid->h + sin(x[0]) - x[2];
    }
    return 0;
}

static int32_t product(void *context, const double *x, const double *v, double *out) {
    const Grid *grid = context;
    for (int64_t k = 0; k < grid->steps; k++, x += 3, v += 3, out += 2) {
        out[0] = (v[0] - (k ? v[-3] : 0)) / grid->h - v[1];
        out[1] = (v[1] - (k ? v[-2] : 0)) / grid->h + cos(x[0]) * v[0] - v[2];
    }
    return 0;
}

static int32_t transpose_product(void *context, const double *x, const double *w, double *out) {
    const Grid *grid = context;
    for (int64_t later = grid->steps - 1; later >= 0; later--, x += 3, w += 2, out += 3) {
        out[0] = (w[0] - (later ? w[2] : 0)) / grid->h + cos(x[0]) * w[1];
        out[1] = (w[1] - (later ? w[3] : 0)) / grid->h - w[0];
        out[2] = -w[1];
    }
    return 0;
}

/* A study takes a line that begins with "error: " for the reason of a failure. */
static void fail(const char *reason) {
    fprintf(stderr, "error: %s\n", reason);
    exit(EXIT_FAILURE);
}

static void check(int32_t code) {
    if (code != EXAPEN_OK) fail(exapen_last_error());
}

int main(int count, char **words) {
    char *end = NULL;
    int64_t steps = count == 2 ? strtoll(words[1], &end, 10) : 0;
    if (steps < 1 || steps > INT32_MAX || *end) fail("give the number of steps, from 1 to 2^31 - 1");
    Grid grid = {steps, duration / steps};
    int64_t n = 3 * steps, m = 2 * steps;
    double *start = calloc(n, sizeof *start), *weights = calloc(n, sizeof *weights);
    if (!start || !weights) fail("there is no memory for so many steps");
    for (int64_t j = 0; j < n; j++) weights[j] = grid.h;
    for (int64_t k = 0; k < steps; k++) start[3 * k] = first_angle;

    exapen_problem *problem;
    check(exapen_problem_new(n, m, &grid, &problem));
    check(exapen_problem_set_objective(problem, objective, gradient));
    check(exapen_problem_set_constraints(problem, constraints, product, transpose_product));
    check(exapen_problem_set_variable_weights(problem, n, weights));
    check(exapen_problem_set_constraint_weights(problem, m, weights));
    free(weights);

    /* This option is all that a study needs. It sets the threads through the environment. */
    exapen_solver *solver;
    check(exapen_solver_new(&solver));
    check(exapen_solver_set_option(solver, "json", "true"));
    check(exapen_solve(solver, problem, n, start, 0, NULL));
    int solved = exapen_report_status(exapen_solver_report(solver)) == EXAPEN_STATUS_SOLVED;

    exapen_solver_free(solver);
    exapen_problem_free(problem);
    free(start);
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
