/* The prox of penalty |A u + b|. This A keeps the first two of three entries, so the prox shrinks
 * those, with b added, towards 0 by the length penalty * step, and leaves the third alone.
 */
#include "assertions.h"

static const double w[3] = {2, 5, 7}, b[2] = {1, -1};
static Model model;
static exapen_prox *prox;
static double pivots[2], curvature = 1;

static int32_t product(void *p, const double *v, double *out) {
    out[0] = v[0], out[1] = v[1];
    return called(p, EXAPEN_REQUEST_JACOBIAN_PRODUCT);
}
static int32_t transpose_product(void *p, const double *y, double *out) {
    out[0] = y[0], out[1] = y[1], out[2] = 0;
    return called(p, EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT);
}
static int32_t hessian(void *p, const double *v, double *out) {
    for (int j = 0; j < 3; j++) out[j] = curvature * v[j];
    return called(p, EXAPEN_REQUEST_HESSIAN_PRODUCT);
}
static int32_t update(void *p, const double *x, const double *d, const double *e) {
    for (int i = 0; i < 2; i++) pivots[i] = d[i] + e[i];
    return called(p, EXAPEN_REQUEST_PRECONDITIONER_UPDATE);
}
static int32_t apply(void *p, const double *r, double *out) {
    for (int i = 0; i < 2; i++) out[i] = r[i] / pivots[i];
    return called(p, EXAPEN_REQUEST_PRECONDITIONER_APPLY);
}
static int32_t reenter(void *p, const double *v, double *out) {
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, b, 1, 1), "in use");
    REFUSED(exapen_prox_free(prox), "in use");
    return 5;
}

/* `scale` is 1 + step B, for a B that is a multiple of the identity. */
static void expect_shrinkage(double penalty, double step, double scale) {
    const exapen_report *report = exapen_prox_report(prox);
    double u[3], y[2], alpha, r[2] = {w[0] / scale + b[0], w[1] / scale + b[1]};
    double kept = fmax(0, 1 - penalty * step / scale / hypot(r[0], r[1]));
    OK(exapen_prox_evaluate(prox, 3, w, 2, b, penalty, step));
    EXPECT(exapen_report_status(report) == EXAPEN_STATUS_SOLVED);
    OK(exapen_report_vector(report, "u", 3, u));
    OK(exapen_report_vector(report, "multipliers", 2, y));
    OK(exapen_report_number(report, "alpha", &alpha));
    NEAR(u[2], w[2] / scale);
    for (int i = 0; i < 2; i++) {
        NEAR(u[i], kept * r[i] - b[i]);
        NEAR(y[i], (w[i] - scale * u[i]) / step);
        NEAR(u[i] + b[i], alpha * y[i]);
    }
}

static void values(void) {
    expect_shrinkage(2, 0.5, 1);
    expect_shrinkage(20, 0.5, 1);
    OK(exapen_prox_set_hessian(prox, hessian));
    expect_shrinkage(2, 0.5, 1.5);
    OK(exapen_prox_set_preconditioner(prox, update, apply));
    expect_shrinkage(2, 0.5, 1.5);
    EXPECT(model.seen >> EXAPEN_REQUEST_PRECONDITIONER_APPLY & 1);
}

static void failing_callbacks(void) {
    model = (Model){0};
    expect_shrinkage(2, 0.5, 1.5);
    for (int fatal = 1, total = model.calls; fatal <= total; fatal++) {
        model = (Model){.fatal = fatal, .code = 42};
        FAILS(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5), EXAPEN_ERROR_CALLBACK, "it returned 42");
        EXPECT(exapen_report_status(exapen_prox_report(prox)) == EXAPEN_STATUS_NONE);
    }
    model = (Model){.fatal = 2, .code = EXAPEN_ANSWER_STOP};
    OK(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5));
    EXPECT(exapen_report_status(exapen_prox_report(prox)) == EXAPEN_STATUS_STOPPED);
    curvature = NAN;
    FAILS(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5), EXAPEN_ERROR_UNDEFINED, "`hessian_product`");
    curvature = -9;
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5), "positive definite");
    curvature = 1;
    expect_shrinkage(2, 0.5, 1.5);
    OK(exapen_prox_set_option(prox, "max_products", "1"));
    OK(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5));
    EXPECT(exapen_report_status(exapen_prox_report(prox)) == EXAPEN_STATUS_EVALUATION_LIMIT);
    OK(exapen_prox_set_option(prox, "max_products", "auto"));
    OK(exapen_prox_set_hessian(prox, reenter));
    FAILS(exapen_prox_evaluate(prox, 3, w, 2, b, 2, 0.5), EXAPEN_ERROR_CALLBACK, "it returned 5");
}

static void bad_input(void) {
    exapen_prox *other;
    REFUSED(exapen_prox_new(-3, 2, product, transpose_product, NULL, &other), "n is -3");
    REFUSED(exapen_prox_new(3, 2, product, NULL, NULL, &other), "`transpose_product` is null");
    EXPECT(other == NULL && exapen_prox_report(NULL) == NULL);
    REFUSED(exapen_prox_set_hessian(prox, NULL), "`product` is null");
    REFUSED(exapen_prox_set_preconditioner(prox, NULL, apply), "`update` is null");
    REFUSED(exapen_prox_set_option(prox, "toll", "1"), "toll");
    REFUSED(exapen_prox_evaluate(NULL, 3, w, 2, b, 1, 1), "`prox` is null");
    REFUSED(exapen_prox_evaluate(prox, 2, w, 2, b, 1, 1), "`w` has length 2, but 3");
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, NULL, 1, 1), "`b` is null");
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, (double[]){0, NAN}, 1, 1), "entry 1 of b is NaN");
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, b, NAN, 1), "penalty must be positive");
    REFUSED(exapen_prox_evaluate(prox, 3, w, 2, b, 1, 0), "step must be positive");
}

int main(void) {
    OK(exapen_prox_new(3, 2, product, transpose_product, &model, &prox));
    bad_input();
    values();
    failing_callbacks();
    OK(exapen_prox_free(prox));
    return 0;
}
