//! What it costs to find many active constraints.

use exapen::internal::Random;
use exapen::{FnProblem, Hessian, Method, Options, Pattern, Report, Status, solve};

use crate::checkpoints::{Scratch, assert_resumes};
use crate::problems::{INF, assert_near};

const ROWS: usize = 60;
const COLUMNS: usize = 2 * ROWS + 1;

/// A convex problem and its planted solution: Σ ½kⱼxⱼ² + qⱼxⱼ, with stiffnesses over four decades,
/// subject to x ≥ 0 and x₂ᵢ + x₂ᵢ₊₁ + ½x₂ᵢ₊₂² ≤ bᵢ. A third of the bounds and half of the rows are active.
/// If it is `pinched`, every tenth row is 0 at the solution, which leaves no interior.
fn dispatch(seed: u64, pinched: bool) -> (FnProblem<'static>, Vec<f64>) {
    let mut random = Random::new(seed);
    let mut draw = |count: usize, zeros: f64| {
        Vec::from_iter((0..count).map(|_| random.uniform(-zeros, 1.0 - zeros).max(0.0) * 3.0))
    };
    let (mut x, y, spread) = (draw(COLUMNS, 0.33), draw(ROWS, 0.5), draw(COLUMNS, 0.0));
    let is_pinched = |i: usize| pinched && i.is_multiple_of(10);
    (0..ROWS).filter(|&i| is_pinched(i)).for_each(|i| x[2 * i..2 * i + 3].fill(0.0));
    let k = Vec::from_iter(spread.iter().map(|spread| 10f64.powf(spread * 4.0 / 3.0 - 2.0)));
    let row = |x: &[f64], i: usize| x[2 * i] + x[2 * i + 1] + 0.5 * x[2 * i + 2].powi(2);
    let transpose = |x: &[f64], w: &[f64], j: usize| {
        let curved = if j > 0 && j.is_multiple_of(2) { w[j / 2 - 1] * x[j] } else { 0.0 };
        w.get(j / 2).unwrap_or(&0.0) + curved
    };
    let slack = |i: usize| f64::from(y[i] == 0.0 && !is_pinched(i));
    let b = Vec::from_iter((0..ROWS).map(|i| row(&x, i) + slack(i)));
    let q = Vec::from_iter(
        (0..COLUMNS).map(|j| f64::from(x[j] == 0.0) - k[j] * x[j] - transpose(&x, &y, j)),
    );
    let (k1, k2, q1) = (k.clone(), k.clone(), q.clone());
    let problem = FnProblem::new(COLUMNS, ROWS)
        .with_objective(move |x| {
            (0..COLUMNS).map(|j| x[j] * (0.5 * k[j] * x[j] + q[j])).sum::<f64>()
        })
        .with_gradient(move |x, g| (0..COLUMNS).for_each(|j| g[j] = k1[j] * x[j] + q1[j]))
        .with_constraints(move |x, c| (0..ROWS).for_each(|i| c[i] = row(x, i)))
        .with_jacobian_product(|x, v, out| {
            (0..ROWS).for_each(|i| out[i] = v[2 * i] + v[2 * i + 1] + x[2 * i + 2] * v[2 * i + 2])
        })
        .with_jacobian_transpose_product(move |x, w, out| {
            (0..COLUMNS).for_each(|j| out[j] = transpose(x, w, j))
        })
        .with_hessian_product(move |_, y, v, out| {
            (0..COLUMNS).for_each(|j| out[j] = k2[j] * v[j]);
            (0..ROWS).for_each(|i| out[2 * i + 2] += y[i] * v[2 * i + 2]);
        })
        .with_jacobian_pattern(
            Pattern::from_entries(ROWS, COLUMNS, (0..3 * ROWS).map(|k| (k / 3, k / 3 * 2 + k % 3)))
                .unwrap(),
        )
        .with_hessian_pattern(
            Pattern::from_entries(COLUMNS, COLUMNS, (0..COLUMNS).map(|j| (j, j))).unwrap(),
        )
        .with_variable_bounds(vec![0.0; COLUMNS], vec![INF; COLUMNS])
        .with_constraint_bounds(vec![-INF; ROWS], b);
    (problem, x)
}

/// The mean of a count over several draws, each of which must reach its planted solution.
fn mean(options: &Options, pinched: bool, count: impl Fn(&Report) -> usize) -> usize {
    let solve = |seed: u64| {
        let (mut problem, x) = dispatch(seed, pinched);
        let report = solve(&mut problem, &[3.0; COLUMNS], options).unwrap();
        assert_eq!(report.status, Status::Solved, "seed {seed}: {report}");
        assert_near(&report.x, &x, 3e-2);
        count(&report)
    };
    (0..8).map(solve).sum::<usize>() / 8
}

