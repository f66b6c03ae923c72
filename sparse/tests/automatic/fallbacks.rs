//! What happens past the budget of products and the memory cap.

use exapen_core::internal::Random;
use exapen_sparse::{Automatic, Factor, Limits};

use crate::model::{Model, Offer, cube, iterations, scattered, symmetric};

#[test]
fn smaller_caps_give_cheaper_factors() {
    let m = 14usize.pow(3);
    let mut model = Model::new(2 * m, m, cube(14), vec![], Offer::Values);
    let diagonal: Vec<f64> = (0..2 * m).map(|j| if j < m { 1.0 } else { 1e-4 }).collect();
    let plain = iterations(&mut model, &diagonal, |_| ());
    for (bytes, expected, most) in [
        (1 << 30, Factor::Complete { definite: true }, 1),
        (3 << 20, Factor::Incomplete, plain / 5),
        (800_000, Factor::Diagonal, plain + plain / 10),
    ] {
        let mut automatic = model.load(Limits { bytes, ..Limits::default() });
        assert_eq!(automatic.factorize(false, &diagonal, &vec![0.0; m]), expected);
        assert_eq!(automatic.fallback().is_some(), most > 1);
        let count = iterations(&mut model, &diagonal, |r| automatic.solve_schur(r));
        assert!(count <= most, "{expected:?}: {count} iterations, and {plain} without");
        assert!(automatic.refresh_cost() > 0.0 && automatic.refresh_cost() < 1e3);
    }
}

#[test]
fn a_dense_jacobian_is_searched_once_and_then_only_scaled() {
    let (n, m, random) = (400, 150, &mut Random::new(1));
    let mut jacobian = scattered(m, n, 300, random);
    jacobian.iter_mut().for_each(|(i, _, v)| *v *= 10f64.powi(*i as i32 % 4));
    let mut model = Model::new(n, m, jacobian, vec![], Offer::Products);
    let mut automatic = model.load(Limits { products: 100, ..Limits::default() });
    assert!(std::mem::take(&mut model.products) <= 110 && automatic.jacobian().is_none());
    automatic.load_jacobian(&mut model).unwrap();
    assert_eq!(model.products, 10);
    let (diagonal, e) = (vec![2.0; n], vec![0.0; m]);
    assert_eq!(automatic.factorize(true, &diagonal, &e), Factor::TooLarge);
    assert_eq!(automatic.factorize(false, &diagonal, &e), Factor::Diagonal);
    assert!(automatic.fallback().unwrap().contains("budget of products"));
    let count = iterations(&mut model, &diagonal, |r| automatic.solve_schur(r));
    assert!(5 * count < iterations(&mut model, &diagonal, |_| ()), "{count} iterations");
}

#[test]
fn a_dense_hessian_is_known_by_three_products() {
    let hessian = symmetric(150, 200, &mut Random::new(2));
    let mut model = Model::new(150, 0, vec![], hessian, Offer::Products);
    let mut automatic = Automatic::default();
    automatic.begin(150, 0, Limits::default());
    (0..2).for_each(|_| assert!(!automatic.load_hessian(&mut model).unwrap()));
    assert_eq!(model.products, 3);
}

#[test]
fn a_hessian_past_the_limits_leaves_the_factor_without_it() {
    let (n, random) = (2000, &mut Random::new(2));
    let (diagonal, e) = (vec![1.0; n], [0.0]);
    let mut model = Model::new(n, 1, vec![(0, 0, 1.0)], symmetric(n, 10, random), Offer::Values);
    let mut automatic = model.load(Limits { bytes: 4 << 20, products: 60, ..Limits::default() });
    assert_eq!(automatic.factorize(true, &diagonal, &e), Factor::TooLarge);
    assert_eq!(automatic.factorize(false, &diagonal, &e), Factor::Complete { definite: true });

    model.offer = Offer::Products;
    for most in [2 * 60, 0] {
        model.products = 0;
        assert!(!automatic.load_hessian(&mut model).unwrap());
        assert!(model.products <= most, "{} products", model.products);
    }
}

#[test]
fn an_incomplete_factor_is_stable_whatever_is_held() {
    let m = 20usize.pow(3);
    let mut model = Model::new(2 * m, m, cube(20), vec![], Offer::Values);
    let random = &mut Random::new(3);
    let mut automatic = model.load(Limits { bytes: 8 << 20, ..Limits::default() });
    for control in [1e-4, 1.0, f64::INFINITY] {
        let mut entry = |j| if j < m { 1.0 } else { [1e-4, control][random.below(2)] };
        let diagonal: Vec<f64> = (0..2 * m).map(&mut entry).collect();
        assert_eq!(automatic.factorize(false, &diagonal, &vec![0.0; m]), Factor::Incomplete);
        let count = iterations(&mut model, &diagonal, |r| automatic.solve_schur(r));
        assert!(count <= 60, "{count} iterations");
    }
}
