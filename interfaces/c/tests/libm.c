/* A host that links the static library still calls the functions of its own libm. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>

#include "support.h"

int main(void) {
    Model model = {0};
    exapen_problem *problem = plain_problem(&model);
    exapen_solver *solver;
    OK(exapen_solver_new(&solver));
    OK(exapen_solve(solver, problem, 2, start, 0, NULL));
    EXPECT(status(solver) == EXAPEN_STATUS_SOLVED);

    errno = 0;
    EXPECT(isnan(sqrt(-1)) && errno == EDOM);
    errno = 0;
    EXPECT(isnan(fmod(1, 0)) && errno == EDOM);
    double (*own_cbrt)(double) = dlsym(dlopen("libm.so.6", RTLD_NOW), "cbrt");
    for (int k = 1; k < 1000; k++) EXPECT(cbrt(k) == own_cbrt(k));
    OK(exapen_problem_free(problem));
    return exapen_solver_free(solver);
}
