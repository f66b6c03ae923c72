use std::f64::consts::PI;

use exapen::{Problem, check_derivatives};
use exapen_bench::problems::*;

use crate::{noise, output};

#[test]
fn every_family_has_the_derivatives_of_its_functions() {
    for size in [1, 2, 3, 6, 9] {
        let problems: [Box<dyn Problem>; 6] = [
            Box::new(
                Control3d::new(size, 0.1).unwrap().with_bound(0.5).unwrap().with_hessian(true),
            ),
            Box::new(Chain::new(size.pow(4), 0.1).unwrap()),
            Box::new(Identification::new(size, 0.1).unwrap()),
            Box::new(Convolution::new(size.pow(4), 0.1).unwrap()),
            Box::new(Convection::new(size, 0.1).unwrap()),
            Box::new(Unstructured::new(size, 0.1).unwrap()),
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

/// sin πX · sin πY, and its gradient.
fn bump([x, y]: [f64; 2]) -> [f64; 3] {
    let ((sin_x, cos_x), (sin_y, cos_y)) = ((PI * x).sin_cos(), (PI * y).sin_cos());
    [sin_x * sin_y, PI * cos_x * sin_y, PI * sin_x * cos_y]
}

#[test]
fn upwind_differences_converge_to_the_equation_at_first_order() {
    let [coarse, fine] = [63, 127].map(|n| {
        let place = |i: usize| [i % n, i / n].map(|index| (index + 1) as f64 / (n + 1) as f64);
        let source = (0..n * n).map(|i| {
            let ([y, by_x, by_y], [s, t]) = (bump(place(i)), place(i).map(|x| 2.0 * x - 1.0));
            let convection = 2.0 * t * (1.0 - s * s) * by_x - 2.0 * s * (1.0 - t * t) * by_y;
            2e-3 * PI * PI * y + convection + 0.1 * (y + y.powi(3))
        });
        let x = Vec::from_iter((0..n * n).map(|i| bump(place(i))[0]).chain(source));
        let c = output(n * n, |c| Convection::new(n, 1.0).unwrap().constraints(&x, c));
        // Upwinding adds diffusion, where downwinding would take it away.
        assert!(c.iter().sum::<f64>() > 0.0);
        c.iter().fold(0.0, |largest, c| c.abs().max(largest))
    });
    assert!((coarse / fine - 2.0).abs() < 0.05, "{coarse} and {fine}");
}

#[test]
fn the_elements_integrate_a_smooth_function() {
    let cells = 300;
    let integral = |f: &dyn Fn([f64; 2]) -> f64| {
        let middle = |i: usize| [i % cells, i / cells].map(|k| (k as f64 + 0.5) / cells as f64);
        (0..cells * cells).map(|i| f(middle(i))).sum::<f64>() / (cells * cells) as f64
    };
    let energy = integral(&|[x, y]| {
        let [value, by_x, by_y] = bump([x, y]);
        let a = (1.5 * (2.0 * PI * x).sin() * (3.0 * PI * y).cos()).exp();
        a * (by_x * by_x + by_y * by_y) + value.powi(4)
    });
    let mut problem = Unstructured::new(80, 1.0).unwrap();
    let masses = problem.constraint_weights().unwrap().to_vec();
    let values = Vec::from_iter(problem.nodes().iter().map(|&node| bump(node)[0]));
    // The equation, tested with the bump, with the bump as the state and then as the control.
    for (shares, truth) in [([1.0, 0.0], energy), ([0.0, 1.0], -0.25)] {
        let x = Vec::from_iter(values.iter().flat_map(|value| shares.map(|share| share * value)));
        let c = output(values.len(), |c| problem.constraints(&x, c));
        let tested: f64 = (0..c.len()).map(|i| masses[i] * values[i] * c[i]).sum();
        assert!((tested / truth - 1.0).abs() < 2e-3, "{tested} against {truth}");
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
