//! Recovery of matrices from products.

use exapen_core::Error;
use exapen_core::internal::Random;
use exapen_sparse::{Automatic, Factor, Limits};

use crate::model::{Model, Offer, Triplets, banded, chain, cube, scattered};

/// Checks that the pattern is the model's, and each value to `tolerance` of its own size.
fn assert_recovered(automatic: &Automatic, model: &Model, tolerance: f64) {
    let (pattern, values) = automatic.jacobian().expect("a Jacobian");
    let (mut sums, mut sizes) = (vec![0.0; values.len()], vec![0.0; values.len()]);
    for &(i, j, v) in model.jacobian.iter().filter(|entry| entry.2 != 0.0) {
        let at = pattern.position(i, j).unwrap_or_else(|| panic!("({i}, {j}) = {v:e} is missing"));
        sums[at] += v;
        sizes[at] += f64::abs(v);
    }
    for ((value, sum), size) in values.iter().zip(sums).zip(sizes) {
        assert!(size > 0.0 && (value - sum).abs() <= tolerance * size, "{value:e} for {sum:e}");
    }
}

/// The products of the first load, and of a later one at other values.
fn costs(model: &mut Model, limits: Limits, tolerance: f64) -> (usize, usize) {
    let mut automatic = model.load(limits);
    assert_recovered(&automatic, model, tolerance);
    let first = std::mem::take(&mut model.products);
    let mut random = Random::new(5);
    model.jacobian.iter_mut().for_each(|entry| entry.2 *= random.probe());
    automatic.load_jacobian(model).unwrap();
    assert_recovered(&automatic, model, tolerance);
    (first, model.products)
}

fn probed(n: usize, m: usize, jacobian: Triplets) -> (usize, usize) {
    costs(&mut Model::new(n, m, jacobian, vec![], Offer::Products), Limits::default(), 1e-9)
}

#[test]
fn a_chain_takes_few_products_at_any_length() {
    for m in [500, 4999, 30_000] {
        let (search, refresh) = probed(2 * m + 1, m, chain(m));
        assert!(search <= 12 && refresh <= 4, "{search} and {refresh} products for {m} steps");
    }
}

#[test]
fn stencils_and_scattered_entries_are_found() {
    let (search, refresh) = probed(2 * 4096, 4096, cube(16));
    assert!(search <= 20 && refresh <= 15, "{search} and {refresh} products");
    let mut shuffled = cube(16);
    shuffled.iter_mut().for_each(|entry| entry.1 = (entry.1 * entry.1 + entry.1) / 2 % 8192);
    let (search, _) = probed(2 * 4096, 4096, shuffled);
    assert!(search <= 300, "{search} products");
    let (search, _) = probed(3000, 2000, scattered(2000, 3000, 20, &mut Random::new(1)));
    assert!(search <= 500, "{search} products");
}

#[test]
fn entries_off_the_diagonals_are_not_mistaken_for_theirs() {
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let (m, n) = (200 + random.below(400), 200 + random.below(400));
        let mut jacobian = Triplets::new();
        for _ in 0..1 + random.below(6) {
            let offset = random.below(m + n);
            let places = (0..m).filter_map(|i| Some((i, (i + offset).checked_sub(m)?)));
            jacobian.extend(places.filter(|&(_, j)| j < n).map(|(i, j)| (i, j, random.probe())));
        }
        // None, one, a few or many, as periodic edges and couplings give.
        for _ in 0..[0, 1, 10, m][seed as usize % 4] {
            jacobian.push((random.below(m), random.below(n), random.probe()));
        }
        let mut model = Model::new(n, m, jacobian, vec![], Offer::Products);
        assert_recovered(&model.load(Limits::default()), &model, 1e-9);
    }
    let mut ring = banded(3000, &[1.0, -2.0, 1.5]);
    ring.iter_mut().for_each(|entry| entry.1 %= 3000);
    let (search, _) = probed(3000, 3000, ring);
    assert!(search <= 45, "{search} products");
}

#[test]
fn dense_rows_and_columns_take_one_product_each() {
    let (n, m) = (2002, 2000);
    let mut arrow = banded(m, &[1.0, -2.0, 1.5]);
    arrow.extend((0..n).flat_map(|j| [(7, j, 0.3), (900, j, -0.7)]));
    arrow.extend((0..m).flat_map(|i| [(i, 0, 0.4), (i, 55, 0.2), (i, 1500, 0.6)]));
    let (search, refresh) = probed(n, m, arrow);
    assert!(search <= 200 && refresh <= 3 + 2 + 3 + 2, "{search} and {refresh} products");
}

