//! Discrete-time optimal control: a long chain of small, nonlinear steps.

use std::ops::Range;
use std::rc::Rc;

use exapen::{CallbackResult, Error, Problem};

use super::{Alone, Data, Exchange, check_positive, check_size};
use crate::parallel::{fill, fill_groups, sum};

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
    own: Range<usize>,
    /// The processes that own the step before `own` and the step after it.
    earlier: Option<usize>,
    later: Option<usize>,
    exchange: Rc<dyn Exchange>,
}

impl Chain {
    /// The usual cost of the control.
    pub const BETA: f64 = 1.0;

    /// The problem with N = `steps`, in one process.
    pub fn new(steps: usize, beta: f64) -> Result<Self, Error> {
        Self::distributed(steps, beta, Rc::new(Alone))
    }

    /// This process's share of the problem: the variables and constraints of its
    /// [`steps`](Self::steps). Products give the same bits for any number of processes.
    pub fn distributed(steps: usize, beta: f64, exchange: Rc<dyn Exchange>) -> Result<Self, Error> {
        let (rank, ranks) = (exchange.rank(), exchange.ranks());
        check_size(steps, steps / ranks)?;
        check_positive("beta", beta)?;
        let share = |rank: usize| rank * steps / ranks..(rank + 1) * steps / ranks;
        let (own, h) = (share(rank), HORIZON / steps as f64);
        let is_linked = |&other: &usize| !own.is_empty() && !share(other).is_empty();
        let (earlier, later) = ((0..rank).rfind(is_linked), (rank + 1..ranks).find(is_linked));
        let variable_weights = [h, h, beta * h].repeat(own.len());
        let constraint_weights = vec![h; 2 * own.len()];
        let data = Data { variable_weights, constraint_weights, bounds: None };
        Ok(Self { rate: 1.0 / h, data, own, earlier, later, exchange })
    }

    /// The steps that this process owns, counted from 0. There may be none.
    pub fn steps(&self) -> Range<usize> {
        self.own.clone()
    }

    /// Sends `values` to one process, and overwrites `received` with what another sends.
    fn pass(
        &self,
        (to, values): (Option<usize>, &[f64]),
        (from, received): (Option<usize>, &mut [f64]),
    ) -> CallbackResult {
        let (send, mut receive) = (to.map(|to| (to, values)), from.map(|from| (from, received)));
        self.exchange.exchange(send.as_slice(), receive.as_mut_slice())
    }

    /// Each vector's state before this process's first step, given its state at time 0.
    fn entering<const K: usize>(
        &self,
        vectors: [&[f64]; K],
        mut states: [[f64; 2]; K],
    ) -> CallbackResult<[[f64; 2]; K]> {
        let leaving = vectors.map(|v| before(v, self.own.len(), [0.0; 2]));
        self.pass((self.later, leaving.as_flattened()), (self.earlier, states.as_flattened_mut()))?;
        Ok(states)
    }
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
        let weights = &self.data.variable_weights;
        Ok(0.5 * sum(x.len(), |i| weights[i] * x[i] * x[i]))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        let weights = &self.data.variable_weights;
        fill(gradient, |i| weights[i] * x[i]);
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        let (rate, [first]) = (self.rate, self.entering([x], [START])?);
        fill_groups(c, |k| {
            let ([p, q], [next_p, next_q, u]) = (before(x, k, first), x.as_chunks().0[k]);
            [rate * (next_p - p) - q, rate * (next_q - q) - ((1.0 - p * p) * q - p + u)]
        });
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        let (rate, [first, v_first]) = (self.rate, self.entering([x, v], [START, [0.0; 2]])?);
        fill_groups(out, |k| {
            let ([p, q], [next_p, next_q, u]) = (before(v, k, v_first), v.as_chunks().0[k]);
            let [by_p, by_q] = slopes(before(x, k, first));
            [rate * (next_p - p) - q, rate * (next_q - q) - (by_p * p + by_q * q + u)]
        });
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (rate, w, mut beyond) = (self.rate, w.as_chunks().0, [0.0; 2]);
        self.pass((self.earlier, w.first().unwrap_or(&[0.0; 2])), (self.later, &mut beyond))?;
        fill_groups(out, |k| {
            let ([a, b], [next_a, next_b]) = (w[k], w.get(k + 1).copied().unwrap_or(beyond));
            let [by_p, by_q] = slopes(before(x, k + 1, START));
            let position = rate * (a - next_a) - by_p * next_b;
            [position, rate * (b - next_b) - next_a - by_q * next_b, -b]
        });
        Ok(())
    }
}
