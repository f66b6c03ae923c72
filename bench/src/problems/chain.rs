//! Discrete-time optimal control: a long chain of small, nonlinear steps.

use exapen::{CallbackResult, Error, Problem};

use super::{Data, check_positive, check_size};
use crate::parallel::{CHUNK, each_chunk, fill, sum};

const HORIZON: f64 = 5.0;

/// The position and the velocity at time 0.
const START: [f64; 2] = [1.0, 0.0];

/// Brings a Van der Pol oscillator to rest: minimize ½∫(p² + q² + βu²) dt over 5 units of time,
/// subject to p′ = q and q′ = (1 − p²)·q − p + u from (1, 0), by N explicit Euler steps.
///
/// Each step has the variables (p, q, u): the state at its end and its control. The problem gives
/// products only, and the condition of J·Jᵀ grows as N², so it tests the automatic preconditioner.
///
/// ```
/// use exapen::Problem;
/// use exapen_bench::problems::Chain;
///
/// assert_eq!(Chain::new(1000, Chain::BETA)?.variable_count(), 3000);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Chain {
    /// Steps in a unit of time.
    rate: f64,
    data: Data,
}

impl Chain {
    /// The usual cost of the control.
    pub const BETA: f64 = 1.0;

    /// The problem with N = `steps`.
    pub fn new(steps: usize, beta: f64) -> Result<Self, Error> {
        check_size(steps, steps)?;
        check_positive("beta", beta)?;
        let h = HORIZON / steps as f64;
        let variable_weights = [h, h, beta * h].repeat(steps);
        let data = Data { variable_weights, constraint_weights: vec![h; 2 * steps], bounds: None };
        Ok(Self { rate: 1.0 / h, data })
    }
}

/// Sets the K entries of `out` that belong to each step k to `f(k)`.
fn fill_steps<const K: usize>(out: &mut [f64], f: impl Fn(usize) -> [f64; K] + Sync) {
    each_chunk([out], K * CHUNK, |chunk, [out]| {
        out.as_chunks_mut().0.iter_mut().zip(chunk * CHUNK..).for_each(|(out, k)| *out = f(k));
    });
}

/// The state at the beginning of step k, which is `first` for step 0.
fn before(x: &[f64], k: usize, first: [f64; 2]) -> [f64; 2] {
    if k == 0 { first } else { [x[3 * k - 3], x[3 * k - 2]] }
}

/// The derivatives of the acceleration by position and by velocity.
fn slopes([p, q]: [f64; 2]) -> [f64; 2] {
    [-2.0 * p * q - 1.0, 1.0 - p * p]
}

impl Problem for Chain {
    data_methods!();

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        Ok(0.5 * sum(x.len(), |i| self.data.variable_weights[i] * x[i] * x[i]))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        fill(gradient, |i| self.data.variable_weights[i] * x[i]);
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        fill_steps(c, |k| {
            let ([p, q], [next_p, next_q, u]) = (before(x, k, START), x.as_chunks().0[k]);
            [self.rate * (next_p - p) - q, self.rate * (next_q - q) - ((1.0 - p * p) * q - p + u)]
        });
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_steps(out, |k| {
            let ([p, q], [next_p, next_q, u]) = (before(v, k, [0.0; 2]), v.as_chunks().0[k]);
            let [by_p, by_q] = slopes(before(x, k, START));
            [self.rate * (next_p - p) - q, self.rate * (next_q - q) - (by_p * p + by_q * q + u)]
        });
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let w = w.as_chunks().0;
        fill_steps(out, |k| {
            let ([a, b], [next_a, next_b]) = (w[k], w.get(k + 1).copied().unwrap_or_default());
            let [by_p, by_q] = slopes(before(x, k + 1, START));
            let position = self.rate * (a - next_a) - by_p * next_b;
            [position, self.rate * (b - next_b) - next_a - by_q * next_b, -b]
        });
        Ok(())
    }
}
