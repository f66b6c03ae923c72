//! Degenerate pairs, extreme scales and faulty input.

use exapen_core::{Error, Kernels};
use exapen_qn::{Formula, QuasiNewton, Scaling, Update};

use crate::support::*;

#[test]
fn a_multiple_of_the_step_is_reproduced() {
    for formula in FORMULAS {
        for scaling in [Scaling::Fixed, Scaling::Secant, Scaling::Gradient, Scaling::Geometric] {
            for length in [1.0, 1e-100, 1e100] {
                let (mut b, s) = (operator(formula, 2, 6), [length, 2.0 * length]);
                b.set_scaling(scaling);
                for _ in 0..10 {
                    b.update(&s, &scaled(3.0, &s)).unwrap();
                    assert!(
                        error(&product(&mut b, &[1.0, 2.0]), &[3.0, 6.0]) < 1e-14,
                        "{formula:?} {scaling:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn pairs_without_curvature_leave_it_finite() {
    for formula in FORMULAS {
        for y in [[0.0, 0.0], [0.0, 1.0], [-1.0, 0.0]] {
            let mut b = operator(formula, 2, 6);
            for k in 0..100 {
                let update = b.update(&[1.0, 0.0], &y).unwrap();
                assert!(product(&mut b, &[1.0; 2]).iter().all(|x| x.is_finite()));
                assert!(b.norm().is_finite() && b.scale() == 1.0);
                if formula == Formula::Bfgs {
                    assert_ne!(update, Update::Accepted);
                    assert!(b.prepare_solve(0.0, None).unwrap(), "{y:?} {k}");
                }
            }
        }
    }
}

#[test]
fn damping_keeps_a_share_of_the_curvature() {
    let (mut b, s, y) = (operator(Formula::Bfgs, 2, 6), [1.0, 0.0], [-1.0, 0.0]);
    assert_eq!(b.update(&s, &y).unwrap(), Update::Damped);
    assert!(error(&product(&mut b, &s), &[0.2, 0.0]) < 1e-15);
    b.set_damping(0.0);
    assert_eq!((b.update(&s, &y).unwrap(), b.pairs()), (Update::Skipped, 1));
}

#[test]
fn unusable_pairs_change_nothing() {
    for formula in FORMULAS {
        let mut b = operator(formula, 2, 1);
        b.update(&[1.0, 2.0], &[3.0, 4.0]).unwrap();
        b.prepare_solve(1.0, None).unwrap();
        let before = (product(&mut b, &[1.0; 2]), solution(&mut b, &[1.0; 2]));
        for (s, y) in
            [(0.0, 1.0), (f64::NAN, 1.0), (1.0, f64::NAN), (1.0, f64::INFINITY), (1e200, 1.0)]
        {
            assert_eq!(b.update(&[s, 0.0], &[y, 0.0]).unwrap(), Update::Skipped);
            assert_eq!((product(&mut b, &[1.0; 2]), solution(&mut b, &[1.0; 2])), before);
        }
    }
}

#[test]
fn without_memory_an_update_sets_the_scale() {
    let rules = [Scaling::Fixed, Scaling::Secant, Scaling::Gradient, Scaling::Geometric];
    for formula in FORMULAS {
        for (scaling, scale) in rules.into_iter().zip([1.0, 2.0, 8.0, 4.0]) {
            let mut b = operator(formula, 2, 0);
            b.set_diagonal(&[2.0, 3.0]).unwrap();
            b.set_scaling(scaling);
            b.update(&[1.0, 0.0], &[4.0, 72f64.sqrt()]).unwrap();
            assert_eq!(b.update(&[1.0, 0.0], &[-4.0, 0.0]).unwrap(), Update::Skipped);
            assert!(error(&product(&mut b, &[1.0; 2]), &[2.0 * scale, 3.0 * scale]) < 1e-15);
            assert_eq!((b.pairs(), b.norm(), b.smallest_eigenvalue()), (0, b.scale(), b.scale()));
        }
    }
}

#[test]
fn single_precision() {
    for formula in FORMULAS {
        let mut b = QuasiNewton::<f32>::new(Kernels::default(), formula, 9, 2).unwrap();
        for k in 1..6 {
            let s: [f32; 9] = std::array::from_fn(|i| 1e-20 * ((k * i) as f32).cos());
            let y: [f32; 9] = std::array::from_fn(|i| s[i] * (1.0 + 0.1 * i as f32));
            assert_eq!(b.update(&s, &y).unwrap(), Update::Accepted);
            let (mut bs, mut x) = ([0.0; 9], [0.0; 9]);
            b.multiply(&s, &mut bs).unwrap();
            b.prepare_solve(0.0, Some(&[0.0; 9])).unwrap();
            b.solve(&y, &mut x).unwrap();
            assert!(error(&bs.map(f64::from), &y.map(f64::from)) < 1e-6);
            assert!(error(&x.map(f64::from), &s.map(f64::from)) < 1e-5);
        }
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    fn refused<V>(result: Result<V, Error>, text: &str) {
        assert!(matches!(result, Err(Error::InvalidInput(m)) if m.contains(text)), "{text}");
    }
    let (mut b, two, mut out) = (operator(Formula::Bfgs, 2, 3), [1.0; 2], [0.0; 2]);
    refused(QuasiNewton::<f64>::new(Kernels::default(), Formula::Sr1, 2, usize::MAX), "memory");
    refused(b.set_diagonal(&[1.0]), "length 1");
    refused(b.set_diagonal(&[0.0, f64::NAN]), "2 entries");
    refused(b.update(&[1.0], &two), "the step has length 1");
    refused(b.multiply(&two, &mut [0.0; 3]), "the product has length 3");
    refused(b.prepare_solve(f64::NAN, None), "shift");
    refused(b.prepare_solve(0.0, Some(&[-1.0, f64::NAN])), "2 entries");
    refused(b.prepare_solve(0.0, Some(&[1.0])), "length 1");
    refused(b.solve(&two, &mut out), "prepared");
    b.prepare_solve(0.0, None).unwrap();
    refused(b.solve(&[1.0], &mut out), "the right-hand side has length 1");
    b.update(&two, &[1.0, 2.0]).unwrap();
    refused(b.solve(&two, &mut out), "prepared");
}
