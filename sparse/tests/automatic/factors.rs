//! Complete factors: inertia against dense eigenvalues, and solves against their residuals.

use exapen_core::internal::Random;
use exapen_sparse::{Automatic, Factor, Limits};
use faer::{Mat, Side};

use crate::model::{
    Model, Offer, Triplets, banded, chain, cube, dot, multiply, probes, scattered, symmetric,
};

const DEFINITE: Factor = Factor::Complete { definite: true };

/// For a system with a known solution, the largest residual relative to its row's entries, after
/// one solve and after one step of refinement.
fn residuals(automatic: &mut Automatic, matrix: &Triplets, n: usize, truth: &[f64]) -> [f64; 2] {
    let size = truth.len();
    let (mut error, mut residual) = (truth.to_vec(), vec![0.0; size]);
    let mut terms = vec![f64::MIN_POSITIVE; size];
    matrix.iter().for_each(|&(i, j, v)| terms[i] += (v * truth[j]).abs());
    multiply(matrix, &error, &mut residual);
    [0, 1].map(|_| {
        let (x, y) = residual.split_at_mut(n);
        automatic.solve(x, y);
        error.iter_mut().zip(&residual).for_each(|(error, step)| *error -= step);
        multiply(matrix, &error, &mut residual);
        let relative = residual.iter().zip(&terms).map(|(r, terms)| r.abs() / terms);
        relative.chain([0.0]).max_by(f64::total_cmp).unwrap()
    })
}

/// Factorizes, and checks that refinement reaches `tolerance`.
fn check(model: &mut Model, diagonal: &[f64], e: &[f64], tolerance: f64) -> Factor {
    let mut automatic = model.load(Limits::default());
    let factor = automatic.factorize(!model.hessian.is_empty(), diagonal, e);
    // As in a barrier method, an unknown with a large diagonal entry moves little.
    let mut random = Random::new(9);
    let truth: Vec<f64> = diagonal.iter().chain(e).map(|d| random.probe() / d.max(1.0)).collect();
    let found = residuals(&mut automatic, &model.saddle(diagonal, e), model.n, &truth);
    assert!(found[1] <= tolerance, "{} by {}: residuals {found:?}", model.m, model.n);
    factor
}

fn eigenvalues(matrix: &Triplets, size: usize) -> Vec<f64> {
    let mut dense = Mat::<f64>::zeros(size, size);
    matrix.iter().for_each(|&(i, j, v)| dense[(i, j)] += v);
    dense.self_adjoint_eigenvalues(Side::Lower).unwrap()
}

#[test]
fn inertia_matches_the_eigenvalues_at_any_scale() {
    let mut verdicts = [0, 0];
    for seed in 0..600 {
        let random = &mut Random::new(seed);
        let n = 1 + random.below(if seed % 10 == 0 { 120 } else { 25 });
        let m = random.below(n + 3);
        let offer = [Offer::Values, Offer::Pattern, Offer::Products][random.below(3)];
        let (jacobian, hessian) = (scattered(m, n, 3, random), symmetric(n, 2, random));
        let mut model = Model::new(n, m, jacobian, hessian, offer);
        let mut diagonal = vec![[0.0, 1e-12, 1.0, 3.0][random.below(4)]; n];
        let mut e: Vec<f64> = (0..m).map(|_| [0.0, 0.0, 0.0, 1e-9, 1.0][random.below(5)]).collect();
        let spectrum = eigenvalues(&model.saddle(&diagonal, &e), n + m);
        if spectrum.iter().any(|value| value.abs() < 1e-7) {
            continue;
        }
        let definite = spectrum.iter().filter(|&&value| value < 0.0).count() == m;
        verdicts[usize::from(definite)] += 1;
        assert_eq!(check(&mut model, &diagonal, &e, 1e-13), Factor::Complete { definite });

        // A congruence keeps the inertia.
        let s: Vec<f64> = (0..n + m).map(|_| 10f64.powf(random.uniform(-4.0, 4.0))).collect();
        model.offer = Offer::Values;
        model.jacobian.iter_mut().for_each(|(i, j, v)| *v *= s[n + *i] * s[*j]);
        model.hessian.iter_mut().for_each(|(i, j, v)| *v *= s[*i] * s[*j]);
        diagonal.iter_mut().chain(&mut e).zip(&s).for_each(|(v, s)| *v *= s * s);
        let mut automatic = model.load(Limits::default());
        assert_eq!(
            automatic.factorize(true, &diagonal, &e),
            Factor::Complete { definite },
            "{seed}"
        );
        let truth: Vec<f64> = s.iter().map(|s| random.probe() / s).collect();
        let found = residuals(&mut automatic, &model.saddle(&diagonal, &e), n, &truth);
        assert!(found[1] <= 1e-10, "seed {seed}: residuals {found:?}");
    }
    assert!(verdicts.iter().all(|&count| count > 100), "{verdicts:?}");
}

