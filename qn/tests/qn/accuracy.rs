//! Seeded runs of updates, each followed by products, solves and eigenvalues.

use exapen_core::internal::Random;
use exapen_qn::{Formula, QuasiNewton, Scaling, Update};

use crate::support::*;

/// Checks everything that `b` computes against the dense matrix that it should equal.
fn compare(b: &mut QuasiNewton, dense: &Matrix, random: &mut Random, tolerance: f64) {
    let (n, w) = (dense.len(), b.diagonal().to_vec());
    let (v, mut out) = (draw(random, n), vec![f64::NAN; n]);
    let (form, exact) = (b.multiply(&v, &mut out).unwrap(), times(dense, &v));
    assert!(error(&out, &exact) < tolerance, "product: {:e}", error(&out, &exact));
    let size = (inner(&v, &v) * inner(&exact, &exact)).sqrt();
    assert!((form - inner(&v, &exact)).abs() < tolerance * size);

    // Definiteness changes at an eigenvalue.
    let (least, norm) = (b.smallest_eigenvalue(), b.norm());
    let negated: Matrix = dense.iter().map(|row| scaled(-1.0, row)).collect();
    let above = |matrix: &Matrix, x: f64| is_definite(plus_diagonal(matrix.clone(), -x, &w));
    let within = |x: f64| above(dense, -x) && above(&negated, -x);
    let margin = tolerance * norm;
    assert!(above(dense, least - margin) && !above(dense, least + margin), "least: {least:e}");
    assert!(within(norm + margin) && !within(norm - margin), "norm: {norm:e}");

    for has_diagonal in [false, true] {
        let shift = b.scale() * [0.0, 1e-6, 0.5, 1e9][random.below(4)];
        let d: Vec<f64> = (0..n)
            .map(|_| match random.below(6) {
                _ if !has_diagonal => 0.0,
                0 => f64::INFINITY,
                1 => 0.0,
                _ => 10f64.powf(random.uniform(-12.0, 14.0)),
            })
            .collect();
        let whole = plus_diagonal(plus_diagonal(dense.clone(), shift, &w), 1.0, &d);
        let free: Vec<usize> = (0..n).filter(|&i| d[i].is_finite()).collect();
        let part = |v: &[f64]| free.iter().map(|&i| v[i]).collect::<Vec<f64>>();
        let reduced: Matrix = free.iter().map(|&i| part(&whole[i])).collect();
        let definite = b.prepare_solve(shift, has_diagonal.then_some(&d)).unwrap();
        assert_eq!(definite, is_definite(reduced.clone()));

        let (form, exact) = (b.solve(&v, &mut out).unwrap(), eliminate(reduced, &part(&v)));
        assert!(error(&part(&out), &exact) < tolerance, "solve: {:e}", error(&part(&out), &exact));
        assert!(
            (form - inner(&v, &out)).abs()
                <= tolerance * (inner(&v, &v) * inner(&out, &out)).sqrt()
        );
        assert!((0..n).all(|i| d[i].is_finite() || out[i] == 0.0));
        let mut in_place = v.clone();
        assert_eq!(b.solve_in_place_and_sum(&mut in_place, 7.0).unwrap(), (form, 7.0));
        assert_eq!(in_place, out);
    }
}

#[test]
fn both_formulas_match_their_recursions() {
    let mut random = Random::new(1);
    let (mut damped, mut indefinite) = (0, 0);
    for trial in 0..240 {
        let (formula, n, memory) = (FORMULAS[trial % 2], 2 + random.below(12), 1 + random.below(7));
        let w: Vec<f64> = draw(&mut random, n).iter().map(|x| (2.0 * x).exp()).collect();
        let (mut b, mut pairs) = (operator(formula, n, memory), Vec::<Pair>::new());
        b.set_diagonal(&w).unwrap();
        b.set_scaling(
            [Scaling::Fixed, Scaling::Secant, Scaling::Gradient, Scaling::Geometric][trial / 2 % 4],
        );
        for _ in 0..12 {
            let old = recursion(formula, b.scale(), &w, &pairs);
            compare(&mut b, &old, &mut random, 1e-7);
            let length = 10f64.powf(random.uniform(-9.0, 3.0));
            let s = scaled(length, &draw(&mut random, n));
            let mut y: Vec<f64> = (0..n).map(|i| w[i] * s[i] * random.uniform(-1.0, 3.0)).collect();
            let update = b.update(&s, &y).unwrap();
            assert_ne!(update, Update::Skipped);
            if update == Update::Damped {
                let bs = times(&old, &s);
                let share = 0.8 * inner(&s, &bs) / (inner(&s, &bs) - inner(&s, &y));
                assert!(share < 1.0);
                y = mix(share, &y, 1.0 - share, &bs);
                damped += 1;
            }
            pairs.push((s, y));
            pairs.drain(..pairs.len().saturating_sub(memory));
            assert_eq!(b.pairs(), pairs.len());
            indefinite += usize::from(b.smallest_eigenvalue() < 0.0);
        }
    }
    assert!(damped > 100 && indefinite > 100, "{damped}, {indefinite}");
}

