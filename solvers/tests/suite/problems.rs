//! Small problems with known answers, and checks that do not use the solver's own residuals.
#![allow(dead_code)] // Not every module uses every helper.

use exapen::{FnProblem, Problem, Report, Status};

pub const INF: f64 = f64::INFINITY;

/// A problem from f, ∇f, c and the rows of J.
pub fn dense<'a>(
    (n, m): (usize, usize),
    f: impl Fn(&[f64]) -> f64 + 'a,
    gradient: impl Fn(&[f64]) -> Vec<f64> + 'a,
    c: impl Fn(&[f64]) -> Vec<f64> + 'a,
    jacobian: impl Fn(&[f64]) -> Vec<Vec<f64>> + Clone + 'a,
) -> FnProblem<'a> {
    let rows = jacobian.clone();
    FnProblem::new(n, m)
        .with_objective(f)
        .with_gradient(move |x, out| out.copy_from_slice(&gradient(x)))
        .with_constraints(move |x, out| out.copy_from_slice(&c(x)))
        .with_jacobian_product(move |x, v, out| out.copy_from_slice(&multiply(&rows(x), v)))
        .with_jacobian_transpose_product(move |x, w, out| {
            out.copy_from_slice(&multiply_transpose(&jacobian(x), w, n))
        })
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn multiply(rows: &[Vec<f64>], v: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| dot(row, v)).collect()
}

pub fn multiply_transpose(rows: &[Vec<f64>], w: &[f64], n: usize) -> Vec<f64> {
    (0..n).map(|j| rows.iter().zip(w).map(|(row, w)| row[j] * w).sum()).collect()
}

/// Minimize x₀² + x₁² subject to x₀ + x₁ = 2. From [`BASIC_START`] the answer is (1, 1), y = −2.
pub fn basic() -> FnProblem<'static> {
    dense(
        (2, 1),
        |x| dot(x, x),
        |x| vec![2.0 * x[0], 2.0 * x[1]],
        |x| vec![x[0] + x[1] - 2.0],
        |_| vec![vec![1.0, 1.0]],
    )
}

pub const BASIC_START: [f64; 2] = [2.0, 0.0];

/// Hock and Schittkowski's problem 40: three nonlinear equalities, f = −¼ from (0.8, …, 0.8).
pub fn hs40() -> FnProblem<'static> {
    dense(
        (4, 3),
        |x| -x[0] * x[1] * x[2] * x[3],
        |x| {
            vec![-x[1] * x[2] * x[3], -x[0] * x[2] * x[3], -x[0] * x[1] * x[3], -x[0] * x[1] * x[2]]
        },
        |x| vec![x[0].powi(3) + x[1] * x[1] - 1.0, x[0] * x[0] * x[3] - x[2], x[3] * x[3] - x[1]],
        |x| {
            vec![
                vec![3.0 * x[0] * x[0], 2.0 * x[1], 0.0, 0.0],
                vec![2.0 * x[0] * x[3], 0.0, -1.0, x[0] * x[0]],
                vec![0.0, -1.0, 0.0, 2.0 * x[3]],
            ]
        },
    )
}

/// Hock and Schittkowski's problem 71, with bounds, an inequality and its Hessian product.
pub fn hs71() -> FnProblem<'static> {
    let others = |x: &[f64], skip: [usize; 2]| {
        (0..4).filter(|k| !skip.contains(k)).map(|k| x[k]).product::<f64>()
    };
    dense(
        (4, 2),
        |x| x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        |x| {
            vec![
                x[3] * (2.0 * x[0] + x[1] + x[2]),
                x[0] * x[3],
                x[0] * x[3] + 1.0,
                x[0] * (x[0] + x[1] + x[2]),
            ]
        },
        |x| vec![x.iter().product(), dot(x, x)],
        move |x| {
            vec![(0..4).map(|j| others(x, [j, j])).collect(), x.iter().map(|x| 2.0 * x).collect()]
        },
    )
    .with_hessian_product(move |x, y, v, out| {
        let corner = 2.0 * x[0] + x[1] + x[2];
        let objective = [
            [2.0 * x[3], x[3], x[3], corner],
            [x[3], 0.0, 0.0, x[0]],
            [x[3], 0.0, 0.0, x[0]],
            [corner, x[0], x[0], 0.0],
        ];
        for (i, out) in out.iter_mut().enumerate() {
            let entry = |j: usize| {
                objective[i][j] + if i == j { 2.0 * y[1] } else { y[0] * others(x, [i, j]) }
            };
            *out = (0..4).map(|j| entry(j) * v[j]).sum();
        }
    })
    .with_variable_bounds([1.0; 4], [5.0; 4])
    .with_constraint_bounds([25.0, 40.0], [INF, 40.0])
}

pub const HS71_START: [f64; 4] = [1.0, 5.0, 5.0, 1.0];
pub const HS71_SOLUTION: [f64; 4] = [1.0, 4.742_999_6, 3.821_150_0, 1.379_408_3];

#[track_caller]
pub fn assert_near(got: &[f64], expected: &[f64], tolerance: f64) {
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    assert!(
        got.len() == expected.len() && got.iter().zip(expected).all(near),
        "got {got:?}, expected {expected:?}"
    );
}

/// The largest violation and the largest error in ∇f + Jᵀy + z = 0 or in complementarity, relative
/// to max(1, ‖∇f‖∞), computed from the problem's functions and the report's x, y and z alone.
pub fn kkt_errors(problem: &mut dyn Problem, report: &Report) -> (f64, f64) {
    let (x, y, z) = (&report.x, &report.multipliers, &report.bound_multipliers);
    let (mut c, mut gradient, mut jt_y) =
        (vec![0.0; y.len()], vec![0.0; x.len()], vec![0.0; x.len()]);
    problem.constraints(x, &mut c).unwrap();
    problem.linearize(x).unwrap();
    problem.gradient(x, &mut gradient).unwrap();
    problem.jacobian_transpose_product(x, y, &mut jt_y).unwrap();
    let mut primal = 0.0f64;
    let mut dual = (0..x.len()).map(|j| (gradient[j] + jt_y[j] + z[j]).abs()).fold(0.0, f64::max);
    for (values, duals, bounds, default) in
        [(x, z, problem.variable_bounds(), INF), (&c, y, problem.constraint_bounds(), 0.0)]
    {
        for (i, (&value, &multiplier)) in values.iter().zip(duals).enumerate() {
            assert!(value.is_finite() && multiplier.is_finite(), "{report:?}");
            let (lower, upper) =
                bounds.map_or((-default, default), |(lower, upper)| (lower[i], upper[i]));
            primal = primal.max(lower - value).max(value - upper);
            let gap = if multiplier < 0.0 { value - lower } else { upper - value };
            dual = dual.max(if lower < upper { multiplier.abs() * gap.min(1.0) } else { 0.0 });
        }
    }
    (primal, dual / gradient.iter().fold(1.0f64, |largest, g| largest.max(g.abs())))
}

/// The report says "solved", and the KKT conditions agree to `tolerance`.
#[track_caller]
pub fn assert_solved(problem: &mut dyn Problem, report: &Report, tolerance: f64) {
    assert_eq!(report.status, Status::Solved, "{report}");
    let (primal, dual) = kkt_errors(problem, report);
    assert!(
        primal <= tolerance && dual <= tolerance,
        "a false claim: primal {primal:e}, dual {dual:e}\n{report}"
    );
}
