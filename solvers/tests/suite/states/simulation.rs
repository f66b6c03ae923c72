//! The planted model as a user would offer it, and the checks of a report on it.

use std::cell::Cell;
use std::rc::Rc;

use allocation_counter::opt_out;
use exapen::{FnProblem, L1Norm, Options, Problem, Report, Scalar, Status, solve};

use super::model::{LEAST, Model, spread};
use super::plan::Feature;
use super::tridiagonal::Tridiagonal;

/// The reverse of [`spread`]. The work of finding `whole` is not counted as the solver's allocations.
fn pick<T: Scalar>(
    out: &mut [T],
    places: &[usize],
    factor: impl Fn(usize) -> f64,
    whole: impl FnOnce() -> Vec<f64>,
) {
    assert_eq!(places.len(), out.len());
    opt_out(|| {
        let whole = whole();
        places.iter().zip(out).for_each(|(&j, out)| *out = T::narrow(factor(j) * whole[j]));
    });
}

pub struct Simulation<T: Scalar = f64> {
    pub problem: FnProblem<'static, T>,
    pub start: Vec<T>,
    pub solution: Vec<T>,
    /// The calls of the two state solves, and of the metric's solve.
    calls: Rc<[Cell<usize>; 2]>,
    model: Rc<Model>,
}

impl<T: Scalar> Simulation<T> {
    pub(super) fn new(model: Rc<Model>) -> Self {
        let (plan, calls) = (&model.plan, Rc::<[Cell<usize>; 2]>::default());
        let (m, [.., row, size]) = (plan.points, plan.units);
        let [a, b, c, d, e, f] = [(); 6].map(|()| model.clone());
        let mut problem = FnProblem::<T>::sized(model.variables.len(), model.rows.len())
            .with_objective(move |x: &[T]| {
                let mut value = [T::zero()];
                pick(&mut value, &[0], |_| size, || vec![a.objective(&a.point(x))]);
                value[0]
            })
            .with_gradient(move |x, out| {
                pick(out, &b.variables, |j| size / b.unit(j), || b.gradient(&b.point(x)))
            })
            .with_constraints(move |x, out| {
                pick(out, &c.rows, |_| row, || c.constraints(&c.point(x)))
            })
            .with_jacobian_product(move |x, v, out| {
                pick(out, &d.rows, |_| row, || d.product(&d.point(x), &d.direction(v)))
            })
            .with_jacobian_transpose_product(move |x, w, out| {
                let whole = || e.transposed(&e.point(x), &e.row_vector(w, row));
                pick(out, &e.variables, |j| 1.0 / e.unit(j), whole)
            })
            .with_hessian_product(move |x, w, v, out| {
                let whole =
                    || f.hessian(&f.point(x), &f.row_vector(w, row / size), &f.direction(v));
                pick(out, &f.variables, |j| size / f.unit(j), whole)
            });
        if model.bounds.iter().flatten().any(|bound| bound.is_finite()) {
            let [lower, upper] = model.bounds.each_ref().map(|bound| model.in_units(bound));
            problem = problem.with_variable_bounds(lower, upper);
        }
        if plan.has(Feature::Inequalities) {
            let [lower, upper] = model
                .row_bounds
                .each_ref()
                .map(|bound| Vec::from_iter(model.rows.iter().map(|&i| T::narrow(row * bound[i]))));
            problem = problem.with_constraint_bounds(lower, upper);
        }
        if !plan.has(Feature::NoWeights) {
            let weight = |&j: &usize| T::narrow(model.h / model.unit(j).powi(2));
            problem =
                problem.with_variable_weights(Vec::from_iter(model.variables.iter().map(weight)));
        }
        if plan.has(Feature::Sparsity) {
            assert_eq!(plan.units[0], plan.units[1]);
            problem = problem
                .with_regularizer(L1Norm::new(Model::l1(plan) * size / plan.units[0]).unwrap());
        }
        if !model.states.is_empty() {
            let is_named = !model.others().is_empty() || plan.seed % 2 == 1;
            let rows = if is_named { model.equations.clone() } else { Vec::from_iter(0..m) };
            let [forward, adjoint] = [false, true].map(|adjoint| {
                let states = Vec::from_iter(model.states.iter().map(|&k| model.variables[k]));
                let rows = Vec::from_iter(rows.iter().map(|&k| model.rows[k]));
                let (from, to) = if adjoint { (states, rows) } else { (rows, states) };
                let (model, calls) = (model.clone(), calls.clone());
                move |x: &[T], r: &[T], out: &mut [T]| {
                    calls[0].set(calls[0].get() + 1);
                    let r = || spread(vec![0.0; m], &from, r, |_| 1.0);
                    let factor = model.plan.units[0] / row;
                    pick(out, &to, |_| factor, || model.solve(adjoint, &model.point(x), &r()))
                }
            });
            problem = problem.with_states(model.states.clone(), forward, adjoint);
            if is_named {
                problem = problem.with_state_equations(rows);
            }
        }
        if !plan.has(Feature::NoMetric) {
            let [product, solve] = [0, 1].map(|kind| {
                let is_control = |j: &usize| *j >= m || model.states.is_empty();
                let controls = Vec::from_iter(model.variables.iter().copied().filter(is_control));
                let (model, calls) = (model.clone(), calls.clone());
                move |v: &[T], out: &mut [T]| {
                    calls[1].set(calls[1].get() + kind);
                    let unit = |j| model.unit(j).powi(2 * kind as i32 - 1);
                    let apply = [Tridiagonal::times, Tridiagonal::solve][kind];
                    pick(
                        out,
                        &controls,
                        |j| model.plan.metric[kind] * unit(j),
                        || {
                            let v = spread(vec![0.0; 2 * m], &controls, v, unit);
                            v.chunks(m).flat_map(|part| apply(&model.h1(), part)).collect()
                        },
                    )
                }
            });
            problem = problem.with_metric(product, solve);
        }
        let start = model.in_units(&Vec::from_iter((0..2 * m).map(|j| plan.start[j / m])));
        Self { problem, start, solution: model.in_units(&model.solution), calls, model }
    }

