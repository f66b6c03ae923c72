//! Wrong models, degenerate sizes and noise.

use exapen::internal::Random;
use exapen::{Error, FnProblem, L1Norm, Options, Solver, Start, Status, check_derivatives, solve};

use crate::problems::*;
use crate::spy::Spy;
use crate::sweep::*;

#[test]
fn bad_input_is_refused_before_any_call() {
    let start = Start::new(&BASIC_START);
    let inputs = |k: usize| match k {
        0 => (basic(), Start::new(&[1.0]), "the start has length 1, but 2"),
        1 => (basic(), Start::new(&[1.0, f64::NAN]), "entry 1 of the start is NaN"),
        2 => (basic(), Start::new(&[INF, 0.0]), "entry 0 of the start is inf"),
        3 => (basic(), start.multipliers(&[]), "multipliers has length 0, but 1"),
        4 => (basic(), start.multipliers(&[f64::NAN]), "multipliers is NaN"),
        5 => (basic().with_variable_bounds([0.0], [1.0; 2]), start, "has length 1, but 2"),
        6 => (basic().with_constraint_bounds([0.0], [0.0; 2]), start, "has length 2, but 1"),
        7 => (basic().with_variable_bounds([0.0, 2.0], [1.0; 2]), start, "variable 1 has lower"),
        8 => (basic().with_constraint_bounds([1.0], [0.0]), start, "constraint 0 has lower"),
        9 => (basic().with_variable_bounds([f64::NAN; 2], [1.0; 2]), start, "lower bound NaN"),
        10 => (basic().with_constraint_bounds([INF], [INF]), start, "lower bound inf"),
        11 => (basic().with_variable_weights([1.0, 0.0]), start, "variable 1 has weight 0"),
        12 => (basic().with_constraint_weights([-1.0]), start, "constraint 0 has weight -1"),
        13 => (basic().with_constraint_weights([f64::NAN]), start, "has weight NaN"),
        _ => (basic().with_variable_weights([1.0]), start, "weights has length 1, but 2"),
    };
    sweep_over(variants(), &Vec::from_iter(0..15), |options, &k| {
        let (problem, start, expected) = inputs(k);
        let mut problem = problem.with_objective(|_| -> f64 { panic!("a call") });
        let mut solver = Solver::new(options.clone()).unwrap();
        let error = solver.solve(&mut problem, start).unwrap_err();
        assert!(matches!(&error, Error::InvalidInput(text) if text.contains(expected)), "{error}");
        assert!(solver.report().is_none());
    });
}

#[test]
fn bad_options_are_named() {
    let pairs = [("tolerance", "1"), ("tol", "0"), ("tol", "nan"), ("memory", "-1"), ("q", "1")];
    for (key, value) in pairs.into_iter().chain([("method", "newton"), ("max_seconds", "-1")]) {
        let mut options = Options::default();
        let text = options.set(key, value).unwrap_err().to_string();
        assert!(text.contains(key) && options == Options::default(), "{text}");
    }
    let error = solve(&mut basic(), &BASIC_START, &Options::default().memory(0)).unwrap_err();
    assert!(error.to_string().contains("memory"), "{error}");
}

#[test]
fn a_method_that_cannot_take_a_problem_says_which_can() {
    let problems: [fn() -> FnProblem<'static>; 3] = [
        || basic().with_variable_bounds([0.0; 2], [5.0; 2]),
        || basic().with_constraint_bounds([0.0], [INF]),
        || basic().with_regularizer(L1Norm::new(0.1).unwrap()),
    ];
    sweep_over(variants(), &[0, 1, 2], |options, &k| {
        let able = if k == 2 {
            is(options, "method", "prox-gradient")
        } else {
            takes(options, &problems[k]())
        };
        let result = solve(&mut problems[k](), &BASIC_START, options);
        assert_eq!(result.is_ok(), able);
        let Err(error) = result else { return };
        let text = error.to_string();
        let advice = text.split_once(';').unwrap().1;
        let named: Vec<_> = advice.split(' ').filter_map(|w| w.strip_prefix("method=")).collect();
        assert!(!named.is_empty(), "{text}");
        for method in named {
            let mut options = Options::default();
            options.set("method", method).unwrap();
            let report = solve(&mut problems[k](), &BASIC_START, &options).unwrap();
            assert_near(&report.x, &[1.0, 1.0], 1e-4);
        }
    });
}

#[test]
fn a_transpose_that_is_none_is_named() {
    sweep(variants(), |options| {
        let rows = |_: &[f64]| vec![vec![1.0, 2.0], vec![0.0, 1.0]];
        let c = |x: &[f64]| vec![x[0] + 2.0 * x[1] - 3.0, x[1] - 1.0];
        let mut problem = dense((2, 2), |x| x[0], |_| vec![1.0, 0.0], c, rows)
            .with_jacobian_transpose_product(move |x, w, out| {
                out.copy_from_slice(&multiply(&rows(x), w))
            });
        let error = solve(&mut problem, &BASIC_START, options).unwrap_err();
        assert!(
            matches!(&error, Error::InconsistentDerivatives(text) if text.contains("transpose"))
        );
    });
}