#[test]
fn small_matrices_take_a_product_for_each_line() {
    let mut random = Random::new(2);
    for (n, m) in [(0, 0), (3, 0), (0, 3), (2, 1), (5, 9), (20, 20), (5000, 4)] {
        let (search, refresh) = probed(n, m, scattered(m, n, 3, &mut random));
        assert_eq!((search, refresh), (n.min(m), n.min(m)));
    }
    let (search, refresh) = probed(60, 50, scattered(50, 60, 300, &mut random));
    assert!(search <= 100 && refresh == 50, "{search} and {refresh} products");
}

#[test]
fn rows_and_columns_may_differ_in_scale() {
    for seed in 0..10 {
        let mut random = Random::new(seed);
        let mut jacobian = scattered(800, 1000, 4, &mut random);
        let scales: Vec<f64> = (0..1800).map(|_| 10f64.powf(random.uniform(-4.5, 4.5))).collect();
        jacobian.iter_mut().for_each(|(i, j, v)| *v *= scales[1000 + *i] * scales[*j]);
        let mut model = Model::new(1000, 800, jacobian, vec![], Offer::Products);
        assert!(costs(&mut model, Limits::default(), 1e-2).0 <= 250);
    }
}

#[test]
fn entries_that_appear_later_join_the_pattern() {
    for m in [10, 3000] {
        let mut model = Model::new(2 * m + 1, m, chain(m), vec![], Offer::Products);
        let mut automatic = model.load(Limits::default());
        let mut random = Random::new(3);
        for count in [1, m] {
            model.jacobian.extend(scattered(count, model.n, 2, &mut random));
            automatic.load_jacobian(&mut model).unwrap();
            assert_recovered(&automatic, &model, 1e-9);
        }
    }
}

#[test]
fn single_precision_products_are_enough() {
    let m = 20_000;
    let mut model = Model::new(2 * m, m, vec![], vec![], Offer::Products);
    model.jacobian = scattered(m, 2 * m, 3, &mut Random::new(4));
    model.rounding = |v| f64::from(v as f32);
    let limits = Limits { precision: f32::EPSILON.into(), ..Limits::default() };
    let (search, refresh) = costs(&mut model, limits, 1e-3);
    assert!(search <= 250 && refresh <= 12, "{search} and {refresh} products");
}

#[test]
fn what_is_offered_is_not_searched_for() {
    for (offer, most) in [(Offer::Values, 0), (Offer::Pattern, 4)] {
        let mut model = Model::new(2001, 1000, chain(1000), vec![], offer);
        let (first, later) = costs(&mut model, Limits::default(), 0.0);
        assert!(first <= most && later == first, "{first} and {later} products");
    }
}

#[test]
fn a_hessian_may_be_offered_as_its_upper_triangle() {
    // Its eigenvalues are 3 and −1, but its diagonal alone is positive.
    for triangle in
        [[(0, 0, 1.0), (0, 1, 2.0), (1, 1, 1.0)], [(0, 0, 1.0), (1, 0, 2.0), (1, 1, 1.0)]]
    {
        let mut automatic =
            Model::new(2, 0, vec![], triangle.into(), Offer::Values).load(Limits::default());
        assert_eq!(automatic.factorize(true, &[0.0; 2], &[]), Factor::Complete { definite: false });
    }
}

#[test]
fn a_second_solve_verifies_the_pattern_it_kept() {
    let mut automatic =
        Model::new(1001, 500, chain(500), vec![], Offer::Values).load(Limits::default());
    let mut other = Model::new(1001, 500, banded(500, &[2.0, 0.0, 1.0]), vec![], Offer::Products);
    automatic.begin(1001, 500, Limits::default());
    assert!(automatic.jacobian().is_none());
    automatic.load_jacobian(&mut other).unwrap();
    let (pattern, values) = automatic.jacobian().unwrap();
    assert!((values[pattern.position(9, 11).unwrap()] - 1.0).abs() < 1e-12);
    assert!((values.iter().map(|v| v.abs()).sum::<f64>() - 1500.0).abs() < 1e-9);
}

#[test]
fn a_pattern_of_the_wrong_shape_is_refused() {
    let mut automatic = Automatic::default();
    automatic.begin(4, 2, Limits::default());
    let result = automatic.load_jacobian(&mut Model::new(5, 2, vec![], vec![], Offer::Values));
    assert!(matches!(result, Err(Error::InvalidInput(text)) if text.contains("2 by 5")));
}

#[test]
fn noise_in_an_empty_row_is_not_searched_for_twice() {
    let mut model = Model::new(2001, 1001, chain(1000), vec![], Offer::Products);
    model.rounding = |v| if v == 0.0 { 1e-18 } else { v };
    let mut automatic = model.load(Limits::default());
    assert!(std::mem::take(&mut model.products) <= 100);
    automatic.load_jacobian(&mut model).unwrap();
    assert!(model.products <= 4, "{} products", model.products);
    assert_recovered(&automatic, &model, 1e-9);
}
