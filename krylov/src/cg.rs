//! The preconditioned conjugate gradient method.

use exapen_core::{Error, Kernels, Scalar};

use crate::task::{PROGRESS, Task, finite, fit};
use crate::{Ending, Outcome, Settings, System};

/// A curvature within this many epsilons of ‖A‖ is zero: a step along it would be all rounding.
const FLAT: f64 = 4.0;

/// Solves a positive definite system once with [`Cg`], from x = 0. The
/// [crate's documentation](crate) has an example.
pub fn cg<T: Scalar>(
    system: System<'_, T>,
    b: &[T],
    settings: &Settings,
) -> Result<(Vec<T>, Outcome), Error> {
    let mut x = vec![T::zero(); b.len()];
    let outcome = Cg::new(Kernels::default()).solve(system, b, &mut x, settings)?;
    Ok((x, outcome))
}

/// The conjugate gradient method for (A + shift·I)·x = b, where that matrix is positive definite,
/// or semidefinite with b in its range.
///
/// The tolerance applies to the residual itself, whatever the preconditioner. A direction whose
/// curvature is negative, or zero to rounding, ends the solve; that is also how a system without
/// a solution ends.
///
/// It stores three vectors. An iteration takes one product, one application of the preconditioner
/// and two all-reduces. Without a shift, [`apply_with_curvature`] may take over one of the two.
///
/// Reference: Hestenes and Stiefel, *Methods of conjugate gradients for solving linear systems*,
/// 1952.
///
/// [`apply_with_curvature`]: exapen_core::Operator::apply_with_curvature
#[derive(Debug)]
pub struct Cg<T: Scalar = f64> {
    kernels: Kernels,
    vectors: Vectors<T>,
}

#[derive(Debug, Default)]
struct Vectors<T> {
    r: Vec<T>,
    p: Vec<T>,
    /// A·p, and then P·r.
    q: Vec<T>,
}

impl<T: Scalar> Cg<T> {
    /// A workspace that takes its size from the first solve.
    pub fn new(kernels: Kernels) -> Self {
        Self { kernels, vectors: Vectors::default() }
    }

    /// Overwrites `x` with the solution, or with the last iterate.
    ///
    /// It fails on wrong lengths or settings, on a callback's error or NaN, and on a
    /// preconditioner that is not positive definite.
    pub fn solve(
        &mut self,
        system: System<'_, T>,
        b: &[T],
        x: &mut [T],
        settings: &Settings,
    ) -> Result<Outcome, Error> {
        let vectors = &mut self.vectors;
        fit([&mut vectors.r, &mut vectors.p, &mut vectors.q], b.len());
        let mut task = Task::start(&self.kernels, system, settings, b, x, &mut vectors.r)?;
        let mut restarted = false;
        let ending = loop {
            if task.has_converged() {
                break Ending::Converged;
            }
            let (start, aim) = (task.residual_norm, task.aim(restarted));
            if let Some(ending) = vectors.iterate(&mut task, x, aim)? {
                break ending;
            }
            if settings.verify {
                task.recompute_residual(x, &mut vectors.r)?;
            }
            let may_restart = settings.verify && task.residual_norm <= PROGRESS * start;
            if !task.has_converged() && !may_restart {
                break Ending::Stagnated;
            }
            restarted = true;
        };
        let unit = task.unit;
        if unit != 1.0 {
            self.kernels.map([&mut vectors.r], [], move |[r], []| [unit * r]);
        }
        Ok(task.outcome(ending))
    }

    /// b − (A + shift·I)·x after a solve: from the recurrence, unless the solve verified it.
    pub fn residual(&self) -> &[T] {
        &self.vectors.r
    }

    /// The last search direction, of arbitrary length. After [`Ending::NonPositiveCurvature`] it
    /// is the direction with that curvature.
    pub fn direction(&self) -> &[T] {
        &self.vectors.p
    }
}

