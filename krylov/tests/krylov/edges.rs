//! Extreme and faulty input, and the limits.

use exapen_core::{Error, Kernels, Scalar};
use exapen_krylov::{Ending, Settings, System, cg, minres_qlp};

use crate::support::*;

fn one_to(n: usize) -> Vec<f64> {
    (1..=n).map(|i| i as f64).collect()
}

#[test]
fn small_eigenvalues_are_not_truncated() {
    for (method, verify) in METHODS.into_iter().flat_map(|m| [(m, true), (m, false)]) {
        let (mut a, settings) = (diagonal(&[1.0, 1e-8, 2e-8]), Settings::default().verify(verify));
        let (x, outcome) = method.solve(System::new(&mut a), &[1.0; 3], &settings).unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
        let ratios = zip(&x, &[1.0, 1e8, 5e7], |x, exact| x / exact);
        assert!(distance(&ratios, &[1.0; 3]) < 1e-7, "{method:?}: {x:?}");
    }
}

#[test]
fn a_system_without_a_solution() {
    let (mut a, settings) = (diagonal(&[2.0, 1.0, 0.0]), Settings::default());
    for (b, exact) in [([2.0, 1.0, 1.0], [1.0, 1.0, 0.0]), ([0.0, 0.0, 1.0], [0.0; 3])] {
        let (x, outcome) = minres_qlp(System::new(&mut a), &b, &settings).unwrap();
        assert_eq!(outcome.ending, Ending::LeastSquares);
        assert!(distance(&x, &exact) < 1e-13 && (outcome.residual_norm - 1.0).abs() < 1e-13);
        let (x, outcome) = cg(System::new(&mut a), &b, &settings).unwrap();
        assert!(outcome.ending == Ending::NonPositiveCurvature && norm(&x).is_finite());
    }
}

#[test]
fn nothing_to_do_returns_at_once() {
    for (method, verify) in METHODS.into_iter().flat_map(|m| [(m, true), (m, false)]) {
        let warm = Settings::default().warm_start(true).verify(verify);
        for (b, start, exact, products) in [(0.0, 3.0, 0.0, 0), (0.3, 0.1, 0.1, 1)] {
            let (mut a, mut p, mut x) = (diagonal(&[3.0]), diagonal(&[1e6]), [start]);
            let system = System::new(&mut a).preconditioner(&mut p);
            let outcome = method.solve_on(Kernels::default(), system, &[b], &mut x, &warm).unwrap();
            assert_eq!((outcome.ending, outcome.iterations), (Ending::Converged, 0));
            assert_eq!((x, a.products), ([exact], products));
        }
        let (_, outcome) =
            method.solve::<f64>(System::new(&mut diagonal(&[])), &[], &warm).unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
    }
}

fn survives_scale<T: Scalar>(scale: f64) {
    for (method, warm) in METHODS.into_iter().flat_map(|m| [(m, true), (m, false)]) {
        let (b, mut x) = ([scale, 2.0 * scale].map(T::narrow), [T::one(); 2]);
        let (mut a, settings) = (diagonal(&[1.0, 2.0]), Settings::default().warm_start(warm));
        let outcome = method
            .solve_on(Kernels::default(), System::new(&mut a), &b, &mut x, &settings)
            .unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
        assert!(distance(&x.map(|x| x.widen() / scale), &[1.0; 2]) < 10.0 * T::EPSILON, "{x:?}");
        assert!((outcome.solution_norm / scale - 2f64.sqrt()).abs() < 10.0 * T::EPSILON);
    }
}

#[test]
fn huge_and_tiny_right_hand_sides() {
    [1e170, 1e-170, 1e300, 1e-300].into_iter().for_each(survives_scale::<f64>);
    [1e25, 1e-25].into_iter().for_each(survives_scale::<f32>);
}

