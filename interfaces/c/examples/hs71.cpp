// Hock and Schittkowski's problem 71, with lambdas.
#include <cmath>
#include <exapen.hpp>
#include <iostream>

using exapen::In, exapen::Out, std::vector;

// The product of all entries but x[j].
static double others(In x, int j) { return x[(j + 1) % 4] * x[(j + 2) % 4] * x[(j + 3) % 4]; }

int main() {
    exapen::Problem problem(4, 2);
    problem.variable_bounds(vector(4, 1.0), vector(4, 5.0));
    problem.constraint_bounds(vector{25.0, 40.0}, vector{HUGE_VAL, 40.0});
    problem.objective(
        [](In x) { return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]; },
        [](In x, Out g) {
            g[0] = x[3] * (2 * x[0] + x[1] + x[2]);
            g[1] = x[0] * x[3];
            g[2] = x[0] * x[3] + 1;
            g[3] = x[0] * (x[0] + x[1] + x[2]);
        });
    problem.constraints(
        [](In x, Out c) {
            c[0] = x[0] * others(x, 0);
            c[1] = x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + x[3] * x[3];
        },
        [](In x, In v, Out out) {
            out[0] = out[1] = 0;
            for (int j = 0; j < 4; j++) out[0] += others(x, j) * v[j], out[1] += 2 * x[j] * v[j];
        },
        [](In x, In w, Out out) {
            for (int j = 0; j < 4; j++) out[j] = others(x, j) * w[0] + 2 * x[j] * w[1];
        });

    exapen::Solver solver;
    exapen::Report report = solver.set("tol", 1e-8).solve(problem, vector{1.0, 5.0, 5.0, 1.0});
    std::cout << report.text("summary") << '\n';

    const vector x = report.vector("x"), known = {1.0, 4.7429996, 3.8211500, 1.3794083};
    bool right = report.solved() && std::abs(report.number("objective") - 17.0140173) < 1e-5;
    for (int j = 0; j < 4; j++) right = right && std::abs(x[j] - known[j]) < 1e-5;
    return right ? 0 : 1;
}