#[test]
fn barrier_diagonals_are_solved_accurately() {
    for seed in 0..200 {
        let random = &mut Random::new(seed);
        let n = 2 + random.below(200);
        let m = 1 + random.below(n);
        let mut jacobian = scattered(m, n, 3, random);
        jacobian.extend(banded(m, &[1.0]));
        let mut model = Model::new(n, m, jacobian, vec![], Offer::Values);
        let mut barrier = || 10f64.powf(random.uniform(-14.0, 16.0));
        let diagonal: Vec<f64> = (0..n).map(|_| barrier()).collect();
        let e: Vec<f64> = (0..m).map(|i| if i % 3 == 0 { barrier() } else { 0.0 }).collect();
        assert_eq!(check(&mut model, &diagonal, &e, 1e-9), DEFINITE, "seed {seed}");
    }
}

#[test]
fn dependent_rows_do_not_count_against_definiteness() {
    for seed in 0..200 {
        let random = &mut Random::new(seed);
        let (n, rank) = (1 + random.below(60), 1 + random.below(40));
        let (m, mut jacobian) = (rank + 1 + random.below(10), scattered(rank, n, 3, random));
        for (i, source, factor) in scattered(m - rank, rank, 2, random) {
            let row = jacobian[3 * source..][..3].to_vec();
            jacobian.extend(row.iter().map(|&(_, j, v)| (rank + i, j, factor * v)));
        }
        let hessian = if seed % 2 == 0 { vec![] } else { symmetric(n, 1, random) };
        let mut model = Model::new(n, m, jacobian, hessian, Offer::Values);
        let diagonal = vec![[10.0, 1.0][random.below(2)]; n];
        let spectrum = eigenvalues(&model.saddle(&diagonal, &vec![0.0; m]), n + m);
        let definite = spectrum.iter().filter(|&&value| value > 1e-12).count() == n;
        let factor = check(&mut model, &diagonal, &vec![0.0; m], 1e-11);
        assert_eq!(factor, Factor::Complete { definite }, "seed {seed}");
    }
}

#[test]
fn a_flat_direction_is_not_definite() {
    // H = 0.1·(1, 3, 0)(1, 3, 0)ᵀ vanishes on (3, −1, 0), and so does J.
    let hessian = vec![(0, 0, 0.1), (1, 0, 0.3), (1, 1, 0.9)];
    let mut model = Model::new(3, 1, vec![(0, 2, 1.0)], hessian, Offer::Values);
    assert_eq!(check(&mut model, &[0.0; 3], &[0.0], 1e-12), Factor::Complete { definite: false });
    assert_eq!(check(&mut model, &[1e-12; 3], &[0.0], 1e-12), DEFINITE);
}

#[test]
fn structured_matrices_are_solved_to_rounding() {
    let random = &mut Random::new(1);
    let dense_row: Triplets = (0..3000).map(|j| (0, j, random.probe())).collect();
    let mut dense_columns = banded(1500, &[1.0, 0.5]);
    dense_columns.extend((0..4500).map(|k| (k / 3, 1501 + k % 3, random.probe())));
    for (n, m, jacobian) in [
        (2002, 2000, banded(2000, &[1.0, -2.0, 1.0])),
        (10_001, 5000, chain(5000)),
        (1024, 512, cube(8)),
        (3000, 1, dense_row),
        (1504, 1500, dense_columns),
        (8, 3000, scattered(3000, 8, 4, random)),
        (5, 0, vec![]),
        (0, 5, vec![]),
        (0, 0, vec![]),
    ] {
        let mut model = Model::new(n, m, jacobian, vec![], Offer::Values);
        for level in [1e-10, 1.0, 1e10] {
            assert_eq!(check(&mut model, &vec![level; n], &vec![0.0; m], 1e-12), DEFINITE);
        }
    }
}

