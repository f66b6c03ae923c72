//! The SQP method: the paper's local results, its quadratic programs, and its elastic mode.

use std::cell::RefCell;

use exapen::internal::Random;
use exapen::{
    Control, FnProblem, Hessian, Krylov, Method, Options, Preconditioning, Preset, Report, Solver,
    solve,
};

use crate::problems::*;

const PRESETS: [Preset; 2] = [Preset::Default, Preset::Paper];

fn sqp() -> Options {
    Options::default().method(Method::Sqp)
}

/// The distance from `solution` at each iterate, and the length of each step.
fn trace(
    problem: &mut FnProblem<'_>,
    start: &[f64],
    solution: &[f64],
    preset: Preset,
) -> [Vec<f64>; 2] {
    let (mut errors, mut lengths) = (Vec::new(), Vec::new());
    let mut solver = Solver::new(sqp().preset(preset).tol(1e-13)).unwrap();
    let report = solver.solve_observed(problem, start, |progress| {
        errors.push(
            progress.x.iter().zip(solution).map(|(x, at)| (x - at).powi(2)).sum::<f64>().sqrt(),
        );
        lengths.push(progress.parameters.step_length);
        Control::Continue
    });
    assert_solved(problem, report.unwrap(), 1e-12);
    [errors, lengths.split_off(1)]
}

/// Each error is at most twice the square of the last, down to rounding, over at least three steps.
#[track_caller]
fn assert_quadratic(errors: &[f64]) {
    let near = errors.windows(2).filter(|pair| (1e-13..0.3).contains(&pair[0]));
    assert!(near.clone().count() >= 3, "{errors:?}");
    assert!(near.into_iter().all(|pair| pair[1] <= 2.0 * pair[0] * pair[0] + 1e-14), "{errors:?}");
}

/// Minimize 2(‖x‖² − 1) − x₀ on the unit circle. Newton's step raises both f and the violation.
fn maratos() -> FnProblem<'static> {
    dense(
        (2, 1),
        |x| 2.0 * (dot(x, x) - 1.0) - x[0],
        |x| vec![4.0 * x[0] - 1.0, 4.0 * x[1]],
        |x| vec![dot(x, x) - 1.0],
        |x| vec![vec![2.0 * x[0], 2.0 * x[1]]],
    )
    .with_hessian_product(|_, y, v, out| {
        out.iter_mut().zip(v).for_each(|(out, v)| *out = (4.0 + 2.0 * y[0]) * v);
    })
}

/// Minimize Σ (exp(xᵢ) − xᵢ) − `pull`·x₀ subject to x₀ + ‖x‖²/4 ≤ 0, x₁ + x₂²/4 ≤ 0 and x₂ ≥ 0.
/// All three are active at the solution 0, with the multipliers `pull`, 0 and 0.
fn weakly_active(pull: f64) -> FnProblem<'static> {
    dense(
        (3, 2),
        move |x| x.iter().map(|x| x.exp_m1() - x).sum::<f64>() - pull * x[0],
        move |x| vec![x[0].exp_m1() - pull, x[1].exp_m1(), x[2].exp_m1()],
        |x| vec![x[0] + dot(x, x) / 4.0, x[1] + x[2] * x[2] / 4.0],
        |x| vec![vec![1.0 + x[0] / 2.0, x[1] / 2.0, x[2] / 2.0], vec![0.0, 1.0, x[2] / 2.0]],
    )
    .with_hessian_product(|x, y, v, out| {
        for i in 0..3 {
            out[i] = (x[i].exp() + y[0] / 2.0 + if i == 2 { y[1] / 2.0 } else { 0.0 }) * v[i];
        }
    })
    .with_constraint_bounds([-INF; 2], [0.0; 2])
    .with_variable_bounds([-INF, -INF, 0.0], [INF; 3])
}

#[test]
fn converges_quadratically() {
    for preset in PRESETS {
        let [errors, _] = trace(&mut maratos(), &[1.2, 0.5], &[1.0, 0.0], preset);
        assert_quadratic(&errors);
    }
}

