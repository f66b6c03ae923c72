//! MINRES-QLP: the cycles of a solve, and what happens between them.

mod cycle;
mod directions;
mod factorization;

use std::mem::swap;

use exapen_core::{Error, Kernels, Scalar};

use crate::task::{PROGRESS, Task, fit};
use crate::{Ending, Outcome, Settings, System};
use cycle::{Cycle, Goal, Stop};

/// A residual within this many epsilons of b is rounding, and no sign that b leaves A's range.
const COMPATIBLE: f64 = 1000.0;

/// Solves a symmetric system once with [`MinresQlp`], from x = 0. The
/// [crate's documentation](crate) has an example.
pub fn minres_qlp<T: Scalar>(
    system: System<'_, T>,
    b: &[T],
    settings: &Settings,
) -> Result<(Vec<T>, Outcome), Error> {
    let mut x = vec![T::zero(); b.len()];
    let outcome = MinresQlp::new(Kernels::default()).solve(system, b, &mut x, settings)?;
    Ok((x, outcome))
}

/// MINRES-QLP for (A + shift·I)·x = b, where that matrix is symmetric and may be indefinite or
/// singular.
///
/// From x = 0 it returns the shortest x among those with the least residual. With a
/// preconditioner P, those two norms are √(xᵀP⁻¹x) and √(rᵀP·r).
///
/// A system counts as singular only when its condition number nears 1/epsilon, so one that is
/// merely ill-conditioned is solved in full. By then rounding has spoiled the iterate, but the QLP
/// factorization holds an accurate null vector. The solve takes that part out of b, solves for
/// the rest and ends with [`Ending::LeastSquares`]. This doubles its iterations, or triples them
/// with a preconditioner.
///
/// It uses six vectors, one more to test a residual in a norm other than the one it minimizes, and
/// two more for a system without a solution. An iteration takes one product, one application of
/// the preconditioner and two all-reduces.
///
/// References: Choi, Paige and Saunders, *MINRES-QLP: a Krylov subspace method for indefinite or
/// singular symmetric systems*, 2011. Liu and Roosta, *MINRES: from negative curvature detection
/// to monotonicity properties*, 2022.
#[derive(Debug)]
pub struct MinresQlp<T: Scalar = f64> {
    kernels: Kernels,
    vectors: Vectors<T>,
}

#[derive(Debug, Default)]
struct Vectors<T> {
    cycle: Cycle<T>,
    /// The direction of the residual that no x changes.
    fixed: Vec<T>,
    /// P times `fixed`, which is a null vector.
    null: Vec<T>,
}

impl<T: Scalar> MinresQlp<T> {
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
        vectors.cycle.fit(b.len());
        fit([&mut vectors.fixed, &mut vectors.null], b.len());
        let mut task = Task::start(&self.kernels, system, settings, b, x, &mut vectors.cycle.z)?;
        let ending = vectors.solve(&mut task, x)?;
        Ok(task.outcome(ending))
    }
}

impl<T: Scalar> Vectors<T> {
    fn solve(&mut self, task: &mut Task<'_, '_, T>, x: &mut [T]) -> Result<Ending, Error> {
        if task.residual_norm == 0.0 || (!is_natural(task) && task.has_converged()) {
            return Ok(Ending::Converged);
        }
        let (changes_norm, warm) =
            (is_natural(task) && task.is_preconditioned(), task.settings.warm_start);
        if changes_norm && warm {
            task.copy_b(&mut self.cycle.v);
            let squares = task.first_direction(&self.cycle.v, &mut self.cycle.directions.older)?;
            task.measure_against(squares.sqrt());
        }
        let beta = self.prepare(task)?;
        if changes_norm && !warm {
            task.measure_against(beta);
        }
        match self.reduce(task, x, beta, None)? {
            Stop::Ended(ending) => Ok(ending),
            _ => self.least_squares(task, x),
        }
    }

    /// Sets v = P·z and returns β = √(zᵀv), which becomes the residual's norm where it is natural.
    fn prepare(&mut self, task: &mut Task<'_, '_, T>) -> Result<f64, Error> {
        let beta = task.first_direction(&self.cycle.z, &mut self.cycle.v)?.sqrt();
        if is_natural(task) {
            task.residual_norm = beta;
        }
        Ok(beta)
    }