#[test]
fn a_wrong_gradient_entry_is_named() {
    let mut problem = basic().with_gradient(|x, g| g.copy_from_slice(&[2.0 * x[0], 3.0 * x[1]]));
    let found = check_derivatives(&mut problem, &[0.7, 1.2]).unwrap().mismatches;
    assert_eq!(Vec::from_iter(found.iter().map(|m| (m.callback, m.column))), [("gradient", 1)]);
}

#[test]
fn no_variables() {
    sweep_over(variants(), &[None, Some(0.0), Some(1.0)], |options, &row| {
        let m = usize::from(row.is_some());
        let c = move |_: &[f64]| Vec::from_iter(row);
        let mut problem = dense((0, m), |_| 3.0, |_| vec![], c, move |_| vec![vec![]; m]);
        let report = solve(&mut problem, &[], options).unwrap();
        let status = if row == Some(1.0) { Status::Infeasible } else { Status::Solved };
        assert!((report.status, report.objective) == (status, 3.0), "{report}");
    });
}

#[test]
fn no_constraints() {
    sweep(vary(variants(), &HESSIANS[1..], Options::hessian), |options| {
        let mut problem = FnProblem::new(2, 0)
            .with_objective(|x| (x[0] - 1.0).powi(2) + (x[1] + 2.0).cosh())
            .with_gradient(|x, g| g.copy_from_slice(&[2.0 * (x[0] - 1.0), (x[1] + 2.0).sinh()]));
        let report = solve(&mut problem, &BASIC_START, options).unwrap();
        assert!(report.status == Status::Solved && report.counts.products == 0, "{report}");
        assert_near(&report.x, &[1.0, -2.0], 1e-5);
    });
}

#[test]
fn every_variable_fixed() {
    let inputs = [([0.5, 1.5], Status::Solved), ([0.5, 0.5], Status::Infeasible)];
    let settings = vary(variants().filter(takes_bounds), &HESSIANS[1..], Options::hessian);
    sweep_over(settings, &inputs, |options, &(x, status)| {
        let mut spy = Spy::new(basic().with_variable_bounds(x, x));
        let report = solve(&mut spy, &BASIC_START, options).unwrap();
        assert!(report.status == status && report.x == x, "{report}");
    });
}

#[test]
fn noise_in_the_gradient_ends_in_a_prompt_stall() {
    sweep(variants(), |options| {
        let (mut random, mut exact) = (Random::new(7), crate::generated::control::<f64>(10));
        let mut problem = crate::generated::control(10).with_gradient(move |x, g| {
            exapen::Problem::gradient(&mut exact, x, g).unwrap();
            g.iter_mut().for_each(|g| *g += random.uniform(-1e-5, 1e-5));
        });
        let report = solve(&mut problem, &[0.0; 20], &options.clone().tol(1e-10)).unwrap();
        let prompt = is_published(options) || report.iterations <= 300;
        assert!(report.status == Status::Stalled && prompt, "{report}");
        let (primal, dual) = kkt_errors(&mut problem, &report);
        let claimed = report.primal_residual.max(report.dual_residual);
        let reached = primal.max(dual);
        assert!(claimed > 1e-10 && reached <= claimed + 1e-4, "{reached:e}, not {claimed:e}");
        // The published primal-dual rules wait for `tol` in their first subproblem.
        let waits = is_published(options) && is(options, "method", "primal-dual");
        assert!(waits || claimed.max(reached) <= 1e-3, "reached {reached:e}");
    });
}

#[test]
fn the_slow_growth_of_the_published_penalty_is_no_stall() {
    // The first τ lets x pass the circle for (20, −20), and it takes over 100 updates to pull x back.
    let mut problem = dense(
        (2, 1),
        |x| (x[0] - 20.0).powi(2) + (x[1] + 20.0).powi(2),
        |x| vec![2.0 * (x[0] - 20.0), 2.0 * (x[1] + 20.0)],
        |x| vec![dot(x, x) / 100.0 - 1.0],
        |x| vec![vec![x[0] / 50.0, x[1] / 50.0]],
    );
    let options = Options::default().preset(exapen::Preset::Paper).hessian(exapen::Hessian::Lbfgs);
    let report = solve(&mut problem, &[0.0; 2], &options).unwrap();
    assert_solved(&mut problem, &report, 1e-5);
    assert_near(&report.x, &[50f64.sqrt(), -50f64.sqrt()], 1e-4);
}
