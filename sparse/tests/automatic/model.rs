//! A source made of explicit matrices, and the families that the tests use.

use exapen_core::internal::{Random, Threads};
use exapen_core::{Error, Pattern};
use exapen_sparse::{Automatic, Limits, Source};

pub type Triplets = Vec<(usize, usize, f64)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Offer {
    Products,
    Pattern,
    Values,
}

pub struct Model {
    pub n: usize,
    pub m: usize,
    pub jacobian: Triplets,
    /// The lower triangle.
    pub hessian: Triplets,
    pub offer: Offer,
    pub products: usize,
    /// Applied to every entry of every product.
    pub rounding: fn(f64) -> f64,
    patterns: [Pattern; 2],
}

impl Model {
    pub fn new(n: usize, m: usize, jacobian: Triplets, hessian: Triplets, offer: Offer) -> Self {
        let pattern = |rows, entries: &Triplets| {
            Pattern::from_entries(rows, n, entries.iter().map(|&(i, j, _)| (i, j))).unwrap()
        };
        let patterns = [pattern(m, &jacobian), pattern(n, &hessian)];
        Self { n, m, jacobian, hessian, offer, products: 0, rounding: |v| v, patterns }
    }

    /// A preconditioner that has loaded J, and H if there is one.
    pub fn load(&mut self, limits: Limits) -> Automatic {
        let mut automatic = Automatic::default();
        // Allocations are counted on the calling thread only.
        automatic.threads = Threads::Caller;
        automatic.begin(self.n, self.m, limits);
        automatic.load_jacobian(self).unwrap();
        assert!(self.hessian.is_empty() || automatic.load_hessian(self).unwrap());
        automatic
    }

    /// The entries of the saddle-point matrix, in both triangles.
    pub fn saddle(&self, diagonal: &[f64], e: &[f64]) -> Triplets {
        let n = self.n;
        let mut all: Triplets = self.jacobian.iter().map(|&(i, j, v)| (n + i, j, v)).collect();
        all.extend(&self.hessian);
        all.extend(all.clone().iter().filter(|(i, j, _)| i != j).map(|&(i, j, v)| (j, i, v)));
        all.extend(diagonal.iter().enumerate().map(|(j, &d)| (j, j, d)));
        all.extend(e.iter().enumerate().map(|(i, &e)| (n + i, n + i, -e)));
        all
    }

    fn finish(&mut self, out: &mut [f64]) -> Result<(), Error> {
        self.products += 1;
        out.iter_mut().for_each(|v| *v = (self.rounding)(*v));
        Ok(())
    }

    fn values(&self, which: usize, values: &mut [f64]) -> Result<bool, Error> {
        values.fill(0.0);
        for &(i, j, v) in [&self.jacobian, &self.hessian][which] {
            values[self.patterns[which].position(i, j).unwrap()] += v;
        }
        Ok(self.offer == Offer::Values)
    }
}

impl Source for Model {
    fn jacobian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        multiply(&self.jacobian, v, out);
        self.finish(out)
    }

    fn jacobian_transpose_product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.fill(0.0);
        self.jacobian.iter().for_each(|&(i, j, a)| out[j] += a * w[i]);
        self.finish(out)
    }

    fn hessian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        multiply(&self.hessian, v, out);
        self.hessian.iter().filter(|(i, j, _)| i != j).for_each(|&(i, j, a)| out[j] += a * v[i]);
        self.finish(out)
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        (self.offer != Offer::Products).then_some(&self.patterns[0])
    }

    fn jacobian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        self.values(0, values)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        (self.offer != Offer::Products).then_some(&self.patterns[1])
    }

    fn hessian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        self.values(1, values)
    }
}

pub fn multiply(matrix: &Triplets, v: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    matrix.iter().for_each(|&(i, j, a)| out[i] += a * v[j]);
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn probes(length: usize, random: &mut Random) -> Vec<f64> {
    (0..length).map(|_| random.probe()).collect()
}

/// `per_row` entries in each row, at random places.
pub fn scattered(m: usize, n: usize, per_row: usize, random: &mut Random) -> Triplets {
    let count = if n == 0 { 0 } else { m * per_row };
    (0..count).map(|k| (k / per_row, random.below(n), random.probe())).collect()
}

/// The lower triangle of a random symmetric matrix.
pub fn symmetric(n: usize, per_row: usize, random: &mut Random) -> Triplets {
    scattered(n, n, per_row, random).iter().map(|&(i, j, v)| (i.max(j), i.min(j), v)).collect()
}

/// The same `stencil` in each row, moving along the diagonal.
pub fn banded(m: usize, stencil: &[f64]) -> Triplets {
    (0..m).flat_map(|i| stencil.iter().enumerate().map(move |(k, &v)| (i, i + k, v))).collect()
}

/// A chain of `m` time steps: `m` + 1 states, then `m` controls.
pub fn chain(m: usize) -> Triplets {
    let h = 1.0 / m as f64;
    (0..m).flat_map(|t| [(t, t, 1.0 - h), (t, t + 1, -1.0), (t, m + 1 + t, -h)]).collect()
}

/// [−Δ, −I] on a cube with `side`³ points.
pub fn cube(side: usize) -> Triplets {
    let (m, inverse) = (side.pow(3), (side as f64 + 1.0).powi(2));
    let mut entries = Triplets::new();
    for i in 0..m {
        entries.extend([(i, i, 6.0 * inverse), (i, m + i, -1.0)]);
        for stride in [1, side, side * side].into_iter().filter(|s| i / s % side > 0) {
            entries.extend([(i, i - stride, -inverse), (i - stride, i, -inverse)]);
        }
    }
    entries
}

/// The iterations of preconditioned CG that gain six digits on J diag⁻¹ Jᵀ.
pub fn iterations(
    model: &mut Model,
    diagonal: &[f64],
    mut precondition: impl FnMut(&mut [f64]),
) -> usize {
    let mut r = probes(model.m, &mut Random::new(1));
    let (goal, mut previous) = (1e-12 * dot(&r, &r), 1.0);
    let (mut p, mut z, mut wide) = (vec![0.0; model.m], r.clone(), vec![0.0; model.n]);
    let converged = (1..20_000).find(|_| {
        z.copy_from_slice(&r);
        precondition(&mut z);
        let rho = dot(&r, &z);
        assert!(rho > 0.0);
        p.iter_mut().zip(&z).for_each(|(p, z)| *p = z + rho / previous * *p);
        model.jacobian_transpose_product(&p, &mut wide).unwrap();
        wide.iter_mut().zip(diagonal).for_each(|(v, d)| *v /= d);
        model.jacobian_product(&wide, &mut z).unwrap();
        let step = rho / dot(&p, &z);
        r.iter_mut().zip(&z).for_each(|(r, z)| *r -= step * z);
        previous = rho;
        dot(&r, &r) <= goal
    });
    converged.expect("convergence")
}