#[test]
fn a_dense_indefinite_hessian_is_solved_to_rounding() {
    let random = &mut Random::new(2);
    let (jacobian, hessian) = (scattered(50, 150, 3, random), symmetric(150, 200, random));
    let mut model = Model::new(150, 50, jacobian, hessian, Offer::Pattern);
    let factor = check(&mut model, &[0.0; 150], &[0.0; 50], 1e-14);
    assert_eq!(factor, Factor::Complete { definite: false });
}

#[test]
fn the_definite_solve_squares_to_the_inverse() {
    // With P = L|D|Lᵀ, P⁻¹K has eigenvalues ±1.
    for seed in 0..30 {
        let random = &mut Random::new(seed);
        let (n, m) = (40, 15);
        let (jacobian, hessian) = (scattered(m, n, 4, random), symmetric(n, 4, random));
        let mut model = Model::new(n, m, jacobian, hessian, Offer::Values);
        let mut automatic = model.load(Limits::default());
        automatic.factorize(true, &vec![0.0; n], &vec![0.0; m]);
        let matrix = model.saddle(&vec![0.0; n], &vec![0.0; m]);
        let start = probes(n + m, random);
        let (mut v, mut image) = (start.clone(), start.clone());
        for _ in 0..2 {
            multiply(&matrix, &v, &mut image);
            v.copy_from_slice(&image);
            let (x, y) = v.split_at_mut(n);
            automatic.solve_definite(x, y);
            assert!(dot(&v, &image) > 0.0);
        }
        assert!(v.iter().zip(&start).all(|(v, start)| (v - start).abs() < 1e-7), "seed {seed}");
    }
}

#[test]
fn held_variables_and_dropped_rows_vanish() {
    // What remains is 2x₀ + y₀ = 4, x₀ = 1.
    let jacobian = vec![(0, 0, 1.0), (0, 1, 5.0), (1, 0, 7.0)];
    let hessian = vec![(0, 0, 1.0), (1, 0, 9.0), (1, 1, -3.0)];
    let mut automatic = Model::new(2, 2, jacobian, hessian, Offer::Values).load(Limits::default());
    let (diagonal, e) = ([1.0, f64::INFINITY], [0.0, f64::INFINITY]);
    assert_eq!(automatic.factorize(true, &diagonal, &e), DEFINITE);
    let (mut x, mut y) = ([4.0, f64::NAN], [1.0, 8.0]);
    automatic.solve(&mut x, &mut y);
    assert!((x[0] - 1.0).abs() < 1e-15 && (y[0] - 2.0).abs() < 1e-15, "{x:?} {y:?}");
    assert_eq!((x[1], y[1]), (0.0, 0.0));

    assert_eq!(automatic.factorize(false, &[4.0, f64::INFINITY], &[0.25, f64::INFINITY]), DEFINITE);
    let mut r = [3.0, 1.0];
    automatic.solve_schur(&mut r);
    assert!((r[0] - 6.0).abs() < 1e-14 && r[1] == 0.0, "{r:?}");
}

#[test]
fn extreme_values_never_panic() {
    let extremes = [f64::NAN, f64::INFINITY, -f64::INFINITY, 1e308, -1e200, 1e-320, 1e-200, 0.0];
    for seed in 0..1000 {
        let random = &mut Random::new(seed);
        let (n, m) = (1 + random.below(40), 1 + random.below(40));
        let offer = [Offer::Values, Offer::Pattern, Offer::Products][random.below(3)];
        let (jacobian, hessian) = (scattered(m, n, 2, random), symmetric(n, 2, random));
        let mut model = Model::new(n, m, jacobian, hessian, offer);
        let (mut diagonal, mut e) = (vec![1.0; n], vec![0.0; m]);
        let entries = model.jacobian.iter_mut().chain(&mut model.hessian).map(|entry| &mut entry.2);
        for value in entries.chain(&mut diagonal).chain(&mut e) {
            *value = extremes.get(random.below(400)).copied().unwrap_or(*value);
        }
        let mut automatic = Automatic::default();
        automatic.begin(n, m, Limits::default());
        automatic.load_jacobian(&mut model).unwrap();
        automatic.load_hessian(&mut model).unwrap();
        for with_hessian in [true, false] {
            let factor = automatic.factorize(with_hessian, &diagonal, &e);
            assert_eq!(automatic.fallback().is_none(), matches!(factor, Factor::Complete { .. }));
            assert!(with_hessian || factor != Factor::TooLarge);
            automatic.solve_schur(&mut probes(m, random));
        }
    }
}
