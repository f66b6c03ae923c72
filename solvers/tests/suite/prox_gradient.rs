//! `method=prox-gradient`, and the driver on problems with a regularizer.

use exapen::internal::Random;
use exapen::{
    BoxIndicator, CallbackResult, ElasticNet, Error, FnProblem, GroupNorm, Hessian, Krylov, L1Norm,
    Method, Options, Preconditioning, Preset, Problem, Regularizer, Report, Start, Status, solve,
};

use crate::problems::*;

const N: usize = 24;
const M: usize = 6;
const WEIGHT: f64 = 1.5;

fn options() -> Options {
    Options::default().method(Method::ProxGradient)
}

fn variants() -> [Options; 6] {
    [
        options(),
        options().krylov(Krylov::MinresQlp).preconditioner(Preconditioning::None),
        options().hessian(Hessian::Lsr1),
        options().hessian(Hessian::Differences),
        options().hessian(Hessian::None),
        options().preset(Preset::Paper),
    ]
}

/// A random least-squares objective, and mildly nonlinear constraints that a point with entries in
/// [−0.2, 0.2] satisfies.
fn random_problem(seed: u64) -> FnProblem<'static> {
    let mut random = Random::new(seed);
    let mut matrix = |rows: usize| -> Vec<Vec<f64>> {
        (0..rows).map(|_| (0..N).map(|_| 0.5 * random.probe()).collect()).collect()
    };
    let (a, j, points) = (matrix(2 * N), matrix(M), matrix(2));
    let misfit = {
        let (a, data) = (a.clone(), multiply(&a, &points[0]));
        move |x: &[f64]| multiply(&a, x).iter().zip(&data).map(|(ax, b)| ax - b).collect::<Vec<_>>()
    };
    let (residual, rows) = (misfit.clone(), j.clone());
    let left = move |x: &[f64], i: usize| dot(&rows[i], x) + 0.2 * x[i] * x[i];
    let feasible: Vec<_> = points[1].iter().map(|x| (0.4 * x).clamp(-0.2, 0.2)).collect();
    dense(
        (N, M),
        move |x| 0.5 * dot(&misfit(x), &misfit(x)),
        move |x| multiply_transpose(&a, &residual(x), N),
        move |x| (0..M).map(|i| left(x, i) - left(&feasible, i)).collect(),
        move |x| {
            let mut j = j.clone();
            (0..M).for_each(|i| j[i][i] += 0.4 * x[i]);
            j
        },
    )
}

/// Solves, checks feasibility, and returns −(∇f + Jᵀy + z), which should be in ∂r(x).
#[track_caller]
fn solve_for_subgradient(problem: &mut dyn Problem, options: &Options) -> (Report, Vec<f64>) {
    let report = solve(problem, &[1.0; N], options).unwrap();
    assert_eq!(report.status, Status::Solved, "{options:?}\n{report}");
    assert!(kkt_errors(problem, &report).0 <= 1e-6);
    let (mut gradient, mut jt_y) = ([0.0; N], [0.0; N]);
    problem.gradient(&report.x, &mut gradient).unwrap();
    problem.jacobian_transpose_product(&report.x, &report.multipliers, &mut jt_y).unwrap();
    let pull = (0..N).map(|i| -(gradient[i] + jt_y[i] + report.bound_multipliers[i])).collect();
    (report, pull)
}

/// Checks that `pull` is in the subdifferential of WEIGHT·‖x_G‖ + l2/2·‖x‖² over groups of this
/// size, and returns the number of groups that are exactly zero.
#[track_caller]
fn check_groups(x: &[f64], pull: &[f64], size: usize, l2: f64) -> usize {
    let zero = |(x, pull): &(&[f64], &[f64])| {
        let norm = dot(x, x).sqrt();
        if norm == 0.0 {
            assert!(dot(pull, pull).sqrt() <= WEIGHT + 1e-5, "{pull:?}");
        } else {
            assert_near(
                pull,
                &x.iter().map(|x| x * (WEIGHT / norm + l2)).collect::<Vec<_>>(),
                1e-5,
            );
        }
        norm == 0.0
    };
    x.chunks(size).zip(pull.chunks(size)).filter(zero).count()
}

/// A user's regularizer, with only the required methods.
struct Plain<R>(R);

impl<R: Regularizer> Regularizer for Plain<R> {
    fn value(&mut self, x: &[f64]) -> CallbackResult<f64> {
        self.0.value(x)
    }

    fn prox(&mut self, v: &[f64], steps: &[f64], out: &mut [f64]) -> CallbackResult {
        self.0.prox(v, steps, out)
    }
}

fn groups(size: usize) -> GroupNorm {
    GroupNorm::new((0..N).step_by(size).map(|i| (i..i + size, WEIGHT))).unwrap()
}

#[test]
fn sparse_solutions_have_exact_zeros_and_satisfy_the_optimality_conditions() {
    let l1 = || L1Norm::new(WEIGHT).unwrap();
    let mut zeros = [0; 5];
    for seed in 0..4 {
        let base = || random_problem(seed);
        let problems = [
            (base().with_regularizer(l1()), 1, 0.0),
            (base().with_regularizer(Plain(l1())), 1, 0.0),
            (base().with_regularizer(ElasticNet::new(WEIGHT, 2.0).unwrap()), 1, 2.0),
            (base().with_regularizer(groups(2)), 2, 0.0),
            (base().with_regularizer(Plain(groups(2))), 2, 0.0),
        ];
        for ((mut problem, size, l2), zeros) in problems.into_iter().zip(&mut zeros) {
            for options in variants() {
                let (report, pull) = solve_for_subgradient(&mut problem, &options);
                *zeros += check_groups(&report.x, &pull, size, l2);
            }
        }
    }
    assert!(zeros.iter().all(|&count| count >= variants().len()), "{zeros:?}");
}

