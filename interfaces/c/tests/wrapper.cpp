// The C++ wrapper, on: minimize |x|^2 subject to x0 + x1 = 2.
#include <algorithm>
#include <atomic>
#include <cassert>
#include <cmath>
#include <exapen.hpp>
#include <thread>

using namespace exapen;
using std::vector;

static const vector start{2.0, 0.0};
static int calls, fatal;

struct Own {
    int call;
};

static void tick() {
    if (++calls == fatal) throw Own{calls};
}

static bool near(double a, double b) { return std::abs(a - b) < 1e-5; }

template <class Thrown, class Body>
static Thrown caught(Body body) {
    try {
        body();
    } catch (const Thrown &thrown) {
        return thrown;
    }
    throw std::logic_error("nothing was thrown");
}

static Problem basic() {
    Problem problem(2, 1);
    problem.objective([](In x) { return tick(), x[0] * x[0] + x[1] * x[1]; },
                      [](In x, Out g) { tick(), g[0] = 2 * x[0], g[1] = 2 * x[1]; });
    problem.constraints([](In x, Out c) { tick(), c[0] = x[0] + x[1] - 2; },
                        [](In, In v, Out out) { tick(), out[0] = v[0] + v[1]; },
                        [](In, In w, Out out) { tick(), out[0] = out[1] = w[0]; });
    problem.hessian_product([](In, In, In v, Out out) { tick(), out[0] = 2 * v[0], out[1] = 2 * v[1]; });
    return problem;
}

static void exceptions_come_through() {
    Problem problem = basic();
    problem.linearize([](In) { tick(); }).observer([](Report) { return tick(), Control::proceed; });
    problem.preconditioner([](In, In, In) { tick(); }, [](In r, Out out) { tick(), out[0] = r[0]; });
    Solver solver;
    // All-reduces may follow a failure: they are how other ranks learn of it.
    solver.communicator(0, 1, [](Out, int32_t) {
        if (fatal == 0 || calls < fatal) tick();
    });
    assert(solver.solve(problem, start).solved());
    for (fatal = calls; fatal > 0; fatal--) {
        calls = 0;
        assert(caught<Own>([&] { solver.solve(problem, start); }).call == fatal && calls == fatal);
    }
    problem.linearize([](In) { throw Stop{}; });
    assert(solver.solve(problem, start).text("status") == "stopped");
    problem.linearize([](In) { throw Undefined{}; });
    assert(caught<Error>([&] { solver.solve(problem, start); }).code == EXAPEN_ERROR_UNDEFINED);
    assert(caught<Error>([&] { solver.set("method", "newton"); }).code == EXAPEN_ERROR_INPUT);
    assert(caught<Error>([&] { problem.variable_bounds(start, vector{1.0}); }).code == EXAPEN_ERROR_INPUT);
}

static void capabilities() {
    Problem problem = basic();
    Solver solver;
    auto x0 = [&] { return solver.solve(problem, start).vector("x")[0]; };
    problem.check_derivatives(vector{0.3, 0.7});
    const vector<int64_t> row{0, 2}, rows{0, 1, 2}, columns{0, 1}, first{0};
    bool assembled = false;
    problem.jacobian_pattern(row, columns, [&](In, Out out) { out[0] = out[1] = 1, assembled = true; });
    problem.hessian_pattern(rows, columns).variable_weights(vector{1.0, 2.0}).constraint_weights(vector{3.0});
    problem.variable_scales(vector{1.0, 2.0}).constraint_scales(vector{3.0}).objective_scale(2.0);
    assert(near(x0(), 1) && assembled);
    Report report = solver.report();
    assert(solver.solve(problem, report.vector("x"), report.vector("multipliers")).number("iterations") == 0);

    assert(solver.set("method", "prox-gradient").option("method") == "prox-gradient");
    problem.l1_norm(vector{1.0, 0.0});
    assert(near(x0(), 0.75));
    problem.elastic_net(2, 4, first);
    assert(near(x0(), 0.25));
    problem.group_norm(vector{5.0}, columns, first);
    assert(near(x0(), 0));
    problem.box_indicator({}, vector{0.5, 9.0});
    assert(near(x0(), 0.5));
    problem.regularizer([](In x) { return x[0]; }, [](In v, In steps, Out u) { u[0] = v[0] - steps[0], u[1] = v[1]; });
    assert(near(x0(), 0.75));
}

static void ask_and_tell() {
    Problem problem(1, 0);
    Solver solver;
    solver.begin(problem, vector{0.0});
    while (Request request = solver.ask()) {
        double error = request.input(0)[0] - 3;
        request.output()[0] = request.kind() == EXAPEN_REQUEST_OBJECTIVE ? error * error : 2 * error;
        solver.tell();
    }
    assert(near(solver.report().vector("x")[0], 3));
}