#[test]
fn single_precision() {
    let mut entries = one_to(50);
    let (b, settings) = ([1.0f32; 50], Settings::default().relative_tolerance(1e-5));
    let error = |x: &[f32], entries: &[f64]| {
        let exact = zip(entries, entries, |a, _| if a == 0.0 { 0.0 } else { 1.0 / a });
        distance(&x.iter().map(|x| x.widen()).collect::<Vec<_>>(), &exact)
    };
    for method in METHODS {
        let (x, outcome) =
            method.solve(System::new(&mut diagonal(&entries)), &b, &settings).unwrap();
        assert!(outcome.ending == Ending::Converged && error(&x, &entries) < 1e-4);
    }
    entries[7] = 0.0;
    let (x, outcome) = minres_qlp(System::new(&mut diagonal(&entries)), &b, &settings).unwrap();
    assert!(outcome.ending == Ending::LeastSquares && error(&x, &entries) < 1e-3, "{outcome:?}");
}

#[test]
fn limits_end_the_solve() {
    for method in METHODS {
        let (mut a, b) = (diagonal(&one_to(40)), [1.0; 40]);
        for limit in [0, 3] {
            let settings = Settings::default().max_iterations(limit);
            let (x, outcome) = method.solve(System::new(&mut a), &b, &settings).unwrap();
            assert_eq!((outcome.ending, outcome.iterations), (Ending::IterationLimit, limit));
            let residual = norm(&zip(&x, &a.entries, |x, a| 1.0 - a * x));
            assert!((outcome.residual_norm - residual).abs() < 1e-12);
        }
        let settings = Settings::default().max_solution_norm(1.0);
        let (x, outcome) = method.solve(System::new(&mut a), &b, &settings).unwrap();
        assert!(outcome.ending == Ending::SolutionNormLimit && norm(&x) > 1.0);
        let earlier = settings.max_iterations(outcome.iterations - 1);
        assert!(norm(&method.solve(System::new(&mut a), &b, &earlier).unwrap().0) <= 1.0);
    }
}

#[test]
fn an_indefinite_preconditioner_is_blamed() {
    for method in METHODS {
        for entries in [[-1.0; 3], [1.0, -1.0, 0.0], [1.0, 1.0, -0.5]] {
            let (mut a, mut p) = (diagonal(&one_to(3)), diagonal(&entries));
            let system = System::new(&mut a).preconditioner(&mut p);
            let error = method.solve(system, &[1.0; 3], &Settings::default()).unwrap_err();
            assert!(matches!(error, Error::IndefinitePreconditioner(_)), "{error}");
            assert!(error.to_string().contains("rᵀPr = "));
        }
    }
}

#[test]
fn nan_names_its_source() {
    for (method, good) in METHODS.into_iter().flat_map(|m| [(m, 0), (m, 1), (m, 4)]) {
        for source in ["operator", "preconditioner"] {
            let (mut a, mut p) = (diagonal(&one_to(9)), diagonal(&[1.0; 9]));
            (if source == "operator" { &mut a } else { &mut p }).good_products = good;
            let system = System::new(&mut a).preconditioner(&mut p);
            let error = method.solve(system, &[1.0; 9], &Settings::default()).unwrap_err();
            assert!(matches!(error, Error::Undefined { callback, .. } if callback == source));
        }
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    for method in METHODS {
        let refused = |system: System<'_>, b: &[f64], settings: Settings, text: &str| {
            let error = method.solve(system, b, &settings).unwrap_err();
            assert!(matches!(&error, Error::InvalidInput(m) if m.contains(text)), "{error}");
        };
        let (a, p) = (&mut diagonal(&[1.0, 2.0]), &mut diagonal(&[1.0]));
        let (b, usual) = ([1.0; 2], Settings::default());
        refused(System::new(a), &[1.0; 3], usual, "right-hand side has length 3");
        refused(System::new(a), &[1.0, f64::NAN], usual, "right-hand side is not finite");
        refused(System::new(a).preconditioner(p), &b, usual, "preconditioner");
        refused(System::new(a).weights(&[1.0]), &b, usual, "weights has length 1");
        refused(System::new(a).weights(&[1.0, 0.0]), &b, usual, "1 weights");
        refused(System::new(a).shift(f64::NAN), &b, usual, "shift");
        refused(System::new(a), &b, usual.relative_tolerance(-1.0), "relative_tolerance");
        refused(System::new(a), &b, usual.warm_start(true), "start");
        let short = method.solve_on(Kernels::default(), System::new(a), &b, &mut [0.0], &usual);
        assert!(short.unwrap_err().to_string().contains("solution has length 1"));
    }
}