#[test]
fn converges_quadratically_without_strict_complementarity() {
    for preset in PRESETS {
        for (pull, start) in [(1.0, [0.3, -0.4, 0.6]), (0.0, [0.3, 0.4, 0.6])] {
            let [errors, _] = trace(&mut weakly_active(pull), &start, &[0.0; 3], preset);
            assert_quadratic(&errors);
        }
    }
}

#[test]
fn takes_unit_steps_on_the_maratos_example() {
    for preset in PRESETS {
        for angle in [0.5f64, 0.1, 0.01] {
            let start = [angle.cos(), angle.sin()];
            let [errors, lengths] = trace(&mut maratos(), &start, &[1.0, 0.0], preset);
            assert!(lengths.iter().all(|&length| length == 1.0), "{preset}: {lengths:?}");
            assert!((1..=5).contains(&lengths.len()), "{preset}: {errors:?}");
        }
    }
}

/// Section 1.2: at 0 the quadratic program's global minimizer is 10, the worst point of all.
#[test]
fn the_logarithm_stays_at_its_lower_bound() {
    for preset in PRESETS {
        for start in [0.0, 1e-3, 0.5] {
            let mut problem = FnProblem::new(1, 0)
                .with_objective(|x| x[0].ln_1p())
                .with_gradient(|x, out| out[0] = 1.0 / (1.0 + x[0]))
                .with_hessian_product(|x, _, v, out| out[0] = -v[0] / (1.0 + x[0]).powi(2))
                .with_variable_bounds([0.0], [10.0]);
            let [errors, _] = trace(&mut problem, &[start], &[0.0], preset);
            assert!(errors.is_sorted_by(|a, b| a > b) && errors.last() == Some(&0.0), "{errors:?}");
        }
    }
}

#[test]
fn takes_every_hessian_route_and_preconditioner() {
    for &hessian in Hessian::ALL {
        for krylov in [Krylov::Auto, Krylov::MinresQlp] {
            for &preconditioner in Preconditioning::ALL {
                let options = sqp().hessian(hessian).krylov(krylov).preconditioner(preconditioner);
                let report = solve(&mut hs71(), &HS71_START, &options).unwrap();
                assert_solved(&mut hs71(), &report, 1e-6);
                assert_near(&report.x, &HS71_SOLUTION, 1e-5);
            }
        }
    }
}

/// Wächter and Biegler's example, whose linearized constraints are incompatible at the start.
#[test]
fn incompatible_linearizations_become_elastic() {
    for preset in PRESETS {
        let mut problem = dense(
            (3, 2),
            |x| x[0],
            |_| vec![1.0, 0.0, 0.0],
            |x| vec![x[0] * x[0] - x[1] - 1.0, x[0] - x[2] - 0.5],
            |x| vec![vec![2.0 * x[0], -1.0, 0.0], vec![1.0, 0.0, -1.0]],
        )
        .with_variable_bounds([-INF, 0.0, 0.0], [INF; 3]);
        let report = solve(&mut problem, &[-0.5, 1.0, 1.0], &sqp().preset(preset)).unwrap();
        assert_solved(&mut problem, &report, 1e-6);
        assert_near(&report.x, &[1.0, 0.0, 0.5], 1e-5);
    }
}

/// The start or the first step is on 0, where the gradient of −√x is infinite.
#[test]
fn leaves_a_bound_that_has_no_derivative() {
    let mut problem = FnProblem::new(1, 0)
        .with_objective(|x| 5.0 * x[0] - x[0].sqrt())
        .with_gradient(|x, out| out[0] = 5.0 - 0.5 / x[0].sqrt())
        .with_variable_bounds([0.0], [INF]);
    for start in [1.0, 0.0] {
        let report = solve(&mut problem, &[start], &sqp()).unwrap();
        assert_solved(&mut problem, &report, 1e-6);
        assert_near(&report.x, &[0.01], 1e-6);
    }
}

