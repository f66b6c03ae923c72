//! Multigrid on the states' block, and when it is chosen.

use exapen_core::Kernels;
use exapen_core::internal::Random;
use exapen_sparse::{Automatic, Factor, Limits, Purpose};

use crate::model::{Model, Offer, Triplets, chain, cube, dot, iterations, multiply, probes};

/// The stiffnesses of `m` states and as many cheap controls.
fn tracking(m: usize) -> Vec<f64> {
    (0..2 * m).map(|j| if j < m { 1.0 } else { 1e-4 }).collect()
}

fn model(jacobian: Triplets) -> Model {
    let [m, n] = [0, 1].map(|k| jacobian.iter().map(|e| [e.0, e.1][k] + 1).max().unwrap());
    Model::new(n, m, jacobian, vec![], Offer::Values)
}

fn multigrid(model: &mut Model, diagonal: &[f64], e: &[f64]) -> Automatic {
    let mut automatic = model.load(Limits::default());
    assert!(automatic.choose_multigrid(Purpose::Pairs, diagonal, e), "{:?}", automatic.fallback());
    automatic
}

fn count(jacobian: Triplets, diagonal: &[f64]) -> usize {
    let mut model = model(jacobian);
    let e = vec![0.0; model.m];
    let mut automatic = multigrid(&mut model, diagonal, &e);
    iterations(&mut model, diagonal, |r| automatic.solve_schur(r))
}

/// The cube with a strong upwind flow that turns from plane to plane.
fn windy(side: usize) -> Triplets {
    let (mut entries, speed) = (cube(side), 20.0 * (side as f64 + 1.0).powi(2));
    for i in 0..side.pow(3) {
        let stride = if i / side / side < side / 2 { 1 } else { side };
        entries.push((i, i, speed));
        entries.extend((i / stride % side > 0).then(|| (i, i - stride, -speed)));
    }
    entries
}

#[test]
fn iterations_do_not_grow_with_the_mesh() {
    for family in [cube, windy] {
        let [coarse, fine] = [15, 30].map(|side| count(family(side), &tracking(side.pow(3))));
        assert!(coarse <= 25 && fine <= coarse + 6, "{coarse} and {fine} iterations");
    }
}

#[test]
fn the_units_and_the_order_do_not_matter() {
    let (m, random) = (16usize.pow(3), &mut Random::new(4));
    let plain = count(cube(16), &tracking(m));
    let units =
        Vec::from_iter((0..m).map(|_| random.probe() * 10f64.powf(random.uniform(-1.0, 1.0))));
    let mut order = Vec::from_iter(0..2 * m);
    (1..2 * m).for_each(|j| order.swap(j, random.below(j + 1)));
    // The controls' entries are now by far the largest.
    let unit = |j: usize| if j < m { 1e-3 } else { 1e6 };
    let jacobian = cube(16).into_iter().map(|(i, j, v)| (i, order[j], units[i] * v * unit(j)));
    let mut diagonal = vec![0.0; 2 * m];
    tracking(m).iter().enumerate().for_each(|(j, d)| diagonal[order[j]] = d * unit(j) * unit(j));
    let disguised = count(jacobian.collect(), &diagonal);
    assert!(disguised <= plain + 4, "{disguised} iterations, and {plain} in plain units");
}

