/* A solve in which the program keeps its main loop. */
#include "hs71.h"

int main(void) {
    exapen_problem *problem;
    check(exapen_problem_new(4, 2, NULL, &problem));
    check(exapen_problem_set_variable_bounds(problem, 4, x_lower, x_upper));
    check(exapen_problem_set_constraint_bounds(problem, 2, c_lower, c_upper));
    exapen_solver *solver;
    check(exapen_solver_new(&solver));
    check(exapen_solver_set_option(solver, "tol", "1e-8"));

    check(exapen_begin(solver, problem, 4, start, 0, NULL));
    for (;;) {
        const exapen_request *request;
        check(exapen_ask(solver, &request));
        if (!request) break;
        const double *x = exapen_request_input(request, 0, NULL);
        const double *v = exapen_request_input(request, 1, NULL);
        double *out = exapen_request_output(request, NULL);
        switch (exapen_request_kind(request)) {
        case EXAPEN_REQUEST_OBJECTIVE: objective(NULL, x, out); break;
        case EXAPEN_REQUEST_GRADIENT: gradient(NULL, x, out); break;
        case EXAPEN_REQUEST_CONSTRAINTS: constraints(NULL, x, out); break;
        case EXAPEN_REQUEST_JACOBIAN_PRODUCT: product(NULL, x, v, out); break;
        case EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT: transpose_product(NULL, x, v, out); break;
        }
        check(exapen_tell(solver, 0));
    }
    int right = is_solution(exapen_solver_report(solver));

    exapen_solver_free(solver);
    exapen_problem_free(problem);
    return right ? EXIT_SUCCESS : EXIT_FAILURE;
}