// The problem of states.c, which has the derivation of its answer.
static void states_and_metric() {
    static const vector hessian{2.0, 1.0, 3.0, 1.0, 4.0}, center{0.0, 3.0, 0.0, 5.0, 0.0};
    const vector<int64_t> states{1, 3}, equations{1, 2};
    int solves = 0, metric_solves = 0;
    auto rows = [](In, In v, Out out) {
        out[0] = v[0] + v[2] + v[4], out[1] = 2 * (v[1] - v[2]) + v[3] - v[0], out[2] = v[3] - v[4];
    };
    auto state_solve = [&](In, In r, Out out) { solves++, out[0] = (r[0] - r[1]) / 2, out[1] = r[1]; };
    auto adjoint_solve = [&](In, In r, Out out) { solves++, out[0] = r[0] / 2, out[1] = r[1] - r[0] / 2; };
    auto metric_product = [](In v, Out out) {
        for (int i = 0; i < v.size(); i++) out[i] = hessian.at(2 * i) * v[i];
    };
    auto metric_solve = [&](In g, Out out) {
        metric_solves++;
        for (int i = 0; i < g.size(); i++) out[i] = g[i] / hessian.at(2 * i);
    };
    Problem problem(5, 3);
    problem.objective(
        [](In x) {
            double f = 0;
            for (int i = 0; i < 5; i++) f += hessian[i] * std::pow(x[i] - center[i], 2) / 2;
            return f;
        },
        [](In x, Out g) {
            for (int i = 0; i < 5; i++) g[i] = hessian[i] * (x[i] - center[i]);
        });
    problem.constraints([&](In x, Out c) { rows(x, x, c), c[0] -= 3; }, rows, [](In, In w, Out out) {
        out[0] = w[0] - w[1], out[1] = 2 * w[1], out[2] = w[0] - 2 * w[1], out[3] = w[1] + w[2], out[4] = w[0] - w[2];
    });
    assert(caught<Error>([&] { problem.states(states, state_solve); }).code == EXAPEN_ERROR_INPUT);
    assert(caught<Error>([&] { problem.metric(metric_product, nullptr); }).code == EXAPEN_ERROR_INPUT);
    problem.states(states, state_solve, adjoint_solve).state_equations(equations).metric(metric_product, metric_solve);
    Solver solver;
    Report report = solver.set("tol", 1e-8).solve(problem, vector(5, 0.0));
    assert(report.solved());
    for (double entry : report.vector("x")) assert(near(entry, 1));
    assert(solves > 0 && metric_solves > 0 && report.text("steps").find("null space") != std::string::npos);
    assert(report.number("state_solves") == solves && report.number("metric_solves") == metric_solves);
}

static void linear_system() {
    vector<double> x(2);
    Krylov krylov("cg", 2, [](In v, Out out) { tick(), out[0] = v[0], out[1] = 3 * v[1]; });
    krylov.set("shift", 1).preconditioner([](In r, Out out) { std::copy(r.begin(), r.end(), out.begin()); });
    assert(krylov.solve(vector{2.0, 2.0}, x).solved() && near(x[0], 1) && near(x[1], 0.5));
    assert(caught<Error>([&] { krylov.solve(start, Out()); }).code == EXAPEN_ERROR_INPUT);
    fatal = calls + 1;
    assert(caught<Own>([&] { krylov.solve(start, x); }).call == fatal);
}

// x0 is the state, and A = 1.
static void state_control() {
    Problem problem = basic();
    int solves = 0;
    auto solve = [&](In, In r, Out out) { out[0] = r[0], solves++; };
    problem.states(vector<int64_t>{0}, solve, solve).use_state_control_preconditioner();
    Solver solver;
    Report report = solver.set("method", "primal-dual").solve(problem, start);
    assert(report.solved() && near(report.vector("x")[0], 1));
    assert(solves > 2 * report.number("preconditioner_applications") && report.number("preconditioner_applications") > 0);
}

// x^3 / 3 - x on [-3, 3] has minima at 1 and, lower, at -3.
static Problem wells(std::function<void()> on_value) {
    Problem problem(1, 0);
    problem.objective([=](In x) { return on_value(), x[0] * x[0] * x[0] / 3 - x[0]; }, [](In x, Out g) { g[0] = x[0] * x[0] - 1; });
    problem.variable_bounds(vector{-3.0}, vector{3.0});
    return problem;
}

static void many_starts() {
    Solver solver;
    Multistart multistart(20, vector{-3.0}, vector{3.0}, 1);
    Problem problem = wells([] {});
    Report best = multistart.report(multistart.solve(solver, problem).best());
    assert(near(best.vector("x")[0], -3) && std::abs(multistart.start(19)[0]) <= 3);
    assert(caught<Error>([&] { multistart.report(20); }).code == EXAPEN_ERROR_INPUT);

    // The caller's thread waits until the other one throws.
    std::atomic<bool> thrown = false;
    auto elsewhere = [&, caller = std::this_thread::get_id()] {
        if (std::this_thread::get_id() != caller) thrown = true, throw Own{7};
        while (!thrown) std::this_thread::yield();
    };
    vector<Problem> copies;
    for (int k = 0; k < 2; k++) copies.push_back(wells(elsewhere));
    assert(caught<Own>([&] { multistart.solve(solver, copies); }).call == 7);
}

// With B = I and a large penalty: the point of u0 + u1 = 2 that is nearest to w / 2.
static void norm_penalty() {
    Prox prox(2, 1, [](In v, Out out) { tick(), out[0] = v[0] + v[1]; }, [](In w, Out out) { out[0] = out[1] = w[0]; });
    double pivot = 0;
    prox.hessian([](In v, Out out) { std::copy(v.begin(), v.end(), out.begin()); }).set("tol", "1e-10");
    prox.preconditioner([&](In, In d, In e) { pivot = d[0] + d[1] + e[0]; }, [&](In r, Out out) { out[0] = r[0] / pivot; });
    vector u = prox.evaluate(vector{8.0, 0.0}, vector{-2.0}, 10).vector("u");
    assert(near(u[0], 3) && near(u[1], -1) && pivot > 0);
    fatal = calls + 1;
    assert(caught<Own>([&] { prox.evaluate(start, vector{-2.0}, 10); }).call == fatal);
}

int main() {
    exceptions_come_through();
    capabilities();
    ask_and_tell();
    states_and_metric();
    linear_system();
    state_control();
    many_starts();
    norm_penalty();
}