#[test]
fn bounds_need_no_new_levels() {
    let (m, mut model) = (16usize.pow(3), model(cube(16)));
    let (mut diagonal, e) = (tracking(m), vec![0.0; m]);
    let mut automatic = multigrid(&mut model, &diagonal, &e);
    diagonal[m..m + m / 2].fill(f64::INFINITY);
    for (held, most) in [(0, 20), (m / 4, 100)] {
        diagonal[m - held..m].fill(f64::INFINITY);
        assert!(automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
        let count = iterations(&mut model, &diagonal, |r| automatic.solve_schur(r));
        assert!(count <= most, "{count} iterations with {held} states held");
    }
}

#[test]
fn it_is_symmetric_and_definite_with_the_same_bits_on_any_threads() {
    let (m, random) = (24usize.pow(3), &mut Random::new(5));
    // A dense row, and one that repeats another's state.
    let mut jacobian = windy(24);
    jacobian.extend((0..2 * m).map(|j| (m, j, 1e-3)).chain([(m + 1, 7, 1.0)]));
    let (mut model, diagonal) = (model(jacobian), tracking(m));
    let e = Vec::from_iter(
        (0..m + 2)
            .map(|i| [0.0, 1e3, f64::INFINITY][usize::from(i % 97 == 0) + usize::from(i == 97)]),
    );
    let [u, v] = [(); 2].map(|()| probes(m + 2, random));
    let results = [1, 2, 3].map(|threads| {
        let mut automatic = model.load(Limits::default());
        automatic.threads = Kernels::with_threads(threads).unwrap().threads().clone();
        assert!(automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
        [u.clone(), v.clone()].map(|mut r| (automatic.solve_schur(&mut r), r).1)
    });
    assert!(results[0] == results[1] && results[0] == results[2]);
    let [pu, pv] = &results[0];
    let size = (dot(&u, pu) * dot(&v, pv)).sqrt();
    assert!(size > 0.0 && (dot(&u, pv) - dot(&v, pu)).abs() <= 1e-10 * size);
    assert_eq!(pu[97], 0.0);
}

#[test]
fn a_cheap_factor_is_preferred() {
    let mut automatic =
        Model::new(40_001, 20_000, chain(20_000), vec![], Offer::Values).load(Limits::default());
    let (diagonal, e) = (vec![1.0; 40_001], vec![0.0; 20_000]);
    assert!(!automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
    assert_eq!(automatic.factorize(false, &diagonal, &e), Factor::Complete { definite: true });
    assert_eq!(automatic.fallback(), None);
}

#[test]
fn it_is_dropped_with_its_reason() {
    let m = 14usize.pow(3);
    let (diagonal, e) = (vec![1.0; 2 * m], vec![0.0; m]);
    let waves = cube(14).into_iter().chain((0..m).map(|i| (i, i, -200.0))).collect();
    for (jacobian, bytes, reason) in
        [(waves, 1 << 30, "did not contract"), (cube(14), 1_600_000, "multigrid would pass")]
    {
        let mut automatic = model(jacobian).load(Limits { bytes, ..Limits::default() });
        assert!(!automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
        automatic.factorize(false, &diagonal, &e);
        assert!(automatic.fallback().unwrap().contains(reason), "{:?}", automatic.fallback());
    }

    let mut automatic = multigrid(&mut model(cube(14)), &diagonal, &e);
    automatic.spend(10);
    assert!(automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
    automatic.spend(100_000);
    assert!(!automatic.choose_multigrid(Purpose::Pairs, &diagonal, &e));
    automatic.factorize(false, &diagonal, &e);
    assert!(automatic.fallback().unwrap().contains("too many iterations"));
}

#[test]
fn state_solves_are_transposes_that_contract() {
    for (side, is_multigrid) in [(4, false), (16, true)] {
        let (m, random, mut model) = (side * side * side, &mut Random::new(6), model(windy(side)));
        let diagonal =
            Vec::from_iter((0..2 * m).map(|j| if j < m { 1e-30 } else { f64::INFINITY }));
        let (mut automatic, e) = (model.load(Limits::default()), vec![0.0; m]);
        assert_eq!(automatic.choose_multigrid(Purpose::States, &diagonal, &e), is_multigrid);
        if !is_multigrid {
            automatic.factorize(false, &diagonal, &e);
        }
        let truth = [probes(m, random), vec![0.0; m]].concat();
        let (mut r, mut x) = (vec![0.0; m], vec![f64::NAN; 2 * m]);
        multiply(&model.jacobian, &truth, &mut r);
        assert!(automatic.solve_states(false, &mut x, &mut r.clone()));
        let error = Vec::from_iter(x.iter().zip(&truth).map(|(x, truth)| x - truth));
        assert!(dot(&error, &error) <= 0.1 * dot(&truth, &truth));
        let mut y = vec![f64::NAN; m];
        assert!(automatic.solve_states(true, &mut truth.clone(), &mut y));
        assert!((dot(&y, &r) / dot(&truth, &x) - 1.0).abs() < 1e-10);
    }
}
