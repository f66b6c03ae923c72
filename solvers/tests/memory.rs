//! The memory that a solve touches. It has a process of its own, since that is what Linux counts.
#![cfg(target_os = "linux")]

use exapen::{FnProblem, Options, Preconditioning, Status, solve};

/// The process's resident bytes: `VmRSS` now, or `VmHWM` at their peak.
fn resident(key: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with(key)).unwrap();
    1024 * line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap()
}

/// Σ cost·(x − 1)²/2 with uᵢ = 2·yᵢ, for states y and controls u.
fn tracking(m: usize) -> FnProblem<'static> {
    let cost = |i: usize| 1.0 + (i % 17) as f64 / 8.0;
    let rows =
        move |v: &[f64], out: &mut [f64]| (0..m).for_each(|i| out[i] = 2.0 * v[i] - v[m + i]);
    FnProblem::new(2 * m, m)
        .with_objective(move |x| {
            (0..2 * m).map(|i| cost(i) * (x[i] - 1.0).powi(2)).sum::<f64>() / 2.0
        })
        .with_gradient(move |x, g| (0..2 * m).for_each(|i| g[i] = cost(i) * (x[i] - 1.0)))
        .with_constraints(rows)
        .with_jacobian_product(move |_, v, out| rows(v, out))
        .with_jacobian_transpose_product(move |_, w, out| {
            (0..m).for_each(|i| (out[i], out[m + i]) = (2.0 * w[i], -w[i]));
        })
}

#[test]
fn a_quasi_newton_solve_touches_no_more_than_it_needs() {
    // Two variables to a row: the metric and scales, the current, trial and best points, a trial point
    // set aside, the pairs, the step, its system and workspace, and CG.
    const BYTES: usize = 20 + 32 + 12 + 12 + 12 + 48 + 24 + 24 + 12;
    let (m, options) =
        (250_000, Options::default().preconditioner(Preconditioning::None).threads(1));
    // A small solve brings in the program's own pages.
    solve(&mut tracking(100), &[0.5; 200], &options).unwrap();
    let (start, before) = (vec![0.5; 2 * m], resident("VmRSS"));
    let report = solve(&mut tracking(m), &start, &options).unwrap();
    // All six pairs are in use.
    assert!(report.status == Status::Solved && report.iterations > 6, "{report}");
    let bytes = (resident("VmHWM") - before) / (2 * m);
    assert!(bytes < BYTES + 4, "{bytes} bytes a variable");
}
