//! The ready-made regularizers, against the definition of a prox.

use exapen_core::internal::Random;
use exapen_core::{BoxIndicator, ElasticNet, Error, GroupNorm, L1Norm, Regularizer};

use crate::random_vector;

const N: usize = 6;

fn all() -> Vec<Box<dyn Regularizer>> {
    let (lower, upper) =
        ([-0.5, 0.0, 0.2, -f64::INFINITY, -1.0, 0.0], [0.5, 9.0, 0.2, 0.1, 1.0, 1.0]);
    vec![
        Box::new(L1Norm::new(0.4).unwrap()),
        Box::new(L1Norm::weighted([(4, 0.1), (0, 2.0), (2, 0.0)]).unwrap()),
        Box::new(ElasticNet::on([1, 5], 0.3, 2.0).unwrap()),
        Box::new(BoxIndicator::new(lower, upper).unwrap()),
        Box::new(GroupNorm::new([(vec![5, 0, 2], 0.8), (vec![], 1.0), (vec![1, 3], 0.1)]).unwrap()),
    ]
}

fn prox(regularizer: &mut dyn Regularizer, v: &[f64], steps: &[f64]) -> Vec<f64> {
    let mut u = vec![f64::NAN; v.len()];
    regularizer.prox(v, steps, &mut u).unwrap();
    u
}

#[test]
fn no_nearby_point_beats_a_prox_and_derivatives_match_differences() {
    let mut random = Random::new(3);
    for mut r in all() {
        for _ in 0..200 {
            let v = random_vector(&mut random, N);
            let steps: Vec<_> = (0..N).map(|_| 10f64.powf(2.0 * random.probe())).collect();
            let u = prox(&mut *r, &v, &steps);
            let mut cost = |u: &[f64]| {
                let distance = (0..N).map(|i| (u[i] - v[i]).powi(2) / (2.0 * steps[i]));
                r.value(u).unwrap() + distance.sum::<f64>()
            };
            let least = cost(&u);
            assert!(least.is_finite());
            for i in 0..N {
                for change in [1e-5, -1e-5] {
                    let mut other = u.clone();
                    other[i] += change;
                    assert!(cost(&other) >= least - 1e-13, "{v:?} {steps:?} {u:?}");
                }
            }
            let along: Vec<_> = (0..N).map(|i| u[i] + 1e-5 * (v[i] - u[i]) / steps[i]).collect();
            assert!(cost(&along) >= least - 1e-13, "{v:?} {steps:?} {u:?}");

            let mut slopes = [f64::NAN; N];
            r.prox_derivative(&v, &steps, &mut slopes).unwrap();
            let moved = prox(&mut *r, &v.iter().map(|v| v + 1e-8).collect::<Vec<_>>(), &steps);
            for i in 0..N {
                let difference = (moved[i] - u[i]) / 1e-8;
                assert_eq!(slopes[i] == 0.0, difference == 0.0);
                assert!(!r.is_separable() || (slopes[i] - difference).abs() < 1e-6);
            }
        }
    }
}

#[test]
fn tiny_steps_leave_a_point_of_the_domain_alone() {
    let v = [0.3, 0.0, 0.2, -1e6, 0.7, 1e-9];
    for mut r in all() {
        assert_eq!(prox(&mut *r, &v, &[1e-154; N]), v);
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let refusals: [(Result<(), Error>, &str); 7] = [
        (L1Norm::new(-1.0).map(drop), "is -1"),
        (L1Norm::on([], f64::NAN).map(drop), "is NaN"),
        (L1Norm::weighted([(3, 1.0), (3, 2.0)]).map(drop), "variable 3 twice"),
        (ElasticNet::new(1.0, f64::INFINITY).map(drop), "is inf"),
        (GroupNorm::new([(0..3, 1.0), (2..4, 1.0)]).map(drop), "variable 2 twice"),
        (BoxIndicator::new([0.0, 2.0], [1.0, 1.0]).map(drop), "entry 1"),
        (BoxIndicator::new([0.0, 2.0], [1.0]).map(drop), "length 1"),
    ];
    for (result, words) in refusals {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    for mut r in all().into_iter().skip(1) {
        assert!(r.check_size(N).is_ok() && r.check_size(2).is_err());
        assert!(r.value(&[0.0; 2]).is_err());
        assert!(r.prox(&[0.0; 2], &[1.0; 2], &mut [0.0; 2]).is_err());
        assert!(r.prox_derivative(&[0.0; N], &[1.0; N], &mut [0.0; 2]).is_err());
    }
}
