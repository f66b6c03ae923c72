//! Identification of a coefficient in an elliptic equation in two dimensions.

use std::f64::consts::PI;

use exapen::{CallbackResult, Error, Problem};

use super::{Data, check_positive, check_size, two_blocks};
use crate::parallel::{each_chunk, fill, sum};

/// Sensors along each axis.
const SENSORS: usize = 7;

/// The weight of a state without a sensor, as a share of its cell's area.
const UNOBSERVED_SHARE: f64 = 1e-2;

/// The coefficient away from the inclusion, which is also the prior guess.
const BACKGROUND: f64 = 10.0;

/// Finds the absorption a in −Δy + a·y = s, on N² points inside the unit square, from y at 49
/// sensors: minimize ½·mean (y − y*)² + β/2·∫(a − 10)² subject to the equation and 0 ≤ a ≤ 20.
///
/// The source s is that for which y* = sin πX · sin πY with a Gaussian inclusion of height 30 in
/// a, so the upper bound is active. The product a·y makes the problem nonconvex. The variables are
/// y and then a. It gives products only.
///
/// ```
/// use exapen::Problem;
/// use exapen_bench::problems::Identification;
///
/// let problem = Identification::new(31, Identification::BETA)?.with_bound(15.0)?;
/// assert_eq!(problem.constraint_count(), 31 * 31);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Identification {
    n: usize,
    /// βh², the weight of the prior at a point.
    prior: f64,
    source: Vec<f64>,
    /// Each sensor's grid point and reading.
    readings: Vec<(usize, f64)>,
    data: Data,
}

impl Identification {
    /// The usual weight of the prior.
    pub const BETA: f64 = 1e-5;

    /// The problem with N = `grid`. The sensors lie exactly on grid points if 8 divides N + 1.
    pub fn new(grid: usize, beta: f64) -> Result<Self, Error> {
        check_size(grid, grid.saturating_pow(2))?;
        check_positive("beta", beta)?;
        let (points, h) = (grid * grid, 1.0 / (grid + 1) as f64);
        let place = |i: usize| [i % grid, i / grid].map(|index| (index + 1) as f64 * h);
        let state = |[x, y]: [f64; 2]| (PI * x).sin() * (PI * y).sin();
        let mut source = vec![0.0; points];
        fill(&mut source, |i| {
            let [x, y] = place(i);
            let inclusion = 30.0 * (-25.0 * ((x - 0.6).powi(2) + (y - 0.4).powi(2))).exp();
            (2.0 * PI * PI + BACKGROUND + inclusion) * state([x, y])
        });
        let line = |k: usize| ((k + 1) * (grid + 1) / (SENSORS + 1)).max(1) - 1;
        let sensors = (0..SENSORS * SENSORS).map(|k| line(k / SENSORS) * grid + line(k % SENSORS));
        let readings: Vec<_> = sensors.map(|i| (i, state(place(i)))).collect();
        // The weights follow the diagonal of ∇²f, which for the state is 0 away from the sensors.
        let mut data = Data::tracking(points, h * h, beta);
        data.variable_weights[..points].fill(UNOBSERVED_SHARE * h * h);
        for &(i, _) in &readings {
            data.variable_weights[i] += 1.0 / readings.len() as f64;
        }
        Self { n: grid, prior: beta * h * h, source, readings, data }.with_bound(2.0 * BACKGROUND)
    }

    /// Replaces the upper bound on a.
    pub fn with_bound(mut self, bound: f64) -> Result<Self, Error> {
        check_positive("the bound", bound)?;
        let points = self.source.len();
        let lower = two_blocks(points, f64::NEG_INFINITY, 0.0);
        self.data.bounds = Some((lower, two_blocks(points, f64::INFINITY, bound)));
        Ok(self)
    }

    /// Sets `out` to (−Δ + a)·v, plus `rest(i)` at each point i.
    fn equation(&self, x: &[f64], v: &[f64], out: &mut [f64], rest: impl Fn(usize) -> f64 + Sync) {
        let (n, scale) = (self.n, ((self.n + 1) as f64).powi(2));
        let (a, v) = (&x[n * n..], &v[..n * n]);
        let at = |i: usize| v.get(i).copied().unwrap_or(0.0);
        each_chunk([out], n, |row, [out]| {
            for (column, out) in out.iter_mut().enumerate() {
                let i = row * n + column;
                let west = if column > 0 { v[i - 1] } else { 0.0 };
                let east = if column + 1 < n { v[i + 1] } else { 0.0 };
                let sum = (west + east) + (at(i.wrapping_sub(n)) + at(i + n));
                *out = scale * (4.0 * v[i] - sum) + a[i] * v[i] + rest(i);
            }
        });
    }
}

impl Problem for Identification {
    data_methods!();

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        let a = &x[self.source.len()..];
        let misfit: f64 = self.readings.iter().map(|&(i, reading)| (x[i] - reading).powi(2)).sum();
        let prior = self.prior * sum(a.len(), |i| (a[i] - BACKGROUND).powi(2));
        Ok(0.5 * (misfit / self.readings.len() as f64 + prior))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        let points = self.source.len();
        fill(gradient, |i| if i < points { 0.0 } else { self.prior * (x[i] - BACKGROUND) });
        for &(i, reading) in &self.readings {
            gradient[i] += (x[i] - reading) / self.readings.len() as f64;
        }
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        self.equation(x, x, c, |i| -self.source[i]);
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        let v_a = &v[self.source.len()..];
        self.equation(x, v, out, |i| x[i] * v_a[i]);
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (out_y, out_a) = out.split_at_mut(w.len());
        self.equation(x, w, out_y, |_| 0.0);
        fill(out_a, |i| x[i] * w[i]);
        Ok(())
    }
}
