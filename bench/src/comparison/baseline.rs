//! The baseline: inexact Gauss-Newton-CG on the reduced problem, with the problem's own solves.
//!
//! Reference: Nocedal and Wright, *Numerical Optimization*, algorithm 7.1, with the Gauss-Newton
//! Hessian, and with the metric M as the preconditioner and as the norm of the forcing term.

use std::cell::RefCell;

use exapen::krylov::{Cg, Settings, System};
use exapen::{CallbackResult, FnOperator, Kernels, Options, Problem, Status};

use crate::Measurement;
use crate::problems::Inversion;

/// What the solver's `tol` comes to when it is not set.
const TOLERANCE: f64 = 1e-6;

/// The share of the predicted fall that the Armijo test asks for.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const MOST_HALVINGS: i32 = 10;
const LARGEST_FORCING: f64 = 0.5;
const MOST_CG_ITERATIONS: usize = 200;

/// A reduced method needs true states and adjoints. It corrects the last ones until their defect
/// has fallen by the first factor, or is the second times that of zero, where rounding sets in.
/// One solve of the default accuracy does that.
const DEFECT: (f64, f64) = (1e-6, 1e-10);
const MOST_CORRECTIONS: usize = 100;

/// Minimizes from m = 0, and calls `observer` with x = (y, m) at the start and after each step.
/// Of the `options` it takes `tol` and `max_iterations`. The result has no times.
pub(super) fn gauss_newton(
    problem: &mut Inversion,
    kernels: &Kernels,
    options: &Options,
    mut observer: impl FnMut(&[f64]),
) -> CallbackResult<Measurement> {
    let tolerance = options.get("tol")?.parse().unwrap_or(TOLERANCE);
    let max_iterations: usize = options.get("max_iterations")?.parse()?;
    let mut reduced = Reduced::new(problem, kernels)?;
    let [mut gradient, mut preconditioned, mut step] = [(); 3].map(|()| reduced.zeros.clone());
    let (mut cg, mut first_norm) = (Cg::new(kernels.clone()), None);
    reduced.record.objective = reduced.objective()?;
    let status = loop {
        observer(&reduced.x);
        if !reduced.record.objective.is_finite() || !reduced.gradient(&mut gradient)? {
            break Status::Stalled;
        }
        reduced.problem.metric_solve(&gradient, &mut preconditioned)?;
        let norm = kernels.dot(&gradient, &preconditioned)?.sqrt();
        reduced.record.dual_residual = norm;
        // The Hessian is at least M, so the model can fall by no more than half of norm².
        if norm * norm <= tolerance * reduced.record.objective {
            break Status::Solved;
        }
        if reduced.record.iterations >= max_iterations {
            break Status::IterationLimit;
        }
        let forcing = (norm / *first_norm.get_or_insert(norm)).sqrt().min(LARGEST_FORCING);
        reduced.newton_step(&mut cg, [&gradient, &preconditioned], forcing * norm, &mut step)?;
        if !reduced.line_search(&step, kernels.dot(&gradient, &step)?)? {
            break Status::Stalled;
        }
        reduced.record.iterations += 1;
    };
    reduced.record.status = status.name().into();
    Ok(reduced.record)
}

/// The objective as a function of m alone.
struct Reduced<'a> {
    problem: &'a mut Inversion,
    kernels: &'a Kernels,
    /// The counts, and the values at the current point.
    record: Measurement,
    /// (y, m).
    x: Vec<f64>,
    multipliers: Vec<f64>,
    source_norm: f64,
    /// Two vectors as long as x, and three as long as y.
    long: [Vec<f64>; 2],
    defect: Vec<f64>,
    correction: Vec<f64>,
    zeros: Vec<f64>,
}

impl<'a> Reduced<'a> {
    fn new(problem: &'a mut Inversion, kernels: &'a Kernels) -> CallbackResult<Self> {
        let (variables, constraints) = (problem.variable_count(), problem.constraint_count());
        let (x, mut defect) = (vec![0.0; variables], vec![0.0; constraints]);
        problem.constraints(&x, &mut defect)?;
        let mut record = Measurement::default();
        (record.variables, record.constraints) = (variables, constraints);
        record.preconditioner_used = "the metric".into();
        Ok(Self {
            problem,
            kernels,
            record,
            x,
            multipliers: vec![0.0; constraints],
            source_norm: kernels.dot(&defect, &defect)?.sqrt(),
            long: [vec![0.0; variables], vec![0.0; variables]],
            defect,
            correction: vec![0.0; constraints],
            zeros: vec![0.0; constraints],
        })
    }

    /// Solves for the state of the current m. The objective is infinite if that fails.
    fn objective(&mut self) -> CallbackResult<f64> {
        let Self { problem, kernels, record, x, defect, correction, .. } = self;
        record.evaluations += 1;
        problem.linearize(x)?;
        let mut refinement = Refinement::new(self.source_norm);
        loop {
            problem.constraints(x, defect)?;
            match refinement.verdict(kernels.dot(defect, defect)?.sqrt()) {
                Some(true) => break,
                Some(false) => return Ok(f64::INFINITY),
                None => problem.state_solve(x, defect, correction)?,
            }
            kernels.axpy(&mut x[..correction.len()], -1.0, correction);
        }
        record.primal_residual = kernels.norm_max(defect)?;
        let mut objective = [problem.objective(x)?];
        kernels.all_sum(&mut objective)?;
        // The term pᵀc cancels the effect of the state's remaining error, to first order.
        Ok(objective[0] + kernels.dot(&self.multipliers, defect)?)
    }

