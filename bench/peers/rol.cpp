// control3d by the composite step of Trilinos ROL, with exact Hessian products and multigrid.
//
//   apt-get install libtrilinos-rol-dev libtrilinos-teuchos-dev libtrilinos-kokkos-dev libopenmpi-dev
//   mpicxx -O3 -march=native -DNDEBUG -I/usr/include/trilinos rol.cpp -o rol -ltrilinos_teuchoscore -ltrilinos_teuchosparameterlist -ltrilinos_teuchosnumerics -ltrilinos_teuchoscomm
//   (compare.py adds flags that vectorize sums)
//   ./rol GRID [LINEAR_TOLERANCE [TANGENTIAL_TOLERANCE]]
//
// The default tolerances took the fewest products in a sweep on grids 15 and 31. ROL's own are 1e-8 and 1e-2.

#include <ROL_StdVector.hpp>
#include <ROL_TypeE_CompositeStepAlgorithm.hpp>

#include "control3d.h"

namespace {

using Vector = ROL::Vector<double>;
using StdVector = ROL::StdVector<double>;

double *data(Vector &v) { return static_cast<StdVector &>(v).getVector()->data(); }
const double *data(const Vector &v) { return static_cast<const StdVector &>(v).getVector()->data(); }

Control3d problem;

struct Objective : ROL::Objective<double> {
  double value(const Vector &x, double &) override { return objective(&problem, data(x)); }
  void gradient(Vector &g, const Vector &x, double &) override { ::gradient(&problem, data(x), data(g)); }
  void hessVec(Vector &out, const Vector &v, const Vector &, double &) override { out.set(v); }
};

struct Constraint : ROL::Constraint<double> {
  void value(Vector &c, const Vector &x, double &) override { constraints(&problem, data(x), data(c)); }

  void applyJacobian(Vector &out, const Vector &v, const Vector &x, double &) override {
    jacobian_product(&problem, data(x), data(v), data(out));
  }

  void applyAdjointJacobian(Vector &out, const Vector &w, const Vector &x, double &) override {
    jacobian_transpose_product(&problem, data(x), data(w), data(out));
  }

  void applyAdjointHessian(Vector &out, const Vector &w, const Vector &v, const Vector &x, double &) override {
    out.zero();
    v_cycle(problem.multigrid, data(w), problem.work);
    const double factor = 6 / (problem.s * problem.s), *y = data(x), *multipliers = problem.work, *step = data(v);
    double *entries = data(out);
    for (long i = 0; i < problem.points; i++) entries[i] = factor * y[i] * multipliers[i] * step[i];
  }
};

struct CommonTest : ROL::StatusTest<double> {
  const Vector &x, &multipliers;
  CommonTest(const Vector &x, const Vector &multipliers) : x(x), multipliers(multipliers) {}

  bool check(ROL::AlgorithmState<double> &state) override {
    return state.iter < 100 && !converged(&problem, data(x), data(multipliers));
  }
};

}  // namespace

int main(int argc, char **argv) {
  problem = control3d_new(argc, argv);
  ROL::ParameterList settings;
  auto &step = settings.sublist("Step").sublist("Composite Step");
  step.sublist("Optimality System Solver").set("Nominal Relative Tolerance", argc > 2 ? atof(argv[2]) : 1e-2);
  step.sublist("Tangential Subproblem Solver").set("Relative Tolerance", argc > 3 ? atof(argv[3]) : 1e-2);

  StdVector x(2 * problem.points), multipliers(problem.points);
  Objective f;
  Constraint c;
  ROL::TypeE::CompositeStepAlgorithm<double> algorithm(settings);
  algorithm.setStatusTest(ROL::makePtr<CommonTest>(x, multipliers));
  problem.started = now();
  algorithm.run(x, x.dual(), f, c, multipliers, multipliers.dual(), std::cerr);
  return report(&problem, "rol", algorithm.getState()->iter, data(x), data(multipliers));
}