#[test]
fn steps_that_the_bounds_block_cost_no_gradients() {
    let gradients = mean(&Options::default(), false, |report| report.counts.gradients);
    assert!(gradients <= 17, "{gradients}");
}

#[test]
fn pairs_learn_an_uneven_diagonal() {
    let options = Options::default().hessian(Hessian::Lbfgs);
    let gradients = mean(&options, false, |report| report.counts.gradients);
    assert!(gradients <= 40, "{gradients}");
    let options = options.preconditioner(exapen::Preconditioning::None).max_iterations(10);
    assert_resumes(&mut dispatch(0, false).0, &[3.0; COLUMNS], &options, &Scratch::new("profile"));
}

#[test]
fn sqp_needs_no_interior() {
    let options = Options::default().method(Method::Sqp);
    let [roomy, pinched] =
        [false, true].map(|pinched| mean(&options, pinched, |report| report.counts.factorizations));
    assert!(roomy.max(pinched) <= 25, "{roomy} factorizations, and {pinched} without an interior");
}

/// The convex sequence nearest to a concave one is their least-squares line. Each second difference is
/// also bounded above by 0 in a row of its own, so there is no interior.
#[test]
fn sqp_bears_rows_that_oppose_each_other() {
    let (n, m) = (200, 198);
    let data = |i: usize| (i as f64 / 199.0 * 3.0).sin();
    let second = move |v: &[f64], out: &mut [f64]| {
        (0..2 * m).for_each(|i| out[i] = v[i % m] - 2.0 * v[i % m + 1] + v[i % m + 2])
    };
    let mut problem = FnProblem::new(n, 2 * m)
        .with_objective(|x| (0..n).map(|i| 0.5 * (x[i] - data(i)).powi(2)).sum::<f64>())
        .with_gradient(|x, g| (0..n).for_each(|i| g[i] = x[i] - data(i)))
        .with_constraints(second)
        .with_jacobian_product(move |_, v, out| second(v, out))
        .with_jacobian_transpose_product(|_, w, out| {
            let net = |i: usize| if i < m { w[i] + w[m + i] } else { 0.0 };
            (0..n).for_each(|j| {
                out[j] = net(j) - 2.0 * net(j.wrapping_sub(1)) + net(j.wrapping_sub(2))
            })
        })
        .with_hessian_product(|_, _, v, out| out.copy_from_slice(v))
        .with_hessian_pattern(Pattern::from_entries(n, n, (0..n).map(|j| (j, j))).unwrap())
        .with_constraint_bounds(
            [vec![0.0; m], vec![-INF; m]].concat(),
            [vec![INF; m], vec![0.0; m]].concat(),
        );
    let start = Vec::from_iter((0..n).map(|i| (i * i % 7) as f64));
    let report = solve(&mut problem, &start, &Options::default().method(Method::Sqp)).unwrap();
    assert!(report.status == Status::Solved && report.counts.products <= 120, "{report}");
    let offset = |i: usize| i as f64 - 99.5;
    let sum = |term: &dyn Fn(usize) -> f64| (0..n).map(term).sum::<f64>();
    let slope = sum(&|i| offset(i) * data(i)) / sum(&|i| offset(i).powi(2));
    let line = Vec::from_iter((0..n).map(|i| sum(&data) / n as f64 + slope * offset(i)));
    assert_near(&report.x, &line, 1e-3);
}

/// −(x − 1)² + 1000·z falls along x, but only across rows that are not quite active.
#[test]
fn a_way_down_across_an_inactive_row_is_none() {
    let mut problem = FnProblem::new(2, 2)
        .with_objective(|x| 1e3 * x[1] - (x[0] - 1.0).powi(2))
        .with_gradient(|x, g| g.copy_from_slice(&[2.0 - 2.0 * x[0], 1e3]))
        .with_constraints(|x, c| c.copy_from_slice(x))
        .with_jacobian_product(|_, v, out| out.copy_from_slice(v))
        .with_jacobian_transpose_product(|_, w, out| out.copy_from_slice(w))
        .with_hessian_product(|_, _, v, out| out.copy_from_slice(&[-2.0 * v[0], 0.0]))
        .with_constraint_bounds([1.0 - 1e-9, 0.0], [1.0 + 1e-9, INF]);
    let report = solve(&mut problem, &[1.0, 0.0], &Options::default().method(Method::Sqp)).unwrap();
    assert!(report.status == Status::Solved && report.counts.gradients <= 2, "{report}");
}
