//! Workspaces, memory and threads leave no trace in the result.

use allocation_counter::measure;
use exapen::{Hessian, Options, Preconditioning, Solver, Status, solve};

use crate::generated::*;
use crate::problems::*;
use crate::sweep::*;

#[test]
fn a_second_solve_allocates_nothing() {
    let settings =
        vary(variants(), &HESSIANS, Options::hessian).map(|o| o.threads(1).max_iterations(30));
    sweep_over(settings.chain(methods()), &["automatic", "own", "none"], |options, &source| {
        let (mut options, mut problem) = (options.clone(), hardest_control(12, options));
        match source {
            "own" => problem = problem.with_preconditioner(control_preconditioner(12)),
            "none" => options = options.preconditioner(Preconditioning::None),
            _ => {}
        }
        let mut solver = Solver::new(options).unwrap();
        let mut run = || assert!(solver.solve(&mut problem, &[0.0; 24]).unwrap().iterations > 2);
        let [first, second] = [(); 2].map(|()| measure(&mut run).count_total);
        assert!(first > 0 && second == 0, "{first} allocations, and then {second}");
    });
}

#[test]
fn memory_is_flat_over_ten_thousand_solves_of_which_half_fail() {
    let settings: Vec<_> = methods().collect();
    let run = |k: usize| {
        let mut problem = basic();
        if k % 2 == 1 {
            problem = problem.with_jacobian_product(|_, _, _| -> exapen::CallbackResult {
                Err("broken".into())
            });
        }
        let result = solve(&mut problem, &BASIC_START, &settings[k % settings.len()]);
        assert_eq!(result.is_err(), k % 2 == 1);
    };
    (0..10).for_each(run);
    assert_eq!(measure(|| (0..10_000).for_each(run)).bytes_current, 0);
}

#[test]
fn a_reused_solver_equals_a_fresh_one() {
    let settings = vary(variants(), &HESSIANS, Options::hessian).map(|o| o.max_iterations(25));
    sweep_over(settings, &["automatic", "own", "none"], |options, &source| {
        let choice = if source == "none" { Preconditioning::None } else { Preconditioning::Auto };
        let options = options.clone().preconditioner(choice);
        let mut solver = Solver::new(options.clone()).unwrap();
        // The same size twice, another size, other features, and a solve that fails in between.
        for (k, (m, x)) in
            [(9, 0.0), (9, 0.0), (9, 2.0), (4, -1.0), (4, 1.0), (9, 0.0)].into_iter().enumerate()
        {
            let mut problem = if k == 4 { control(m) } else { hardest_control(m, &options) };
            if source == "own" {
                problem = problem.with_preconditioner(control_preconditioner(m));
            }
            let start = vec![x; 2 * m];
            let fresh = solve(&mut problem, &start, &options).unwrap();
            assert_identical(
                solver.solve(&mut problem, &start).unwrap(),
                &fresh,
                &format!("solve {k}"),
            );
            if k == 2 {
                let mut broken = problem.with_jacobian_product(|_, _, out| out.fill(f64::NAN));
                solver.solve(&mut broken, &start).unwrap_err();
            }
        }
    });
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    sweep_over(variants(), &[Hessian::Lbfgs, Hessian::Exact], |options, &hessian| {
        if hessian == Hessian::Exact && *options != Options::default() {
            return;
        }
        // Shorter vectors would not be shared among threads. The published rules are slow.
        let (m, iterations) = if is_published(options) { (33_000, 1) } else { (66_000, 2) };
        let (mut problem, start) = (hardest_control(m, options), vec![0.25; 2 * m]);
        if hessian == Hessian::Lbfgs {
            problem = problem.with_preconditioner(control_preconditioner(m));
        }
        let options = options.clone().hessian(hessian).max_iterations(iterations);
        let [one, two, three] = [1, 2, 3].map(|threads| {
            let mut solver = Solver::new(options.clone().threads(threads)).unwrap();
            let mut last = Vec::new();
            let observer = |progress: &exapen::Progress| {
                progress.x.clone_into(&mut last);
                exapen::Control::Continue
            };
            (solver.solve_observed(&mut problem, &start, observer).unwrap().clone(), last)
        });
        assert!(one.0.status == Status::IterationLimit && one.1 != start, "{}", one.0);
        for (report, last) in [two, three] {
            assert_identical(&one.0, &report, "more threads");
            assert!(one.1 == last, "the last iterates differ");
        }
    });
}
