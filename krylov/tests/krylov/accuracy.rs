//! Random systems V·diag(λ)·Vᵀ, whose pseudo-inverse is V·diag(λ⁺)·Vᵀ.

use exapen_core::Kernels;
use exapen_core::internal::Random;
use exapen_krylov::{Cg, Ending, Settings, System, cg, minres_qlp};

use crate::support::*;

/// A matrix with this many zero eigenvalues and the others of size 0.1 to 1, and its
/// pseudo-inverse.
fn matrices(random: &mut Random, n: usize, nullity: usize, indefinite: bool) -> (Dense, Dense) {
    let basis = orthonormal_basis(random, n);
    let mut values = uniform(random, n, 0.1, 1.0);
    if indefinite {
        values.iter_mut().rev().step_by(2).for_each(|value| *value = -*value);
    }
    values[..nullity].fill(0.0);
    let inverses: Vec<f64> = values.iter().map(|&l| if l == 0.0 { 0.0 } else { 1.0 / l }).collect();
    (Dense::from_spectrum(&basis, &values), Dense::from_spectrum(&basis, &inverses))
}

#[test]
fn minres_qlp_gives_the_pseudo_inverse() {
    let mut random = Random::new(1);
    for trial in 0..1200 {
        let n = 2 + random.below(if trial % 40 < 2 { 120 } else { 30 });
        let nullity = random.below(n.min(5));
        let [indefinite, compatible, preconditioned, verify] = [0; 4].map(|_| random.below(2) == 0);
        let (a, inverse) = matrices(&mut random, n, nullity, indefinite);
        let mut b = uniform(&mut random, n, -1.0, 1.0);
        if compatible {
            b = a.times(&b);
        }
        // With P = S⁻², the system S·A·S·x = S·b has the answer S⁻¹A⁺b.
        let spread = if preconditioned { 2.0 } else { 0.0 };
        let s: Vec<f64> = (0..n).map(|_| random.uniform(-spread, spread).exp()).collect();
        let rows = a.0.iter().zip(&s).map(|(row, si)| zip(row, &s, |a, sj| a * (si * sj)));
        let (mut scaled, mut p) =
            (Dense(rows.collect()), diagonal(&zip(&s, &s, |a, b| 1.0 / (a * b))));
        let mut system = System::new(&mut scaled);
        if preconditioned {
            system = system.preconditioner(&mut p);
        }
        let settings = Settings::default().relative_tolerance(1e-11).verify(verify);
        let (x, outcome) = minres_qlp(system, &zip(&b, &s, |b, s| b * s), &settings).unwrap();

        let solvable = compatible || nullity == 0;
        let expected = if solvable { Ending::Converged } else { Ending::LeastSquares };
        assert_eq!(outcome.ending, expected, "trial {trial}: {outcome:?}");
        let error = distance(&zip(&x, &s, |x, s| x * s), &inverse.times(&b));
        assert!(error <= 1e-8 * norm(&b), "trial {trial}: error {error:e}, {outcome:?}");
        assert!((outcome.solution_norm - norm(&x)).abs() <= 1e-9 * norm(&x), "trial {trial}");
    }
}

#[test]
fn the_tolerance_holds_for_the_true_weighted_residual() {
    let mut random = Random::new(2);
    for trial in 0..200 {
        let (n, method) = (1 + random.below(40), METHODS[trial % 2]);
        let (mut a, _) = matrices(&mut random, n, 0, false);
        let (b, w) = (uniform(&mut random, n, -1.0, 1.0), uniform(&mut random, n, 1e-3, 50.0));
        let (shift, mut p) =
            (random.uniform(-0.05, 1.0), diagonal(&uniform(&mut random, n, 0.1, 3.0)));
        let mut x = uniform(&mut random, n, -1.0, 1.0);
        let mut system = System::new(&mut a).shift(shift).weights(&w);
        if trial % 4 < 2 {
            system = system.preconditioner(&mut p);
        }
        let settings = Settings::default().relative_tolerance(1e-6).warm_start(trial % 8 < 4);
        let outcome = method.solve_on(Kernels::default(), system, &b, &mut x, &settings).unwrap();

        let weighted = |r: &[f64]| norm(&zip(r, &w, |r, w| r * w.sqrt()));
        let residual =
            weighted(&zip(&zip(&b, &a.times(&x), |b, ax| b - ax), &x, |r, x| r - shift * x));
        assert_eq!(outcome.ending, Ending::Converged);
        assert!(
            residual <= 1e-6 * weighted(&b) && (outcome.residual_norm - residual).abs() < 1e-13
        );
        assert!((outcome.solution_norm - norm(&zip(&x, &w, |x, w| x / w.sqrt()))).abs() < 1e-11);
        assert!(!outcome.nonpositive_curvature);
    }
}

