/* A solve by callbacks. */
#include "hs71.h"

int main(void) {
    exapen_problem *problem;
    check(exapen_problem_new(4, 2, NULL, &problem));
    check(exapen_problem_set_objective(problem, objective, gradient));
    check(exapen_problem_set_constraints(problem, constraints, product, transpose_product));
    check(exapen_problem_set_variable_bounds(problem, 4, x_lower, x_upper));
    check(exapen_problem_set_constraint_bounds(problem, 2, c_lower, c_upper));

    exapen_solver *solver;
    check(exapen_solver_new(&solver));
    check(exapen_solver_set_option(solver, "tol", "1e-8"));
    check(exapen_solve(solver, problem, 4, start, 0, NULL));
    int right = is_solution(exapen_solver_report(solver));

    exapen_solver_free(solver);
    exapen_problem_free(problem);
    return right ? EXIT_SUCCESS : EXIT_FAILURE;
}