impl<T: Scalar> Vectors<T> {
    /// Runs the recurrences from the residual in `r`. No ending means that they reached `aim`, or
    /// have nothing more to give.
    fn iterate(
        &mut self,
        task: &mut Task<'_, '_, T>,
        x: &mut [T],
        aim: f64,
    ) -> Result<Option<Ending>, Error> {
        if let Some(ending) = task.limit() {
            return Ok(Some(ending));
        }
        let kernels = task.kernels;
        let first = task.first_direction(&self.r, &mut self.p)?;
        if first == 0.0 {
            return Ok(None);
        }
        // `pp` is pᵀP⁻¹p, and `a_norm` the largest diagonal entry of the Lanczos matrix so far, of
        // which `carried` is the part from the iteration before.
        let (mut rz, mut pp, mut a_norm, mut carried) = (first, first, 0.0f64, 0.0);
        loop {
            let curvature = self.curvature(task)?;
            a_norm = a_norm.max(curvature / rz + carried);
            if curvature <= FLAT * T::EPSILON * a_norm * pp {
                task.nonpositive_curvature = true;
                return Ok(Some(Ending::NonPositiveCurvature));
            }
            let mut sums = self.step(task, x, rz / curvature);
            // Several processes precondition before they know that they must, to share an
            // all-reduce. A single one waits, and saves the last application.
            let is_shared = kernels.ranks() > 1;
            if is_shared {
                sums[2] = task.precondition(&self.r, &mut self.q, sums[2])?;
                kernels.all_sum(&mut sums)?;
            }
            task.iterations += 1;
            task.residual_norm = finite(sums[0], "operator")?.sqrt();
            task.solution_norm = sums[1].sqrt();
            if task.residual_norm <= aim {
                return Ok(None);
            }
            if let Some(ending) = task.limit() {
                return Ok((!task.has_converged()).then_some(ending));
            }
            let next =
                if is_shared { sums[2] } else { task.precondition(&self.r, &mut self.q, sums[2])? };
            if !task.is_positive(next, task.first_product)? {
                return Ok(None);
            }
            let beta = next / rz;
            let z = if task.is_preconditioned() { &self.q } else { &self.r };
            kernels.map([&mut self.p], [z], move |[p], [z]| [z + beta * p]);
            (rz, pp, carried) = (next, next + beta * beta * pp, beta * curvature / rz);
        }
    }

    /// Sets q = A·p and returns pᵀ(A + shift·I)·p.
    fn curvature(&mut self, task: &mut Task<'_, '_, T>) -> Result<f64, Error> {
        let (kernels, shift) = (task.kernels, task.system.shift);
        let known = if shift == 0.0 {
            let result = task.system.operator.apply_with_curvature(kernels, &self.p, &mut self.q);
            kernels.guard("operator", result)?
        } else {
            task.apply(&self.p, &mut self.q).map(|()| None)?
        };
        if let Some(curvature) = known {
            return finite(curvature, "operator");
        }
        let [local] = kernels
            .local_map_sum([], [&self.p, &self.q], move |[], [p, q]| ([], [p * (q + shift * p)]));
        // As wide as the step's all-reduce: a process whose operator failed comes here, while
        // those that were given the curvature go there.
        let mut sums = [local, 0.0, 0.0];
        kernels.all_sum(&mut sums)?;
        finite(sums[0], "operator")
    }

    /// Moves x and r, and returns this process's parts of ‖r‖², ‖x‖² and rᵀr.
    fn step(&mut self, task: &Task<'_, '_, T>, x: &mut [T], alpha: f64) -> [f64; 3] {
        let (shift, length) = (task.system.shift, alpha * task.unit);
        let (weights, norms) = task.norms(&self.p);
        let inputs = [&self.p, &self.q, weights];
        task.kernels.local_map_sum([x, &mut self.r], inputs, move |[x, r], [p, q, w]| {
            let (x, r) = (x + length * p, r - alpha * (q + shift * p));
            ([x, r], [norms.residual(r, w), norms.solution(x, w), r * r])
        })
    }
}
