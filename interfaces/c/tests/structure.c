/* What a problem can say about its structure: patterns, and states for a preconditioner or for
 * automatic solves. With x = (u0, y0, u1, y1, ...), and y = 0 beyond both ends:
 *
 *     minimize    (|y - t|^2 + |u|^2) / 2
 *     subject to  2 y[i] - y[i-1] - y[i+1] - GAIN u[i] = 0
 *
 * The target t is made so that the multipliers are p[i] = wave(i) / GAIN: then u = wave, and as wave
 * is an eigenvector of the second difference, y = GAIN wave / EIGENVALUE.
 */
#include "assertions.h"

enum { M = 60, N = 2 * M };
#define ANGLE (3.14159265358979323846 / (M + 1))
#define EIGENVALUE (2 - 2 * cos(ANGLE))
#define GAIN (ANGLE * ANGLE)

static double wave(int i) { return sin(ANGLE * (i + 1)); }
static double target(int j) { return j % 2 ? wave(j / 2) * (GAIN / EIGENVALUE + EIGENVALUE / GAIN) : 0; }

static int64_t starts[M + 1], columns[4 * M], states[M], diagonal[N + 1];
static double entries[4 * M];

static void assemble(void) {
    for (int i = 0, k = 0; i < M; starts[++i] = k) {
        if (i > 0) columns[k] = 2 * i - 1, entries[k++] = -1;
        columns[k] = 2 * i, entries[k++] = -GAIN;
        columns[k] = states[i] = 2 * i + 1, entries[k++] = 2;
        if (i < M - 1) columns[k] = 2 * i + 3, entries[k++] = -1;
    }
    for (int j = 0; j <= N; j++) diagonal[j] = j;
}

static int32_t cost(void *p, const double *x, double *f) {
    *f = 0;
    for (int j = 0; j < N; j++) *f += pow(x[j] - target(j), 2) / 2;
    return 0;
}
static int32_t slope(void *p, const double *x, double *g) {
    for (int j = 0; j < N; j++) g[j] = x[j] - target(j);
    return 0;
}
static int32_t forward(void *p, const double *x, const double *v, double *out) {
    memset(out, 0, M * sizeof *out);
    for (int i = 0; i < M; i++)
        for (int64_t k = starts[i]; k < starts[i + 1]; k++) out[i] += entries[k] * v[columns[k]];
    return 0;
}
static int32_t backward(void *p, const double *x, const double *w, double *out) {
    memset(out, 0, N * sizeof *out);
    for (int i = 0; i < M; i++)
        for (int64_t k = starts[i]; k < starts[i + 1]; k++) out[columns[k]] += entries[k] * w[i];
    return 0;
}
static int32_t residual(void *p, const double *x, double *c) { return forward(p, x, x, c); }
static int32_t curvature(void *p, const double *x, const double *y, const double *v, double *out) {
    memcpy(out, v, N * sizeof *out);
    return 0;
}
static int32_t jacobian_values(void *p, const double *x, double *out) {
    memcpy(out, entries, starts[M] * sizeof *out);
    return called(p, EXAPEN_REQUEST_JACOBIAN_VALUES);
}
static int32_t hessian_values(void *p, const double *x, const double *y, double *out) {
    for (int j = 0; j < N; j++) out[j] = 1;
    return called(p, EXAPEN_REQUEST_HESSIAN_VALUES);
}
static int32_t not_numbers(void *p, const double *x, double *out) {
    for (int k = 0; k < starts[M]; k++) out[k] = NAN;
    return 0;
}

/* By elimination. The block is symmetric, so this is the adjoint solve too. */
static int32_t state_solve(void *p, const double *x, const double *r, double *out) {
    for (int i = 0; i < M; i++) out[i] = (r[i] + (i > 0 ? out[i - 1] : 0)) * (i + 1) / (i + 2);
    for (int i = M - 2; i >= 0; i--) out[i] += out[i + 1] * (i + 1) / (i + 2);
    return called(p, EXAPEN_REQUEST_STATE_SOLVE);
}
static int32_t no_update(void *p, const double *x, const double *d, const double *e) { return 0; }
static int32_t identity(void *p, const double *r, double *out) {
    memcpy(out, r, M * sizeof *out);
    return called(p, EXAPEN_REQUEST_PRECONDITIONER_APPLY);
}

static Model model;
static exapen_problem *problem;
static exapen_solver *solver;
static const double zeros[N];

static void renew(const char *method) {
    model = (Model){0};
    OK(exapen_problem_free(problem));
    OK(exapen_solver_free(solver));
    OK(exapen_problem_new(N, M, &model, &problem));
    OK(exapen_problem_set_objective(problem, cost, slope));
    OK(exapen_problem_set_constraints(problem, residual, forward, backward));
    OK(exapen_problem_set_hessian_product(problem, curvature));
    OK(exapen_solver_new(&solver));
    OK(exapen_solver_set_option(solver, "method", method));
    OK(exapen_solver_set_number(solver, "tol", 1e-9));
}

static int32_t solve(void) { return exapen_solve(solver, problem, N, zeros, 0, NULL); }

/* Checks the solution, and returns its products. */
static double expect_solution(void) {
    double x[N];
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);
    OK(exapen_report_vector(exapen_solver_report(solver), "x", N, x));
    for (int j = 0; j < N; j++) NEAR(x[j], wave(j / 2) * (j % 2 ? GAIN / EIGENVALUE : 1));
    return number(solver, "products");
}

static double products(void) { return OK(solve()), expect_solution(); }