    /// Solves from the start. The report must count the solves that the callbacks did.
    #[track_caller]
    pub fn solve(&mut self, options: &Options) -> Report<T> {
        let report = solve(&mut self.problem, &self.start, options).unwrap();
        let counted = self.calls.each_ref().map(Cell::take);
        assert_eq!([report.counts.state_solves, report.counts.metric_solves], counted);
        report
    }

    /// The largest distance from the planted solution, in natural units.
    pub fn distance(&self, x: &[T]) -> f64 {
        let x = self.model.point(x);
        x.iter().zip(&self.model.solution).map(|(x, at)| (x - at).abs()).fold(0.0, f64::max)
    }

    /// The report says "solved", and has the planted solution and its objective.
    #[track_caller]
    pub fn assert_planted(&self, report: &Report<T>) {
        let (model, summary) = (&self.model, summary(report));
        assert!(report.status == Status::Solved, "{summary}");
        let norm: f64 = model.variables.iter().map(|&j| model.solution[j].abs()).sum();
        let least = LEAST + Model::l1(&model.plan) * norm;
        let gap = report.objective / model.plan.units[3] / least - 1.0;
        let (distance, single) = (self.distance(&report.x), T::EPSILON > f64::EPSILON);
        let [far, high] = if single { [0.1, 1e-2] } else { [2e-3, 1e-4] };
        assert!(distance < far && gap.abs() < high, "{distance:.1e} off, gap {gap:.1e}: {summary}");
    }

    /// The run has used the problem's solves or its metric to the end.
    #[track_caller]
    pub fn assert_reduced(&self, report: &Report<T>) {
        let words = if self.problem.states().is_some() {
            "null space"
        } else {
            ", and the problem's metric"
        };
        assert!(report.steps.contains(words), "{}", summary(report));
    }
}

/// A report in one line.
pub fn summary<T>(report: &Report<T>) -> String {
    let Report { status, iterations, counts, steps, .. } = report;
    format!("{status} after {iterations} iterations and {} solves, {steps}", counts.state_solves)
}
