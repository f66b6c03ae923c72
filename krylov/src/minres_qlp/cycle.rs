//! One run of the Lanczos process, from a residual to the next.

use std::mem::swap;

use exapen_core::{Error, Scalar};

use super::directions::Directions;
use super::factorization::{Factorization, Step};
use crate::Ending;
use crate::task::{Task, finite, fit};

/// A singular value within this many epsilons of ‖A‖ is zero: products are no more accurate.
const RANK_TOLERANCE: f64 = 32.0;

/// MINRES loses the square of the condition number, so QLP takes over before the inverse of that
/// number falls to this multiple of √epsilon.
const TRANSFER: f64 = 10.0;

/// What a cycle is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    /// Reduce √(rᵀP·r), which the recurrences have for free, to this.
    Natural(f64),
    /// Reduce the weighted norm of r to this, which takes a recurrence for r.
    Residual(f64),
    /// Find P⁻¹w for a null vector w: the directions are built from z in place of P·z.
    NullResidual,
}

/// Why a cycle ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stop {
    /// It reached its aim, or has nothing more to give.
    Finished,
    /// The newer direction is a null vector, and the residual had this natural norm before.
    Singular(f64),
    /// The solve is over.
    Ended(Ending),
}

#[derive(Debug, Default)]
pub(super) struct Cycle<T> {
    /// The starting residual, and then β times the Lanczos vector among the residuals.
    pub z: Vec<T>,
    /// P·z. Without a preconditioner z stands in for it after the start.
    pub v: Vec<T>,
    previous: Vec<T>,
    /// A·v, and then the next v.
    q: Vec<T>,
    r: Vec<T>,
    pub directions: Directions<T>,
}

impl<T: Scalar> Cycle<T> {
    pub fn fit(&mut self, length: usize) {
        let Self { z, v, previous, q, r, directions: Directions { older, newer, .. } } = self;
        fit([z, v, previous, q, r, older, newer], length);
    }

    /// Adds to `x` the correction for the residual in `z`, given v = P·z and β = √(zᵀv) > 0.
    pub fn run(
        &mut self,
        task: &mut Task<'_, '_, T>,
        x: &mut [T],
        beta: f64,
        goal: Goal,
    ) -> Result<Stop, Error> {
        let Directions { older, newer, is_qlp } = &mut self.directions;
        task.kernels.map([&mut self.previous, older, newer], [], |_, []| [0.0; 3]);
        *is_qlp = false;
        if let Goal::Residual(_) = goal {
            task.kernels.copy(&mut self.r, &self.z);
        }
        let mut factors = Factorization::new(beta);
        let stop = self.iterate(task, x, &mut factors, goal)?;
        self.directions.finish(task.kernels, x, factors.corner, task.unit);
        Ok(stop)
    }

    fn iterate(
        &mut self,
        task: &mut Task<'_, '_, T>,
        x: &mut [T],
        factors: &mut Factorization,
        goal: Goal,
    ) -> Result<Stop, Error> {
        let (kernels, floor) = (task.kernels, T::EPSILON * factors.phi);
        let (mut beta, mut ratio) = (factors.phi, 0.0);
        // This process's parts of ‖x‖² and ‖r‖², while they wait for the next all-reduce.
        let mut waiting: Option<[f64; 2]> = None;
        loop {
            let [own_x, own_r] = waiting.unwrap_or_default();
            let mut sums = [self.product(task, beta, ratio)?, own_x, own_r];
            kernels.all_sum(&mut sums)?;
            if let Some(stop) = waiting.and_then(|_| review(task, goal, [sums[1], sums[2]])) {
                return Ok(stop);
            }
            let alpha = finite(sums[0], "operator")?;
            if goal != Goal::NullResidual && factors.has_nonpositive_curvature(alpha) {
                task.nonpositive_curvature = true;
                if task.settings.stop_on_nonpositive_curvature {
                    return Ok(Stop::Ended(Ending::NonPositiveCurvature));
                }
            }
            let squares = self.next_vector(task, alpha, beta, ratio)?;
            let size = factors.norm.max(alpha.abs());
            let goes_on = task.is_positive(squares, size * size + f64::MIN_POSITIVE)?;
            let next_beta = squares.abs().sqrt();

            let (corner, phi) = (factors.corner, factors.phi);
            let step = factors.push(alpha, next_beta);
            task.iterations += 1;
            let is_singular = factors.least() <= RANK_TOLERANCE * T::EPSILON * factors.norm;
            if is_singular {
                factors.corner.u[1] = 0.0;
            }
            let is_ill = factors.least() <= TRANSFER * T::EPSILON.sqrt() * factors.norm;
            if is_ill && !self.directions.is_qlp {
                self.directions.transfer(kernels, x, corner, task.unit);
            }
            let uses_v = task.is_preconditioned() && goal != Goal::NullResidual;
            let v = if uses_v { &self.v } else { &self.z };
            let mut norms =
                [self.directions.advance(task, x, (v, beta), step, factors.corner), 0.0];
            if is_singular {
                return Ok(Stop::Singular(phi));
            }
            swap(&mut self.z, &mut self.previous);
            swap(&mut self.v, &mut self.q);
            (beta, ratio) = (next_beta, next_beta / beta);

            let mut is_finished = !goes_on || factors.phi <= floor;
            match goal {
                Goal::Natural(aim) => {
                    task.residual_norm = factors.phi;
                    is_finished |= factors.phi <= aim;
                }
                Goal::Residual(_) => norms[1] = self.follow_residual(task, factors, step),
                Goal::NullResidual => {}
            }
            let is_last = is_finished || task.iterations >= task.max_iterations;
            if kernels.ranks() > 1 && !is_last {
                waiting = Some(norms);
                continue;
            }
            if is_last {
                kernels.all_sum(&mut norms)?;
            }
            match review(task, goal, norms) {
                _ if is_finished => return Ok(Stop::Finished),
                Some(stop) => return Ok(stop),
                None => {}
            }
        }
    }