    /// Runs cycles until the solve ends or proves to have no solution. Given the part of the
    /// residual that is `fixed`, as a multiple of that vector, it works on the rest.
    fn reduce(
        &mut self,
        task: &mut Task<'_, '_, T>,
        x: &mut [T],
        mut beta: f64,
        fixed: Option<f64>,
    ) -> Result<Stop, Error> {
        let (rounding, mut restarted) = (COMPATIBLE * T::EPSILON * beta, false);
        while !task.has_converged() {
            if let Some(ending) = task.limit() {
                return Ok(Stop::Ended(ending));
            }
            if beta == 0.0 {
                return Ok(Stop::Ended(Ending::Stagnated));
            }
            let aim = task.aim(restarted);
            let goal = if is_natural(task) { Goal::Natural(aim) } else { Goal::Residual(aim) };
            match self.cycle.run(task, x, beta, goal)? {
                Stop::Singular(left) if left > rounding && fixed.is_none() => {
                    return Ok(Stop::Singular(left));
                }
                Stop::Finished if !task.settings.verify && task.has_converged() => break,
                Stop::Finished if !task.settings.verify => {
                    return Ok(Stop::Ended(Ending::Stagnated));
                }
                Stop::Finished | Stop::Singular(_) => {}
                ended => return Ok(ended),
            }
            task.recompute_residual(x, &mut self.cycle.z)?;
            if let Some(amount) = fixed {
                self.deflate(task, amount)?;
            }
            if task.residual_norm == 0.0 || (task.settings.verify && task.has_converged()) {
                break;
            }
            let start = std::mem::replace(&mut beta, self.prepare(task)?);
            if beta > PROGRESS * start && !task.has_converged() {
                return Ok(Stop::Ended(Ending::Stagnated));
            }
            restarted = true;
        }
        Ok(Stop::Ended(Ending::Converged))
    }

    /// Solves a system whose last cycle ended on a null vector.
    fn least_squares(&mut self, task: &mut Task<'_, '_, T>, x: &mut [T]) -> Result<Ending, Error> {
        let ending = match self.find_null_vector(task)? {
            Some(ending) => ending,
            None => {
                task.start_from_zero(x, &mut self.cycle.z);
                let [along, length] = task
                    .kernels
                    .sum([&self.null, &self.cycle.z, &self.fixed], |[w, b, m]| [w * b, w * m])?;
                self.deflate(task, along / length)?;
                let beta = if task.residual_norm > 0.0 { self.prepare(task)? } else { 0.0 };
                match self.reduce(task, x, beta, Some(along / length))? {
                    Stop::Ended(Ending::Converged) => Ending::LeastSquares,
                    Stop::Ended(ending) => ending,
                    _ => Ending::Stagnated,
                }
            }
        };
        task.recompute_residual(x, &mut self.cycle.z)?;
        if is_natural(task) && task.residual_norm > 0.0 {
            self.prepare(task)?;
        }
        Ok(if task.has_converged() { Ending::Converged } else { ending })
    }

    /// Sets `null` and `fixed`, unless the solve ends first.
    fn find_null_vector(&mut self, task: &mut Task<'_, '_, T>) -> Result<Option<Ending>, Error> {
        task.solution_norm = 0.0;
        if let Some(ending) = task.limit() {
            return Ok(Some(ending));
        }
        if task.is_preconditioned() {
            // The cycle found the null vector, but P⁻¹ is not at hand to give its residual.
            task.copy_b(&mut self.cycle.z);
            let beta = self.prepare(task)?;
            match self.cycle.run(task, &mut self.null, beta, Goal::NullResidual)? {
                Stop::Singular(_) => {}
                Stop::Finished => return Ok(Some(Ending::Stagnated)),
                Stop::Ended(ending) => return Ok(Some(ending)),
            }
        }
        swap(&mut self.fixed, &mut self.cycle.directions.newer);
        let squares = task.first_direction(&self.fixed, &mut self.null)?;
        Ok((squares == 0.0).then_some(Ending::Stagnated))
    }

    /// Takes `amount` times `fixed` out of the residual in z, and measures the rest.
    fn deflate(&mut self, task: &mut Task<'_, '_, T>, amount: f64) -> Result<(), Error> {
        let (weights, norms) = task.norms(&self.fixed);
        let (outputs, inputs) = ([&mut self.cycle.z[..]], [&self.fixed, weights]);
        let [squares] = task.kernels.map_sum(outputs, inputs, move |[z], [fixed, w]| {
            let z = z - amount * fixed;
            ([z], [norms.residual(z, w)])
        })?;
        task.residual_norm = squares.sqrt();
        Ok(())
    }
}

/// Whether the tolerance applies to √(rᵀP·r), the norm that the method minimizes.
fn is_natural<T: Scalar>(task: &Task<'_, '_, T>) -> bool {
    if task.is_preconditioned() { !task.settings.verify } else { task.system.weights.is_none() }
}
