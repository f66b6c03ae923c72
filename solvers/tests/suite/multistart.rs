//! The multistart driver.

use std::rc::Rc;

use exapen::{CallbackResult, Error, FnProblem, Method, Multistart, Options};

use crate::problems::*;

fn starts(count: usize) -> Multistart {
    Multistart::new(count, [0.5; 4], [1.5; 4]).seed(3)
}

#[test]
fn every_run_is_the_solve_from_its_start_on_any_number_of_threads() {
    for &method in Method::ALL {
        let options = Options::default().method(method).tol(1e-4).max_iterations(100);
        let alone = |index| exapen::solve(&mut hs40(), &starts(1).start(index), &options).unwrap();
        let expected: Vec<_> = (0..6).map(alone).map(|report| (report.x, report.counts)).collect();
        for threads in [0, 1, 4] {
            let runs = starts(6).solve(hs40, &options.clone().threads(threads)).unwrap().runs;
            let got: Vec<_> =
                runs.into_iter().flatten().map(|report| (report.x, report.counts)).collect();
            assert_eq!(got, expected, "{method} on {threads} threads");
        }
    }
}

#[test]
fn starts_fill_the_box_and_differ_by_seed_and_index() {
    let multistart = Multistart::new(0, [-1.0, 2.0], [3.0, 2.0]);
    let mut quarters = [0; 4];
    let mut seen = std::collections::HashSet::new();
    for (seed, index) in (0..40).flat_map(|seed| (0..50).map(move |index| (seed, index))) {
        let x: Vec<f64> = multistart.clone().seed(seed).start(index);
        assert!(x[1] == 2.0 && seen.insert(x[0].to_bits()));
        quarters[(x[0] + 1.0).floor() as usize] += 1;
    }
    assert!(quarters.iter().all(|count| (430..570).contains(count)), "{quarters:?}");
}

#[test]
fn a_failing_start_does_not_lose_the_others() {
    let problem = || {
        // An `Rc` also shows that problems need not be `Send`.
        let first = Rc::new(std::cell::Cell::new(true));
        FnProblem::new(1, 0)
            .with_objective(move |x| -> CallbackResult<f64> {
                if first.replace(false) && x[0] > 1.0 {
                    return Err("the mesh is tangled".into());
                }
                Ok((x[0] * x[0] - 1.0).powi(2) + 0.5 * x[0])
            })
            .with_gradient(|x, g| g[0] = 4.0 * x[0] * (x[0] * x[0] - 1.0) + 0.5)
    };
    let multistart = Multistart::new(40, [-2.0], [2.0]);
    let report = multistart.solve(problem, &Options::default().threads(3)).unwrap();
    for (index, run) in report.runs.iter().enumerate() {
        assert_eq!(matches!(run, Err(Error::Callback { .. })), multistart.start(index)[0] > 1.0);
    }
    assert!((20..40).contains(&report.solved().count()));
    assert_near(&report.best().unwrap().x, &[-1.057_453_8], 1e-5);
}

#[test]
fn no_start_is_best_if_none_is_solved() {
    let report = starts(3).solve(hs40, &Options::default().max_iterations(0)).unwrap();
    assert!(report.runs.len() == 3 && report.best().is_none());
    assert!(starts(0).solve(hs40, &Options::default()).unwrap().runs.is_empty());
}

#[test]
fn bad_boxes_and_options_are_refused() {
    let cases = [
        (Multistart::new(1, [0.0; 4], [1.0; 3]), Options::default(), "length 3"),
        (Multistart::new(1, [0.0; 4], [1.0, INF, 1.0, 1.0]), Options::default(), "variable 1"),
        (Multistart::new(1, [0.0; 4], [1.0, 1.0, -1.0, 1.0]), Options::default(), "variable 2"),
        (starts(1), Options::default().checkpoint("state"), "checkpoint"),
        (starts(1), Options::default().tol(-1.0), "tol"),
    ];
    for (multistart, options, cause) in cases {
        let error = multistart.solve(hs40, &options).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