#[test]
fn ill_conditioned_systems_are_solved_in_full() {
    let mut random = Random::new(3);
    for trial in 0..60 {
        let n = 4 + random.below(20);
        let basis = orthonormal_basis(&mut random, n);
        let mut values = uniform(&mut random, n, 0.1, 1.0);
        values[..2].copy_from_slice(&[1e-9, -3e-10]);
        let inverse = Dense::from_spectrum(&basis, &zip(&values, &values, |l, _| 1.0 / l));
        let (mut a, b) =
            (Dense::from_spectrum(&basis, &values), uniform(&mut random, n, -1.0, 1.0));
        let settings = Settings::default().relative_tolerance(1e-5).verify(trial % 2 == 0);
        let (x, outcome) = minres_qlp(System::new(&mut a), &b, &settings).unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
        assert!(distance(&x, &inverse.times(&b)) <= 1e-4 * norm(&x), "trial {trial}");
    }
}

#[test]
fn indefinite_matrices_are_reported() {
    let mut random = Random::new(4);
    for _ in 0..50 {
        let n = 2 + random.below(20);
        let (mut a, b) = (matrices(&mut random, n, 0, true).0, uniform(&mut random, n, -1.0, 1.0));
        let (mut solver, mut x) = (Cg::new(Kernels::default()), vec![0.0; n]);
        let outcome = solver.solve(System::new(&mut a), &b, &mut x, &Settings::default()).unwrap();
        assert_eq!(outcome.ending, Ending::NonPositiveCurvature);
        assert!(dot(solver.direction(), &a.times(solver.direction())) < 0.0);
        let residual = zip(&b, &a.times(&x), |b, ax| b - ax);
        assert!(distance(solver.residual(), &residual) < 1e-10 * norm(&residual));

        let (_, outcome) = minres_qlp(System::new(&mut a), &b, &Settings::default()).unwrap();
        assert!(outcome.ending == Ending::Converged && outcome.nonpositive_curvature);
        let settings = Settings::default().stop_on_nonpositive_curvature(true);
        let (x, outcome) = minres_qlp(System::new(&mut a), &b, &settings).unwrap();
        let residual = zip(&b, &a.times(&x), |b, ax| b - ax);
        assert_eq!(outcome.ending, Ending::NonPositiveCurvature);
        assert!(dot(&residual, &a.times(&residual)) < 0.0);
    }
}

#[test]
fn cg_solves_compatible_singular_systems_and_gives_up_promptly_on_others() {
    let mut random = Random::new(5);
    for _ in 0..100 {
        let n = 3 + random.below(60);
        let (mut a, inverse) = matrices(&mut random, n, 2, false);
        let b = uniform(&mut random, n, -1.0, 1.0);
        let (x, outcome) = cg(System::new(&mut a), &b, &Settings::default()).unwrap();
        assert_eq!(outcome.ending, Ending::NonPositiveCurvature);
        assert!(outcome.iterations <= n + 5 && norm(&x).is_finite(), "{n}: {outcome:?}");

        let b = a.times(&b);
        let (x, outcome) = cg(System::new(&mut a), &b, &Settings::default()).unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
        assert!(distance(&x, &inverse.times(&b)) < 1e-6 * norm(&b));
    }
}

#[test]
fn an_unreachable_tolerance_stagnates_at_full_accuracy() {
    let mut random = Random::new(6);
    for trial in 0..40 {
        let (mut a, inverse) = matrices(&mut random, 30, 0, false);
        let b = uniform(&mut random, 30, -1.0, 1.0);
        let settings = Settings::default().relative_tolerance(0.0).verify(trial % 4 < 2);
        let (x, outcome) = METHODS[trial % 2].solve(System::new(&mut a), &b, &settings).unwrap();
        assert_eq!(outcome.ending, Ending::Stagnated);
        assert!(outcome.iterations < 200 && distance(&x, &inverse.times(&b)) < 1e-13 * norm(&x));
    }
}
