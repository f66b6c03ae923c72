//! The quadratic program Q_α(x, M) of (1.6), solved from products alone.
//!
//! ```text
//! minimize  ∇fᵀd + ½ dᵀ(M + αW)d + ‖violation of c + J·d‖²/(2ε)   with x + d within its bounds
//! ```
//!
//! A negligible ε makes the constraints hard, and the multipliers unique. A larger one is the
//! elastic mode. The last active set is tried first, and an interior method takes over if a few
//! exchanges do not settle it. Either raises α where it meets negative curvature.

mod active_set;
mod interior;
mod side;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use interior::Interior;

use crate::methods::common::Regularization;
use crate::model::Context;
use crate::saddle::{Accuracy, Matrix, Saddle, Step};

/// α rises at most this often for one matrix, by this factor.
const CONVEXIFICATIONS: usize = 80;

/// The parameters of one quadratic program.
#[derive(Clone, Copy)]
pub(super) struct Program {
    /// α. A solve raises it as far as negative curvature demands.
    pub shift: f64,
    /// ε.
    pub softness: f64,
    /// Multipliers beyond this norm are of no use to the caller.
    pub limit: f64,
    pub accuracy: Accuracy,
}

/// The measures of a solution. Its vectors are in the [`Qp`].
#[derive(Clone, Copy)]
pub(super) struct Solution {
    /// dᵀ(M + αW)d.
    pub energy: f64,
    /// Every linear system was solved to its accuracy.
    pub reliable: bool,
}

#[derive(Default)]
pub(super) struct Qp<T> {
    pub d: Vec<T>,
    /// μ.
    pub multipliers: Vec<T>,
    /// ∇f + Jᵀμ.
    pub lagrangian: Vec<T>,
    /// c + J·d.
    pub values: Vec<T>,
    /// The last solution of a linear system.
    pub step: Step<T>,
    /// M·d, if there are inequalities.
    bent: Vec<T>,
    /// The active set: −1 at a lower bound, 1 at an upper bound, and else 0.
    variable_sides: Vec<T>,
    row_sides: Vec<T>,
    /// α.
    pub regularization: Regularization,
    system: System<T>,
    interior: Interior<T>,
}

/// The diagonals and the right-hand side of a saddle-point system.
#[derive(Default)]
struct System<T> {
    diagonal: Vec<T>,
    e: Vec<T>,
    top: Vec<T>,
    bottom: Vec<T>,
}

