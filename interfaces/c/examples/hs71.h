/* Hock and Schittkowski's problem 71:
 *
 *     minimize    x0 x3 (x0 + x1 + x2) + x2
 *     subject to  x0 x1 x2 x3 >= 25,   x'x = 40,   1 <= x <= 5
 */
#include <exapen.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static const double start[4] = {1, 5, 5, 1};
static const double x_lower[4] = {1, 1, 1, 1}, x_upper[4] = {5, 5, 5, 5};
static const double c_lower[2] = {25, 40}, c_upper[2] = {INFINITY, 40};

static int32_t objective(void *context, const double *x, double *f) {
    *f = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2];
    return 0;
}

static int32_t gradient(void *context, const double *x, double *g) {
    g[0] = x[3] * (2 * x[0] + x[1] + x[2]);
    g[1] = x[0] * x[3];
    g[2] = x[0] * x[3] + 1;
    g[3] = x[0] * (x[0] + x[1] + x[2]);
    return 0;
}

static int32_t constraints(void *context, const double *x, double *c) {
    c[0] = x[0] * x[1] * x[2] * x[3];
    c[1] = x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + x[3] * x[3];
    return 0;
}

/* The product of all entries but x[j]. */
static double others(const double *x, int j) {
    return x[(j + 1) % 4] * x[(j + 2) % 4] * x[(j + 3) % 4];
}

static int32_t product(void *context, const double *x, const double *v, double *out) {
    out[0] = out[1] = 0;
    for (int j = 0; j < 4; j++) {
        out[0] += others(x, j) * v[j];
        out[1] += 2 * x[j] * v[j];
    }
    return 0;
}

static int32_t transpose_product(void *context, const double *x, const double *w, double *out) {
    for (int j = 0; j < 4; j++) out[j] = others(x, j) * w[0] + 2 * x[j] * w[1];
    return 0;
}

static void check(int32_t code) {
    if (code == EXAPEN_OK) return;
    fprintf(stderr, "exapen: %s\n", exapen_last_error());
    exit(EXIT_FAILURE);
}

/* Prints a report, and returns whether it has the published solution. */
static int is_solution(const exapen_report *report) {
    const double known[4] = {1, 4.7429996, 3.8211500, 1.3794083};
    double x[4], f;
    check(exapen_report_vector(report, "x", 4, x));
    check(exapen_report_number(report, "objective", &f));
    printf("f = %.7f at (%.7f, %.7f, %.7f, %.7f)\n", f, x[0], x[1], x[2], x[3]);
    int right = exapen_report_status(report) == EXAPEN_STATUS_SOLVED && fabs(f - 17.0140173) < 1e-5;
    for (int j = 0; j < 4; j++) right = right && fabs(x[j] - known[j]) < 1e-5;
    return right;
}