    /// Sets q = A·v and returns this process's part of α. `ratio` is β over the β before it.
    fn product(&mut self, task: &mut Task<'_, '_, T>, beta: f64, ratio: f64) -> Result<f64, Error> {
        let v = if task.is_preconditioned() { &self.v } else { &self.z };
        task.apply(v, &mut self.q)?;
        let (shift, scale) = (task.system.shift, 1.0 / beta);
        let inputs = [&v[..], &self.q, &self.previous];
        let [alpha] = task.kernels.local_map_sum([], inputs, move |[], [v, q, previous]| {
            ([], [scale * v * (scale * (q + shift * v) - ratio * previous)])
        });
        Ok(alpha)
    }

    /// Leaves the next z in `previous` and the next v in `q`, and returns their product.
    fn next_vector(
        &mut self,
        task: &mut Task<'_, '_, T>,
        alpha: f64,
        beta: f64,
        ratio: f64,
    ) -> Result<f64, Error> {
        let (shift, scale, along) = (task.system.shift, 1.0 / beta, alpha / beta);
        // Only a shift needs v, so that otherwise it stays out of the pass.
        let v = if task.is_preconditioned() && shift != 0.0 { &self.v } else { &self.z };
        let (outputs, inputs) = ([&mut self.previous[..]], [&v[..], &self.q, &self.z]);
        let [squares] =
            task.kernels.local_map_sum(outputs, inputs, move |[previous], [v, q, z]| {
                let next = scale * (q + shift * v) - ratio * previous - along * z;
                ([next], [next * next])
            });
        let mut product = [task.precondition(&self.previous, &mut self.q, squares)?];
        task.kernels.all_sum(&mut product).map(|()| product[0])
    }

    /// Moves r along the newest z, and returns this process's part of ‖r‖².
    fn follow_residual(
        &mut self,
        task: &Task<'_, '_, T>,
        factors: &Factorization,
        step: Step,
    ) -> f64 {
        let (keep, along) = (factors.left.s * factors.left.s, step.tau / step.column[2]);
        let (weights, norms) = task.norms(&self.z);
        task.kernels.local_map_sum([&mut self.r], [&self.z, weights], move |[r], [z, w]| {
            let r = keep * r - along * z;
            ([r], [norms.residual(r, w)])
        })[0]
    }
}

/// Records an iterate's ‖x‖² and ‖r‖², and says whether the cycle ends with it.
fn review<T: Scalar>(task: &mut Task<'_, '_, T>, goal: Goal, squares: [f64; 2]) -> Option<Stop> {
    if goal != Goal::NullResidual {
        task.solution_norm = squares[0].sqrt();
    }
    if let Goal::Residual(aim) = goal {
        task.residual_norm = squares[1].sqrt();
        if task.residual_norm <= aim {
            return Some(Stop::Finished);
        }
    }
    let ending = task.limit()?;
    Some(if task.has_converged() { Stop::Finished } else { Stop::Ended(ending) })
}
