//! The kissing-number problem: points on a sphere, as far apart as they can be.

use exapen::{CallbackResult, Error, Problem};

/// The bound on each coordinate.
const REACH: f64 = 2.0;

/// Maximize α subject to ‖yₖ‖² = 1 and ‖yᵢ − yⱼ‖² ≥ α² for i < j, with coordinates in [−2, 2].
///
/// If α ≥ 1, that many unit spheres can touch one more without overlapping. x holds the points one
/// after another and then α; the objective is −α. This is (P2) of Burachik, Kaya and Price (2020).
#[derive(Clone, Debug)]
pub struct Kissing {
    dimension: usize,
    points: usize,
    variable_bounds: [Vec<f64>; 2],
    constraint_bounds: [Vec<f64>; 2],
}

impl Kissing {
    /// The problem for at least two `points` in a space of this `dimension`.
    pub fn new(dimension: usize, points: usize) -> Result<Self, Error> {
        if dimension == 0 || points < 2 {
            return Err(Error::InvalidInput(format!(
                "the kissing problem needs a dimension and two points, but has {dimension} and {points}"
            )));
        }
        super::check_size(points, points.saturating_mul(points.max(dimension)))?;
        let (coordinates, pairs) = (dimension * points, points * (points - 1) / 2);
        let blocks = |(first, a), (second, b)| [vec![first; a], vec![second; b]].concat();
        let side = |sign: f64| blocks((sign * REACH, coordinates), (sign * f64::INFINITY, 1));
        let constraint_bounds =
            [0.0, f64::INFINITY].map(|pair| blocks((1.0, points), (pair, pairs)));
        Ok(Self { dimension, points, variable_bounds: [side(-1.0), side(1.0)], constraint_bounds })
    }

    /// The corners of the box from which the paper draws its starts. α starts at 0.
    pub fn start_box(&self) -> [Vec<f64>; 2] {
        let finite = |bound: &f64| if bound.is_finite() { *bound } else { 0.0 };
        self.variable_bounds.each_ref().map(|side| side.iter().map(finite).collect())
    }

    /// Overwrites `out` with the symmetric bilinear form whose value at (x, x) is c(x).
    fn form(&self, a: &[f64], b: &[f64], factor: f64, out: &mut [f64]) {
        let (d, last) = (self.dimension, a.len() - 1);
        let points = || a.chunks_exact(d).zip(b.chunks_exact(d)).take(self.points);
        let (norms, pairs) = out.split_at_mut(self.points);
        let mut pairs = pairs.iter_mut();
        for (i, ((a_i, b_i), norm)) in points().zip(norms).enumerate() {
            *norm = factor * (0..d).map(|k| a_i[k] * b_i[k]).sum::<f64>();
            for ((a_j, b_j), pair) in points().skip(i + 1).zip(&mut pairs) {
                let product: f64 = (0..d).map(|k| (a_i[k] - a_j[k]) * (b_i[k] - b_j[k])).sum();
                *pair = factor * (product - a[last] * b[last]);
            }
        }
    }
}

impl Problem for Kissing {
    fn variable_count(&self) -> usize {
        self.variable_bounds[0].len()
    }

    fn constraint_count(&self) -> usize {
        self.constraint_bounds[0].len()
    }

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        Ok(-x[x.len() - 1])
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        gradient.fill(0.0);
        gradient[x.len() - 1] = -1.0;
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        self.form(x, x, 1.0, c);
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.form(x, v, 2.0, out);
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (d, last) = (self.dimension, x.len() - 1);
        let (norms, pairs) = w.split_at(self.points);
        out.fill(0.0);
        out[last] = -2.0 * x[last] * pairs.iter().sum::<f64>();
        let mut pairs = pairs.iter();
        for (i, norm) in norms.iter().enumerate() {
            (i * d..(i + 1) * d).for_each(|k| out[k] += 2.0 * norm * x[k]);
            for (j, pair) in (i + 1..self.points).zip(&mut pairs) {
                for (first, second) in (i * d..(i + 1) * d).zip(j * d..) {
                    let force = 2.0 * pair * (x[first] - x[second]);
                    out[first] += force;
                    out[second] -= force;
                }
            }
        }
        Ok(())
    }

    /// f is linear and c is a quadratic form, so ∇²L·v is J(v)ᵀ·y.
    fn hessian_product(
        &mut self,
        _: &[f64],
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.jacobian_transpose_product(v, y, out)
    }

    fn variable_bounds(&self) -> Option<(&[f64], &[f64])> {
        Some((&self.variable_bounds[0], &self.variable_bounds[1]))
    }

    fn constraint_bounds(&self) -> Option<(&[f64], &[f64])> {
        Some((&self.constraint_bounds[0], &self.constraint_bounds[1]))
    }
}