    /// Solves for the multipliers p and, if that succeeds, writes the m part of ∇f + Jᵀp.
    fn gradient(&mut self, gradient: &mut [f64]) -> CallbackResult<bool> {
        let Self { problem, kernels, record, x, multipliers, long: [g, product], .. } = self;
        let (states, defect, correction) = (gradient.len(), &mut self.defect, &mut self.correction);
        record.gradients += 1;
        problem.gradient(x, g)?;
        let (g_y, g_m) = g.split_at(states);
        let mut refinement = Refinement::new(kernels.dot(g_y, g_y)?.sqrt());
        loop {
            record.products += 1;
            problem.jacobian_transpose_product(x, multipliers, product)?;
            kernels.map([defect], [g_y, &product[..states]], |_, [g, product]| [g + product]);
            match refinement.verdict(kernels.dot(defect, defect)?.sqrt()) {
                Some(true) => break,
                Some(false) => return Ok(false),
                None => problem.adjoint_solve(x, defect, correction)?,
            }
            kernels.axpy(multipliers, -1.0, correction);
        }
        kernels.map([gradient], [g_m, &product[states..]], |_, [g, product]| [g + product]);
        Ok(true)
    }

    /// The Gauss-Newton Hessian times v, by one state solve and one adjoint solve.
    fn hessian_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let Self { problem, kernels, x, long: [first, second], defect, correction, .. } = self;
        let states = v.len();
        self.record.hessian_products += 1;
        self.record.products += 2;
        // The direction (A⁻¹B·v, −v) is in the null space of J = [A B].
        kernels.map(first.split_at_mut(states).into(), [v], |_, [v]| [0.0, -v]);
        problem.jacobian_product(x, first, defect)?;
        problem.state_solve(x, defect, correction)?;
        kernels.map([&mut first[..states]], [correction], |_, [change]| [-change]);
        problem.hessian_product(x, &self.zeros, first, second)?;
        problem.adjoint_solve(x, &second[..states], correction)?;
        problem.jacobian_transpose_product(x, correction, first)?;
        kernels.map(
            [out],
            [&first[states..], &second[states..]],
            |_, [data, prior]| [data - prior],
        );
        Ok(())
    }

    /// Solves H·step = g, given g and M⁻¹g, until the residual's M⁻¹ norm is at most `tolerance`.
    fn newton_step(
        &mut self,
        cg: &mut Cg,
        [gradient, preconditioned]: [&[f64]; 2],
        tolerance: f64,
        step: &mut [f64],
    ) -> CallbackResult {
        let (kernels, length) = (self.kernels, step.len());
        let (this, mut known) = (RefCell::new(self), Some(preconditioned));
        let hessian = |v: &[f64], out: &mut [f64]| this.borrow_mut().hessian_product(v, out);
        // `Cg` tests the Euclidean norm, but it also ends when the preconditioned residual is 0.
        let preconditioner = |r: &[f64], out: &mut [f64]| -> CallbackResult {
            match known.take() {
                Some(preconditioned) => kernels.copy(out, preconditioned),
                None => this.borrow_mut().problem.metric_solve(r, out)?,
            }
            if kernels.dot(r, out)? <= tolerance * tolerance {
                kernels.fill(out, 0.0);
            }
            Ok(())
        };
        let settings = Settings::default().relative_tolerance(0.0).verify(false);
        let outcome = cg.solve(
            System::new(&mut FnOperator::symmetric(length, hessian))
                .preconditioner(&mut FnOperator::symmetric(length, preconditioner)),
            gradient,
            step,
            &settings.max_iterations(MOST_CG_ITERATIONS),
        )?;
        if outcome.iterations == 0 {
            kernels.copy(step, preconditioned);
        }
        this.borrow_mut().record.krylov_iterations += outcome.iterations;
        Ok(())
    }

    /// Moves m by the first of −step, −step/2, … that passes the Armijo test, if one does.
    fn line_search(&mut self, step: &[f64], slope: f64) -> CallbackResult<bool> {
        let (objective, primal_residual) = (self.record.objective, self.record.primal_residual);
        self.kernels.copy(&mut self.long[0], &self.x);
        for length in (0..=MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            self.kernels.axpy(&mut self.x[step.len()..], -length, step);
            let trial = self.objective()?;
            if trial <= objective - SUFFICIENT_DECREASE * length * slope {
                self.record.objective = trial;
                return Ok(true);
            }
            self.kernels.copy(&mut self.x, &self.long[0]);
        }
        self.record.primal_residual = primal_residual;
        Ok(false)
    }
}

/// When to stop correcting the solution of a linear system.
struct Refinement {
    right_hand_side: f64,
    first_defect: f64,
    corrections: usize,
}

impl Refinement {
    fn new(right_hand_side: f64) -> Self {
        Self { right_hand_side, first_defect: f64::NAN, corrections: 0 }
    }

    /// Whether a solution with this defect has succeeded or failed, or `None` to correct it again.
    fn verdict(&mut self, defect: f64) -> Option<bool> {
        if self.corrections == 0 {
            self.first_defect = defect;
        } else if defect <= (DEFECT.0 * self.first_defect).max(DEFECT.1 * self.right_hand_side) {
            return Some(true);
        }
        self.corrections += 1;
        (!defect.is_finite() || self.corrections > MOST_CORRECTIONS).then_some(false)
    }
}
