//! Optimal control of a convection-dominated equation in two dimensions.

use std::f64::consts::PI;

use exapen::{CallbackResult, Error, Problem};

use super::{Data, check_positive, check_size};
use crate::parallel::{each_chunk, fill, sum};

/// ε. The wind reaches 2, so it outweighs diffusion between neighbours up to N = 1000.
const DIFFUSION: f64 = 1e-3;

/// ρ. It is small beside the wind, so that a source is felt all the way round the square.
const REACTION: f64 = 0.1;

/// Minimize ½∫(y − y_d)² + β/2·∫u² subject to −εΔy + b·∇y + ρ·(y + y³) = u, on N² points inside
/// the unit square, with y = 0 on its boundary, ε = 10⁻³ and ρ = 0.1.
///
/// The wind b = (2T·(1 − S²), −2S·(1 − T²)), with S = 2X − 1 and T = 2Y − 1, circles the centre.
/// Its differences are upwind, so J's block on the state is far from symmetric. The target is
/// y_d = 2X · sin πX · sin 2πY. The variables are y and then u. It gives products only.
///
/// ```
/// use exapen::Problem;
/// use exapen_bench::problems::Convection;
///
/// assert_eq!(Convection::new(31, Convection::BETA)?.variable_count(), 2 * 31 * 31);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Convection {
    n: usize,
    /// How strongly each point's equation draws on its west, east, south and north neighbour.
    couplings: Vec<[f64; 4]>,
    target: Vec<f64>,
    data: Data,
}

impl Convection {
    /// The usual cost of the control.
    pub const BETA: f64 = 1e-2;

    /// The problem with N = `grid`.
    pub fn new(grid: usize, beta: f64) -> Result<Self, Error> {
        check_size(grid, grid.saturating_pow(2))?;
        check_positive("beta", beta)?;
        let (points, h) = (grid * grid, 1.0 / (grid + 1) as f64);
        let places = (0..points).map(|i| [i % grid, i / grid].map(|index| (index + 1) as f64 * h));
        let couplings = places.clone().map(|place| {
            let [s, t] = place.map(|coordinate| 2.0 * coordinate - 1.0);
            let (east, north) = (2.0 * t * (1.0 - s * s), -2.0 * s * (1.0 - t * t));
            [east, -east, north, -north].map(|wind| (DIFFUSION / h + wind.max(0.0)) / h)
        });
        let target = places.map(|[x, y]| 2.0 * x * (PI * x).sin() * (2.0 * PI * y).sin());
        let data = Data::tracking(points, h * h, beta);
        Ok(Self { n: grid, couplings: couplings.collect(), target: target.collect(), data })
    }

    /// Sets `out` to (−εΔ + b·∇)·v, or to the transpose's product, plus `rest(i)` at each point i.
    fn transport<const TRANSPOSED: bool>(
        &self,
        v: &[f64],
        out: &mut [f64],
        rest: impl Fn(usize) -> f64 + Sync,
    ) {
        let (n, couplings) = (self.n, &self.couplings);
        each_chunk([out], n, |row, [out]| {
            for (column, out) in out.iter_mut().enumerate() {
                let i = row * n + column;
                let from = |j: usize, side: usize| match TRANSPOSED {
                    true => couplings[j][side ^ 1] * v[j],
                    false => couplings[i][side] * v[j],
                };
                let west = if column > 0 { from(i - 1, 0) } else { 0.0 };
                let east = if column + 1 < n { from(i + 1, 1) } else { 0.0 };
                let south = if row > 0 { from(i - n, 2) } else { 0.0 };
                let north = if row + 1 < n { from(i + n, 3) } else { 0.0 };
                let centre = couplings[i].iter().sum::<f64>() * v[i];
                *out = centre - ((west + east) + (south + north)) + rest(i);
            }
        });
    }

    /// The distance of variable i from where the objective would have it.
    fn deviation(&self, x: &[f64], i: usize) -> f64 {
        x[i] - self.target.get(i).unwrap_or(&0.0)
    }
}

/// The derivative of the reaction.
fn slope(y: f64) -> f64 {
    REACTION * (1.0 + 3.0 * y * y)
}

impl Problem for Convection {
    data_methods!();

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        Ok(0.5 * sum(x.len(), |i| self.data.variable_weights[i] * self.deviation(x, i).powi(2)))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        fill(gradient, |i| self.data.variable_weights[i] * self.deviation(x, i));
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        let (y, u) = x.split_at(c.len());
        self.transport::<false>(y, c, |i| REACTION * (y[i] + y[i].powi(3)) - u[i]);
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        let (v_y, v_u) = v.split_at(out.len());
        self.transport::<false>(v_y, out, |i| slope(x[i]) * v_y[i] - v_u[i]);
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (out_y, out_u) = out.split_at_mut(w.len());
        self.transport::<true>(w, out_y, |i| slope(x[i]) * w[i]);
        fill(out_u, |i| -w[i]);
        Ok(())
    }
}