#[test]
fn a_start_outside_a_box_is_moved_into_it_and_active_sides_hold_exactly() {
    for seed in 0..4 {
        let indicator = BoxIndicator::new([-0.25; N], [0.25; N]).unwrap();
        let mut problem = random_problem(seed).with_regularizer(indicator);
        for options in variants() {
            let (report, pull) = solve_for_subgradient(&mut problem, &options);
            assert!(report.x.iter().any(|x| x.abs() == 0.25));
            for (x, pull) in report.x.iter().zip(pull) {
                assert!(x.abs() <= 0.25 && (pull.abs() <= 1e-5 || *x == 0.25f64.copysign(pull)));
            }
        }
    }
}

#[test]
fn bounds_combine_with_a_separable_regularizer_and_get_multipliers() {
    let mut active = 0;
    for seed in 0..4 {
        let bounded = || random_problem(seed).with_variable_bounds([-0.21; N], [0.21; N]);
        let mut problem = bounded().with_regularizer(L1Norm::new(WEIGHT).unwrap());
        for options in variants() {
            let (report, pull) = solve_for_subgradient(&mut problem, &options);
            assert!(check_groups(&report.x, &pull, 1, 0.0) > 0);
            for (x, &z) in report.x.iter().zip(&report.bound_multipliers) {
                assert!(z == 0.0 || *x == 0.21f64.copysign(z));
                active += usize::from(z != 0.0);
            }
            let report = solve(&mut bounded(), &[1.0; N], &options).unwrap();
            assert_solved(&mut bounded(), &report, 1e-6);
        }
    }
    assert!(active > 0);
}

/// x₀² + x₁² + λ|x₀| on x₀ + x₁ = 2 is least at x₀ = max(0, 1 − λ/4).
#[test]
fn the_report_includes_r_and_a_warm_start_at_the_solution_takes_no_step() {
    for (weight, x) in [(2.0, [0.5, 1.5]), (5.0, [0.0, 2.0])] {
        let mut problem = basic().with_regularizer(L1Norm::on([0], weight).unwrap());
        let report = solve(&mut problem, &BASIC_START, &options()).unwrap();
        assert_near(&report.x, &x, 1e-6);
        assert_near(&report.multipliers, &[-2.0 * x[1]], 1e-5);
        assert_near(&[report.objective], &[dot(&x, &x) + weight * x[0]], 1e-5);
        assert_eq!(solve(&mut problem, &report, &options()).unwrap().iterations, 0);
        // The solution without r is not mistaken for one.
        let smooth = Start::new(&[1.0, 1.0]).multipliers(&[-2.0]);
        assert!(solve(&mut problem, smooth, &options()).unwrap().iterations > 0);
    }
}

#[test]
fn a_box_that_excludes_the_constraints_is_infeasible() {
    let mut problem = basic().with_regularizer(BoxIndicator::new([0.0; 2], [0.5; 2]).unwrap());
    for preset in [Preset::Default, Preset::Paper] {
        let report = solve(&mut problem, &[0.0; 2], &options().preset(preset)).unwrap();
        assert_eq!(report.status, Status::Infeasible, "{report}");
        assert_near(&report.x, &[0.5; 2], 1e-6);
    }
}

#[test]
fn what_does_not_fit_is_refused_before_the_solve() {
    let (l1, pair) = (|| L1Norm::new(1.0).unwrap(), GroupNorm::new([(0..2, 1.0)]).unwrap());
    let bounded = basic().with_variable_bounds([0.0; 2], [3.0; 2]);
    for (mut problem, options, words) in [
        (basic().with_regularizer(L1Norm::on([7], 1.0).unwrap()), options(), "variable 7"),
        (bounded.with_regularizer(pair), options(), "not separable"),
        (basic().with_constraint_bounds([0.0], [1.0]), options(), "cannot take inequality"),
        (basic().with_regularizer(l1()), Options::default(), "method=prox-gradient can"),
    ] {
        let error = solve(&mut problem, &BASIC_START, &options).unwrap_err();
        assert!(matches!(&error, Error::InvalidInput(text) if text.contains(words)), "{error}");
    }
}

#[test]
fn a_failing_prox_is_named() {
    struct Broken(bool);

    impl Regularizer for Broken {
        fn value(&mut self, _: &[f64]) -> CallbackResult<f64> {
            Ok(0.0)
        }

        fn prox(&mut self, _: &[f64], _: &[f64], out: &mut [f64]) -> CallbackResult {
            out.fill(f64::NAN);
            if self.0 { Err("out of order".into()) } else { Ok(()) }
        }
    }

    for (fails, words) in [(true, "`prox` failed: out of order"), (false, "`prox` is undefined")] {
        let mut problem = basic().with_regularizer(Broken(fails));
        let error = solve(&mut problem, &BASIC_START, &options()).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