static int32_t give_jacobian(exapen_map_fn values) {
    return exapen_problem_set_jacobian_pattern(problem, M, starts, starts[M], columns, values);
}

static void patterns_save_products(void) {
    renew("exact-penalty");
    double searched = products();
    renew("exact-penalty");
    OK(give_jacobian(NULL));
    double coloured = products(), hessian_products = number(solver, "hessian_products");
    renew("exact-penalty");
    OK(give_jacobian(jacobian_values));
    OK(exapen_problem_set_hessian_pattern(problem, N, diagonal, N, diagonal, hessian_values));
    EXPECT(products() < coloured && coloured < searched);
    EXPECT(number(solver, "hessian_products") < hessian_products);

    model = (Model){.fatal = 1, .code = 42};
    FAILS(solve(), EXAPEN_ERROR_CALLBACK, "_values` failed: it returned 42");
    OK(give_jacobian(not_numbers));
    FAILS(solve(), EXAPEN_ERROR_UNDEFINED, "`jacobian_values`");
}

static void bad_patterns(void) {
    const int64_t row[2] = {0, 2};
    exapen_problem *small;
    OK(exapen_problem_new(2, 1, NULL, &small));
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, row, 2, (int64_t[]){0, -1}, NULL), "`columns` is -1");
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, row, 2, (int64_t[]){0, 2}, NULL), "only 2 columns");
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, row, 2, (int64_t[]){1, 1}, NULL), "do not strictly ascend");
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, row, 1, diagonal, NULL), "row starts must ascend");
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, NULL, 2, diagonal, NULL), "`starts` is null");
    REFUSED(exapen_problem_set_jacobian_pattern(small, 1, row, 2, NULL, NULL), "`columns` is null");
    REFUSED(exapen_problem_set_hessian_pattern(small, 1, row, 2, diagonal, NULL), "has length 1, but 2");
    OK(exapen_problem_free(small));
}

static void automatic_solves(void) {
    char steps[200];
    renew("exact-penalty");
    OK(exapen_problem_set_states(problem, M, states, NULL, NULL));
    REFUSED(solve(), "_solve`");
    OK(exapen_solver_set_option(solver, "automatic_solves", "true"));
    products();
    OK(exapen_report_text(exapen_solver_report(solver), "steps", steps, sizeof steps, NULL));
    EXPECT(strstr(steps, "null space") && number(solver, "state_solves") > 0);
}

static int32_t answer(const exapen_request *request) {
    const double *x = exapen_request_input(request, 0, NULL), *v = exapen_request_input(request, 1, NULL);
    double *out = exapen_request_output(request, NULL);
    switch (exapen_request_kind(request)) {
    case EXAPEN_REQUEST_OBJECTIVE: return cost(&model, x, out);
    case EXAPEN_REQUEST_GRADIENT: return slope(&model, x, out);
    case EXAPEN_REQUEST_CONSTRAINTS: return residual(&model, x, out);
    case EXAPEN_REQUEST_JACOBIAN_PRODUCT: return forward(&model, x, v, out);
    case EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT: return backward(&model, x, v, out);
    case EXAPEN_REQUEST_HESSIAN_PRODUCT: return curvature(&model, x, v, exapen_request_input(request, 2, NULL), out);
    case EXAPEN_REQUEST_STATE_SOLVE:
    case EXAPEN_REQUEST_ADJOINT_SOLVE: return state_solve(&model, x, v, out);
    default: return 1;
    }
}

static void renew_with_state_control(void) {
    renew("primal-dual");
    OK(exapen_problem_use_state_control_preconditioner(problem));
    OK(exapen_problem_set_states(problem, M, states, state_solve, state_solve));
}

static void state_control(void) {
    renew_with_state_control();
    double with_solves = products();
    EXPECT(model.calls > 2 * number(solver, "preconditioner_applications"));

    const exapen_request *request;
    OK(exapen_begin(solver, problem, N, zeros, 0, NULL));
    for (OK(exapen_ask(solver, &request)); request; OK(exapen_ask(solver, &request))) OK(exapen_tell(solver, answer(request)));
    EXPECT(expect_solution() == with_solves);

    /* A preconditioner of the host's takes its place. */
    model = (Model){0};
    OK(exapen_problem_set_preconditioner(problem, no_update, identity));
    EXPECT(products() > 3 * with_solves && model.seen == 1u << EXAPEN_REQUEST_PRECONDITIONER_APPLY);
}

static void bad_state_control(void) {
    REFUSED(exapen_problem_use_state_control_preconditioner(NULL), "`problem` is null");
    renew_with_state_control();
    model = (Model){.fatal = 2, .code = 42};
    FAILS(solve(), EXAPEN_ERROR_CALLBACK, "`state_solve` failed: it returned 42");
    OK(exapen_problem_set_states(problem, M, states, NULL, NULL));
    REFUSED(solve(), "does not provide `state_solve`");
    OK(exapen_problem_set_states(problem, M - 1, states, state_solve, state_solve));
    REFUSED(solve(), "a state for each of the 60 constraints, but has 59");
    states[0] = N;
    OK(exapen_problem_set_states(problem, M, states, state_solve, state_solve));
    REFUSED(solve(), "the state 120, but there are only 120 variables");
    states[0] = 1;
    renew_with_state_control();
    OK(exapen_problem_set_state_equations(problem, M - 1, diagonal));
    REFUSED(solve(), "needs all rows as state equations");
}

int main(void) {
    assemble();
    patterns_save_products();
    bad_patterns();
    automatic_solves();
    state_control();
    bad_state_control();
    OK(exapen_solver_free(solver));
    OK(exapen_problem_free(problem));
    return 0;
}