#[test]
fn starts_on_a_bound_where_the_objective_is_undefined() {
    let mut problem = FnProblem::new(1, 0)
        .with_objective(|x| x[0] - x[0].ln())
        .with_gradient(|x, out| out[0] = 1.0 - 1.0 / x[0])
        .with_variable_bounds([0.0], [INF]);
    assert_near(&solve(&mut problem, &[0.0], &sqp()).unwrap().x, &[1.0], 1e-5);
}

#[test]
fn a_resumed_solve_continues_bitwise() {
    let path = std::env::temp_dir().join(format!("exapen-sqp-{}.checkpoint", std::process::id()));
    for preset in PRESETS {
        for hessian in [Hessian::Exact, Hessian::Lbfgs] {
            let options =
                sqp().preset(preset).hessian(hessian).preconditioner(Preconditioning::None);
            let run = |options: Options| solve(&mut hs71(), &[5.0; 4], &options).unwrap();
            let whole = run(options.clone());
            assert_solved(&mut hs71(), &whole, 1e-6);
            for stop in 1..whole.iterations {
                run(options.clone().checkpoint(&path).max_iterations(stop));
                let resumed = run(options.clone().resume(&path));
                assert_eq!((&resumed.x, &resumed.multipliers), (&whole.x, &whole.multipliers));
            }
        }
    }
    std::fs::remove_file(path).unwrap();
}

/// A random quadratic on a box. Many of its rows pass through one feasible point, some twice.
fn solve_random_quadratic(seed: u64, convex: bool) -> Report {
    let mut random = Random::new(seed);
    let (n, m) = (2 + seed as usize % 7, 1 + seed as usize * 7 % 40);
    let mut draw = |rows: usize| -> Vec<Vec<f64>> {
        (0..rows).map(|_| (0..n).map(|_| random.probe()).collect()).collect()
    };
    let (factor, mut rows, vectors) = (draw(n - 1), draw(m), draw(3));
    rows.push(rows[0].clone());
    let hessian = |v: &[f64]| {
        let mut inner = multiply(&factor, v);
        inner.iter_mut().step_by(2).for_each(|entry| *entry *= if convex { 1.0 } else { -1.0 });
        multiply_transpose(&factor, &inner, n)
    };
    let (mut lower, mut upper) = (vec![-INF; m + 1], multiply(&rows, &vectors[0]));
    lower[0] = upper[0];
    upper.iter_mut().skip(1).step_by(3).for_each(|bound| *bound += 1.0);
    let seen = RefCell::new(Vec::new());
    let mut problem = dense(
        (n, m + 1),
        |x| {
            assert!(x.iter().all(|x| x.abs() <= 2.0) && !seen.borrow().contains(&x.to_vec()));
            seen.borrow_mut().push(x.to_vec());
            dot(x, &vectors[1]) + 0.5 * dot(x, &hessian(x))
        },
        |x| hessian(x).iter().zip(&vectors[1]).map(|(a, b)| a + b).collect(),
        |x| multiply(&rows, x),
        |_| rows.clone(),
    )
    .with_hessian_product(|_, _, v, out| out.copy_from_slice(&hessian(v)))
    .with_variable_bounds(vec![-2.0; n], vec![2.0; n])
    .with_constraint_bounds(lower, upper);
    let report = solve(&mut problem, &vectors[2], &sqp()).unwrap();
    assert_solved(&mut problem, &report, 1e-6);
    report
}

#[test]
fn degenerate_convex_quadratics_take_few_steps() {
    for seed in 0..150 {
        let report = solve_random_quadratic(seed, true);
        assert!(report.iterations <= 3, "seed {seed}: {report}");
    }
}

#[test]
fn degenerate_indefinite_quadratics_are_solved() {
    for seed in 0..150 {
        let report = solve_random_quadratic(seed, false);
        assert!(report.iterations <= 30, "seed {seed}: {report}");
    }
}
