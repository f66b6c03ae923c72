//! Operators with known spectra, and one way to call either method.

use exapen_core::internal::Random;
use exapen_core::{CallbackResult, Error, Kernels, Operator, Scalar};
use exapen_krylov::{Cg, MinresQlp, Outcome, Settings, System};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Cg,
    MinresQlp,
}

pub const METHODS: [Method; 2] = [Method::Cg, Method::MinresQlp];

impl Method {
    pub fn solve_on<T: Scalar>(
        self,
        kernels: Kernels,
        system: System<'_, T>,
        b: &[T],
        x: &mut [T],
        settings: &Settings,
    ) -> Result<Outcome, Error> {
        match self {
            Self::Cg => Cg::new(kernels).solve(system, b, x, settings),
            Self::MinresQlp => MinresQlp::new(kernels).solve(system, b, x, settings),
        }
    }

    /// A cold start must ignore what x holds.
    pub fn solve<T: Scalar>(
        self,
        system: System<'_, T>,
        b: &[T],
        settings: &Settings,
    ) -> Result<(Vec<T>, Outcome), Error> {
        let mut x = vec![T::nan(); b.len()];
        let outcome = self.solve_on(Kernels::default(), system, b, &mut x, settings)?;
        Ok((x, outcome))
    }
}

/// A diagonal matrix that counts its products, and gives NaN from one of them on.
pub struct Diagonal {
    pub entries: Vec<f64>,
    pub products: usize,
    pub good_products: usize,
}

pub fn diagonal(entries: &[f64]) -> Diagonal {
    Diagonal { entries: entries.to_vec(), products: 0, good_products: usize::MAX }
}

impl<T: Scalar> Operator<T> for Diagonal {
    fn rows(&self) -> usize {
        self.entries.len()
    }

    fn columns(&self) -> usize {
        self.entries.len()
    }

    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        for ((out, v), entry) in out.iter_mut().zip(v).zip(&self.entries) {
            *out = T::narrow(entry * v.widen());
        }
        self.products += 1;
        if self.products > self.good_products {
            out[0] = T::nan();
        }
        Ok(())
    }
}

/// A symmetric matrix by rows.
#[derive(Clone)]
pub struct Dense(pub Vec<Vec<f64>>);

impl Dense {
    /// Σ λᵢvᵢvᵢᵀ.
    pub fn from_spectrum(basis: &[Vec<f64>], values: &[f64]) -> Self {
        let entry =
            |i: usize, j: usize| basis.iter().zip(values).map(|(v, l)| l * (v[i] * v[j])).sum();
        Self((0..basis.len()).map(|i| (0..basis.len()).map(|j| entry(i, j)).collect()).collect())
    }

    pub fn times(&self, v: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, v)).collect()
    }
}

impl Operator for Dense {
    fn rows(&self) -> usize {
        self.0.len()
    }

    fn columns(&self) -> usize {
        self.0.len()
    }

    fn apply(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        out.copy_from_slice(&self.times(v));
        Ok(())
    }
}

pub fn orthonormal_basis(random: &mut Random, n: usize) -> Vec<Vec<f64>> {
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for _ in 0..n {
        let mut v = uniform(random, n, -1.0, 1.0);
        for u in basis.iter().chain(&basis) {
            let along = dot(u, &v);
            v.iter_mut().zip(u).for_each(|(v, u)| *v -= along * u);
        }
        let length = norm(&v);
        basis.push(v.iter().map(|v| v / length).collect());
    }
    basis
}

pub fn uniform(random: &mut Random, n: usize, low: f64, high: f64) -> Vec<f64> {
    (0..n).map(|_| random.uniform(low, high)).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub fn zip(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    norm(&zip(a, b, |a, b| a - b))
}
