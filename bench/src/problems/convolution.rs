//! Control of an integral equation, whose Jacobian is dense but quick to apply.

use std::f64::consts::PI;

use exapen::{CallbackResult, Error, Preconditioner, Problem};

use super::{Data, check_positive, check_size};
use crate::parallel::{fill, sum};

/// The distance over which the kernel falls by a factor of e.
const REACH: f64 = 0.1;

/// minimize h/2 · (‖y − y_d‖² + β‖u‖²) subject to y + K·(y³ − u) = 0, on N cells of [0, 1], where
/// K is the convolution with 5·exp(−10|t|) and y_d = sin 2πt + t.
///
/// No entry of J is zero, yet a product takes two running sums. J is the identity plus a compact
/// operator, so its own preconditioner is a diagonal. The variables are y and then u.
///
/// ```
/// use exapen::Problem;
/// use exapen_bench::problems::Convolution;
///
/// assert_eq!(Convolution::new(500, Convolution::BETA)?.variable_count(), 1000);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Convolution {
    /// y_d, and then 0 for u.
    target: Vec<f64>,
    data: Data,
    preconditioner: Diagonal,
}

impl Convolution {
    /// The usual cost of the control.
    pub const BETA: f64 = 1e-2;

    /// The problem with N = `cells`.
    pub fn new(cells: usize, beta: f64) -> Result<Self, Error> {
        check_size(cells, cells)?;
        check_positive("beta", beta)?;
        let (h, mut target) = (1.0 / cells as f64, vec![0.0; 2 * cells]);
        fill(&mut target[..cells], |i| {
            let t = (i as f64 + 0.5) * h;
            (2.0 * PI * t).sin() + t
        });
        let preconditioner = Diagonal(vec![1.0; cells]);
        Ok(Self { target, data: Data::tracking(cells, h, beta), preconditioner })
    }
}

/// Sets `out` to K·`v`, plus `rest(i)` in each cell i. K is symmetric.
fn convolve(out: &mut [f64], v: impl Fn(usize) -> f64, rest: impl Fn(usize) -> f64) {
    let h = 1.0 / out.len() as f64;
    let (decay, weight) = ((-h / REACH).exp(), 0.5 * h / REACH);
    let (mut from_left, mut from_right) = (0.0, 0.0);
    for (i, out) in out.iter_mut().enumerate() {
        from_left = decay * from_left + v(i);
        *out = from_left;
    }
    for (i, out) in out.iter_mut().enumerate().rev() {
        *out = weight * (*out + from_right) + rest(i);
        from_right = decay * (from_right + v(i));
    }
}

impl Problem for Convolution {
    data_methods!();

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        Ok(0.5 * sum(x.len(), |i| self.data.variable_weights[i] * (x[i] - self.target[i]).powi(2)))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        fill(gradient, |i| self.data.variable_weights[i] * (x[i] - self.target[i]));
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        let (y, u) = x.split_at(c.len());
        convolve(c, |i| y[i].powi(3) - u[i], |i| y[i]);
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        let (v_y, v_u) = v.split_at(out.len());
        convolve(out, |i| 3.0 * x[i] * x[i] * v_y[i] - v_u[i], |i| v_y[i]);
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (out_y, out_u) = out.split_at_mut(w.len());
        convolve(out_u, |i| -w[i], |_| 0.0);
        fill(out_y, |i| w[i] - 3.0 * x[i] * x[i] * out_u[i]);
        Ok(())
    }

    fn preconditioner(&mut self) -> Option<&mut dyn Preconditioner> {
        Some(&mut self.preconditioner)
    }
}

/// (D_y + E)⁻¹, which is the inverse of J D Jᵀ + E without its compact part.
struct Diagonal(Vec<f64>);

impl Preconditioner for Diagonal {
    fn update(&mut self, _: &[f64], d: &[f64], e: &[f64]) -> CallbackResult {
        fill(&mut self.0, |i| if d[i] + e[i] > 0.0 { 1.0 / (d[i] + e[i]) } else { 1.0 });
        Ok(())
    }

    fn apply(&mut self, r: &[f64], out: &mut [f64]) -> CallbackResult {
        fill(out, |i| self.0[i] * r[i]);
        Ok(())
    }
}