/// Steps that line up and shrink, as near a solution, on a quadratic with condition number 10⁶.
fn converging_pair(random: &mut Random, n: usize, k: usize) -> Pair {
    let spread = 10f64.powf(random.uniform(-10.0, 0.0));
    let s = scaled(0.6f64.powi(k as i32), &mix(1.0, &vec![1.0; n], spread, &draw(random, n)));
    let y = (0..n).map(|i| s[i] * 1e6f64.powf(i as f64 / (n - 1) as f64)).collect();
    (s, y)
}

#[test]
fn bfgs_is_accurate_with_more_pairs_than_dimensions() {
    let mut random = Random::new(2);
    for trial in 0..16 {
        let (n, memory) = (2 + trial % 4, [6, 50][trial / 4 % 2]);
        let (mut b, mut pairs) = (operator(Formula::Bfgs, n, memory), Vec::new());
        b.set_scaling([Scaling::Secant, Scaling::Gradient][trial / 8]);
        b.set_damping(0.0);
        for k in 0..60 {
            let (s, y) = converging_pair(&mut random, n, k);
            assert_eq!(b.update(&s, &y).unwrap(), Update::Accepted);
            pairs.push((s, y));
            let kept = &pairs[pairs.len().saturating_sub(memory)..];
            let dense = recursion(Formula::Bfgs, b.scale(), &vec![1.0; n], kept);
            compare(&mut b, &dense, &mut random, 1e-6);
        }
    }
}

#[test]
fn sr1_keeps_the_secant_equation_with_more_pairs_than_dimensions() {
    let mut random = Random::new(3);
    for trial in 0..40 {
        let n = 2 + trial % 4;
        let mut b = operator(Formula::Sr1, n, [6, 50][trial / 4 % 2]);
        for k in 0..60 {
            let (s, y) = converging_pair(&mut random, n, k);
            let update = b.update(&s, &y).unwrap();
            let miss = error(&product(&mut b, &s), &y);
            assert!(
                miss < if update == Update::Accepted { 1e-6 } else { 1e-3 },
                "{update:?} {miss:e}"
            );
            let shift = 1e-2 * b.norm() - b.smallest_eigenvalue().min(0.0);
            assert!(b.prepare_solve(shift, None).unwrap());
            let x = solution(&mut b, &y);
            assert!(error(&mix(1.0, &product(&mut b, &x), shift, &x), &y) < 1e-4);
        }
    }
}

#[test]
fn sr1_recovers_a_quadratic() {
    let mut random = Random::new(4);
    let hessian = vec![vec![2.0, 1.0, 0.0], vec![1.0, -3.0, 0.5], vec![0.0, 0.5, 1.0]];
    let mut b = operator(Formula::Sr1, 3, 6);
    for k in 0..10 {
        let s = draw(&mut random, 3);
        let update = b.update(&s, &times(&hessian, &s)).unwrap();
        assert_eq!(update, if k < 3 { Update::Accepted } else { Update::Skipped });
    }
    compare(&mut b, &hessian, &mut random, 1e-9);
}

/// Each entry keeps its own seven digits, however far the variables' units are from 1 and from each other.
#[test]
fn rounded_pairs_give_the_matrix_to_seven_digits_in_any_units() {
    let mut random = Random::new(6);
    let (n, mut damped) = (9, 0);
    for size in [1e-100, 1.0, 1e100] {
        let units: Vec<f64> = (0..n).map(|i| size * 1e6f64.powi(i as i32 - 4)).collect();
        let per_unit = |v: &[f64]| (0..n).map(|i| v[i] / units[i]).collect::<Vec<f64>>();
        let in_units = |v: &[f64]| (0..n).map(|i| v[i] * units[i]).collect::<Vec<f64>>();
        let (mut exact, mut b) = (operator(Formula::Bfgs, n, 7), rounding(n, 7));
        b.set_diagonal(&per_unit(&per_unit(&vec![1.0; n]))).unwrap();
        for k in 0..12 {
            let (s, v) = (draw(&mut random, n), draw(&mut random, n));
            let y = mix(if k % 3 == 2 { -1.0 } else { 2.0 }, &s, 0.3, &v);
            let update = b.update(&in_units(&s), &per_unit(&y)).unwrap();
            assert_eq!(update, exact.update(&s, &y).unwrap());
            damped += usize::from(update == Update::Damped);
            let found = product(&mut b, &in_units(&v));
            let miss = error(&in_units(&found), &product(&mut exact, &v));
            assert!((1e-10..1e-6).contains(&miss), "{miss:e}");
            // Its small matrices are those of the rounded pairs, so it solves to full precision.
            assert!(b.prepare_solve(0.0, None).unwrap());
            assert!(error(&per_unit(&solution(&mut b, &found)), &v) < 1e-12);
        }
    }
    assert!(damped > 6, "{damped}");
}