impl<T: Scalar> System<T> {
    fn matrix(&self, cx: &Context<'_, T>, shift: f64) -> Matrix<'_, T> {
        let diagonal = cx.model.variables.any_finite.then_some(&self.diagonal[..]);
        Matrix { curvature: true, shift, diagonal, e: &self.e }
    }
}

fn has_inequalities<T: Scalar>(cx: &Context<'_, T>) -> bool {
    cx.model.variables.any_finite || cx.model.rows.any_open
}

/// Whether preparing a matrix has tested its inertia. Products with a Hessian alone cannot.
pub(super) fn is_inspected<T: Scalar>(saddle: &Saddle<T>) -> bool {
    !saddle.curvature.is_operator() || saddle.is_factorized_whole()
}

impl<T: Scalar> Qp<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let ((n, m), System { diagonal, e, top, bottom }) = (cx.lengths(), &mut self.system);
        let bounded = if cx.model.variables.any_finite { n } else { 0 };
        for v in [&mut self.d, &mut self.lagrangian, &mut self.bent, top] {
            reset(v, n);
        }
        for v in [&mut self.multipliers, &mut self.values, &mut self.row_sides, e, bottom] {
            reset(v, m);
        }
        reset(diagonal, bounded);
        reset(&mut self.variable_sides, bounded);
        self.step.resize((n, m));
        self.interior.resize(bounded, if has_inequalities(cx) { m } else { 0 });
    }

    /// Finds a stationary point with no negative curvature in its active set, or returns `None`.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
    ) -> Result<Option<Solution>, Error> {
        let shift = program.shift;
        let solution = self.exchange_active_sets(cx, saddle, program)?;
        if solution.is_some() || !has_inequalities(cx) {
            return Ok(solution);
        }
        // The curvature that a wrong active set showed is no reason to damp the step.
        program.shift = shift;
        self.follow_central_path(cx, saddle, program)
    }

    /// Puts into `step` the v of (4.2), the least in the norm of M + αW that takes the active rows
    /// from their values at the trial point back to c + J·d. With `again`, the trial point
    /// includes the last v.
    pub fn correct(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &Program,
        again: bool,
    ) -> Result<(), Error> {
        let system = &mut self.system;
        let inputs = [&cx.model.trial.constraints[..], &self.values, &self.step.js, &system.e];
        cx.kernels.map([&mut system.bottom], inputs, |_, [c, linear, jv, e]| {
            [if e.is_finite() { c - linear - if again { jv } else { 0.0 } } else { 0.0 }]
        });
        let (matrix, accuracy) =
            (system.matrix(cx, program.shift), Accuracy::relative(program.accuracy.relative));
        saddle.solve(cx, &matrix, (None, &system.bottom), &accuracy, &mut self.step).map(drop)
    }

    /// The α to try after `shift` has proved too small for the curvature of M, of which
    /// `seen` is a sample.
    pub fn convexify(&mut self, saddle: &mut Saddle<T>, shift: f64, seen: f64) -> f64 {
        let lowest = saddle.curvature.pairs.smallest_eigenvalue().min(seen);
        // A sample is no bound, so α at least doubles.
        self.regularization.next_convexifying(shift, lowest).max(2.0 * shift)
    }

    /// Prepares the system's matrix, with α raised until it has the inertia of a minimizer.
    fn prepare(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
    ) -> Result<bool, Error> {
        for _ in 0..CONVEXIFICATIONS {
            if saddle.prepare(cx, &self.system.matrix(cx, program.shift))? {
                return Ok(true);
            }
            program.shift = self.convexify(saddle, program.shift, 0.0);
        }
        Ok(false)
    }

    /// Goes back to d = 0 and the current multipliers.
    fn return_to_origin(&mut self, cx: &Context<'_, T>) {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        kernels.map([&mut self.d, &mut self.lagrangian], [&at.lagrangian], |_, [r]| [0.0, r]);
        let inputs = [&at.multipliers[..], &at.constraints];
        kernels.map([&mut self.multipliers, &mut self.values], inputs, |_, both| both);
        if has_inequalities(cx) {
            kernels.fill(&mut self.bent, 0.0);
        }
    }

    /// Recomputes c + J·d and M·d, and returns dᵀ(M + αW)d.
    fn refresh_primal(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        shift: f64,
    ) -> Result<f64, Error> {
        cx.jacobian(&self.d, &mut self.values)?;
        cx.kernels.axpy(&mut self.values, 1.0, &cx.model.at.constraints);
        saddle.curvature.product(cx, &self.d, &mut self.bent)?;
        let inputs = [&self.d[..], &self.bent, &cx.model.scales.variable_weights];
        Ok(cx.kernels.sum(inputs, |[d, md, w]| [d * (md + shift * w * d)])?[0])
    }

    /// Recomputes ∇f + Jᵀμ.
    fn refresh_dual(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        cx.jacobian_transpose(&self.multipliers, &mut self.lagrangian)?;
        cx.kernels.axpy(&mut self.lagrangian, 1.0, &cx.model.at.gradient);
        Ok(())
    }

    /// Puts the first residual of (1.6), without bound multipliers, into the system's `top`.
    fn load_gradient(&mut self, cx: &Context<'_, T>, shift: f64) {
        let inputs = [&self.lagrangian[..], &self.bent, &self.d, &cx.model.scales.variable_weights];
        cx.kernels.map([&mut self.system.top], inputs, |_, [r, md, d, w]| [r + md + shift * w * d]);
    }

    /// Adds `length` times the last step to d and μ. Returns `false` if products with them
    /// could overflow.
    fn take_step(&mut self, cx: &Context<'_, T>, length: f64) -> Result<bool, Error> {
        let (kernels, step) = (cx.kernels, &self.step);
        let add = |[v]: [f64; 1], [change]: [f64; 1]| {
            let v = v + length * change;
            ([v], [v.abs()])
        };
        let [primal] = kernels.local_map_sum([&mut self.d], [&step.s], add);
        let [dual] = kernels.local_map_sum([&mut self.multipliers], [&step.dy], add);
        kernels.axpy(&mut self.lagrangian, length, &step.jt_dy);
        let mut size = [primal + dual];
        kernels.all_sum(&mut size)?;
        Ok(size[0] < T::max_value().widen().powf(0.75))
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.vector("qp.variable_sides", &mut self.variable_sides);
        archive.vector("qp.row_sides", &mut self.row_sides);
        self.regularization.persist(archive);
    }
}
