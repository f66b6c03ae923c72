//! The problems with many minima, against their derivatives and their known solutions.

use exapen::{Method, Multistart, Options, Problem, check_derivatives};
use exapen_bench::problems::{Kissing, hs79, markov_dubins};

use crate::{noise, output};

fn options(weight: f64) -> Options {
    Options::default().method(Method::PrimalDual).initial_weight(weight).rounding_power(6.0)
}

#[test]
fn derivatives_agree_with_differences() {
    let problems: [&mut dyn Problem; 3] =
        [&mut hs79(), &mut markov_dubins(), &mut Kissing::new(3, 5).unwrap()];
    for problem in problems {
        let x: Vec<_> = noise(problem.variable_count(), 1).iter().map(|t| 0.6 + 0.5 * t).collect();
        let report = check_derivatives(problem, &x).unwrap();
        assert!(report.passed(), "{report}");
    }
}

#[test]
fn the_published_paths_arrive() {
    let paths = [
        [0.0, 1.5822, 0.5914, 0.0, 0.3376],
        [0.7096, 0.0, 0.5914, 1.5594, 0.0],
        [1.6036, 1.7880, 0.0, 0.3590, 0.0],
    ];
    for path in paths {
        let c = output(5, |c| markov_dubins().constraints(&path, c));
        assert!(c[..4].iter().all(|c| c.abs() < 1e-3), "{c:?}");
    }
}

#[test]
fn small_weights_find_the_lowest_minimum_of_hs79() {
    let runs = Multistart::new(100, [-4.0; 5], [4.0; 5]).solve(hs79, &options(0.3)).unwrap();
    let lowest = runs.solved().filter(|report| (report.objective - 0.078_776_8).abs() < 1e-6);
    assert!(lowest.count() >= 99);
}

#[test]
fn twelve_points_form_an_icosahedron() {
    let problem = Kissing::new(3, 12).unwrap();
    let [lower, upper] = problem.start_box();
    let runs = Multistart::new(3, lower, upper).solve(|| problem.clone(), &options(0.05)).unwrap();
    let edge = 1.0 / (0.4 * std::f64::consts::PI).sin();
    assert!((runs.best().unwrap().objective + edge).abs() < 1e-5);
}
