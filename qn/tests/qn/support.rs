//! The textbook updates and dense algebra, as an independent truth.

use exapen_core::Kernels;
use exapen_core::internal::Random;
use exapen_qn::{Formula, QuasiNewton};

pub type Matrix = Vec<Vec<f64>>;
pub type Pair = (Vec<f64>, Vec<f64>);

pub const FORMULAS: [Formula; 2] = [Formula::Bfgs, Formula::Sr1];

pub fn operator(formula: Formula, n: usize, memory: usize) -> QuasiNewton {
    QuasiNewton::new(Kernels::default(), formula, n, memory).unwrap()
}

/// A BFGS matrix that rounds its pairs, and still needs its diagonal.
pub fn rounding(n: usize, memory: usize) -> QuasiNewton {
    QuasiNewton::without_diagonal(Kernels::default(), Formula::Bfgs, (n, memory), true).unwrap()
}

pub fn draw(random: &mut Random, n: usize) -> Vec<f64> {
    (0..n).map(|_| random.uniform(-1.0, 1.0)).collect()
}

pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    (0..a.len()).map(|i| a[i] * b[i]).sum()
}

pub fn scaled(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|v| factor * v).collect()
}

pub fn mix(a: f64, u: &[f64], b: f64, v: &[f64]) -> Vec<f64> {
    (0..u.len()).map(|i| a * u[i] + b * v[i]).collect()
}

/// ‖a − b‖/‖b‖.
pub fn error(a: &[f64], b: &[f64]) -> f64 {
    let difference = mix(1.0, a, -1.0, b);
    (inner(&difference, &difference) / inner(b, b).max(f64::MIN_POSITIVE)).sqrt()
}

pub fn times(matrix: &Matrix, v: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| inner(row, v)).collect()
}

pub fn product(b: &mut QuasiNewton, v: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; v.len()];
    b.multiply(v, &mut out).unwrap();
    out
}

pub fn solution(b: &mut QuasiNewton, v: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; v.len()];
    b.solve(v, &mut out).unwrap();
    out
}

pub fn plus_diagonal(mut matrix: Matrix, factor: f64, d: &[f64]) -> Matrix {
    (0..d.len()).for_each(|i| matrix[i][i] += factor * d[i]);
    matrix
}

/// γ·W, updated by each pair in turn.
pub fn recursion(formula: Formula, scale: f64, w: &[f64], pairs: &[Pair]) -> Matrix {
    let mut matrix = plus_diagonal(vec![vec![0.0; w.len()]; w.len()], scale, w);
    for (s, y) in pairs {
        let bs = times(&matrix, s);
        let terms = match formula {
            Formula::Bfgs => vec![(-1.0, bs), (1.0, y.clone())],
            _ => vec![(1.0, mix(1.0, y, -1.0, &bs))],
        };
        for (sign, u) in terms {
            let factor = sign / inner(&u, s);
            for (row, entry) in matrix.iter_mut().zip(&u) {
                *row = mix(1.0, row, factor * entry, &u);
            }
        }
    }
    matrix
}

/// Whether Cholesky's method succeeds.
pub fn is_definite(mut matrix: Matrix) -> bool {
    for k in 0..matrix.len() {
        if matrix[k][k] <= 0.0 {
            return false;
        }
        for i in k + 1..matrix.len() {
            matrix[i] = mix(1.0, &matrix[i], -matrix[i][k] / matrix[k][k], &matrix[k]);
        }
    }
    true
}

/// Gaussian elimination with partial pivoting.
pub fn eliminate(mut matrix: Matrix, b: &[f64]) -> Vec<f64> {
    let n = b.len();
    matrix.iter_mut().zip(b).for_each(|(row, &b)| row.push(b));
    for k in 0..n {
        matrix[k..].sort_by(|a, b| b[k].abs().total_cmp(&a[k].abs()));
        for i in (0..n).filter(|&i| i != k) {
            matrix[i] = mix(1.0, &matrix[i], -matrix[i][k] / matrix[k][k], &matrix[k]);
        }
    }
    (0..n).map(|i| matrix[i][n] / matrix[i][i]).collect()
}
