use std::f64::consts::PI;

use exapen::{Problem, check_derivatives};
use exapen_bench::problems::*;

use crate::{noise, output};

#[test]
fn every_family_has_the_derivatives_of_its_functions() {
    for size in [1, 2, 3, 6, 9] {
        let problems: [Box<dyn Problem>; 4] = [
            Box::new(
                Control3d::new(size, 0.1).unwrap().with_bound(0.5).unwrap().with_hessian(true),
            ),
            Box::new(Chain::new(size.pow(4), 0.1).unwrap()),
            Box::new(Identification::new(size, 0.1).unwrap()),
            Box::new(Convolution::new(size.pow(4), 0.1).unwrap()),
        ];
        for (family, mut problem) in problems.into_iter().enumerate() {
            let x = noise(problem.variable_count(), size);
            let report = check_derivatives(&mut problem, &x).unwrap();
            assert!(report.passed(), "family {family}, size {size}: {report}");
            assert_eq!(report.checked.len(), if family == 0 { 4 } else { 3 });
        }
    }
}

#[test]
fn a_product_of_sines_is_an_eigenvector_of_the_stencil() {
    for n in [1, 2, 5, 12] {
        let (h, points) = (1.0 / (n + 1) as f64, n * n * n);
        let wave = |k: f64, i: usize| (k * PI * h * (i % n + 1) as f64).sin();
        let mode = (0..points).map(|i| wave(1.0, i) * wave(2.0, i / n) * wave(3.0, i / (n * n)));
        let eigenvalue: f64 =
            (1..4).map(|k| (2.0 * (f64::from(k) * PI * h / 2.0).sin() / h).powi(2)).sum();
        let x = Vec::from_iter(mode.chain(noise(points, 0)));
        let c = output(points, |c| Control3d::new(n, 1.0).unwrap().constraints(&x, c));
        for i in 0..points {
            assert!((c[i] - (eigenvalue * x[i] + x[i].powi(3) - x[points + i])).abs() < 1e-10);
        }
    }
}

#[test]
fn the_running_sums_equal_the_dense_convolution() {
    let (n, x) = (40, noise(80, 0));
    let c = output(n, |c| Convolution::new(n, 1.0).unwrap().constraints(&x, c));
    for i in 0..n {
        let kernel = |j: usize| 5.0 * (-10.0 * i.abs_diff(j) as f64 / n as f64).exp() / n as f64;
        let integral: f64 = (0..n).map(|j| kernel(j) * (x[j].powi(3) - x[n + j])).sum();
        assert!((c[i] - x[i] - integral).abs() < 1e-13);
    }
}

#[test]
fn senseless_parameters_are_refused() {
    let message = |result: Result<Control3d, exapen::Error>| result.err().unwrap().to_string();
    assert!(message(Control3d::new(0, 1.0)).contains("at least 1"));
    assert!(message(Control3d::new(usize::MAX, 1.0)).contains("does not fit"));
    assert!(message(Control3d::new(3, f64::NAN)).contains("beta must be positive"));
    assert!(message(Control3d::new(3, 1.0).unwrap().with_bound(-1.0)).contains("is -1"));
}
