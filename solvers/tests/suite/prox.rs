//! The prox against its optimality conditions, in each branch of Corollary 5.4, by both routes.

use exapen::internal::Random;
use exapen::qn::{Formula, QuasiNewton};
use exapen::{
    FnOperator, Kernels, Krylov, NormPenalty, Operator, Options, Preconditioning, Prox, ProxPoint,
};

use crate::problems::{assert_near, dot, multiply, multiply_transpose};

const N: usize = 7;
const STEP: f64 = 0.7;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rank {
    Full,
    /// The last row of A is the first plus twice the second, and so is that of b.
    Deficient,
    /// The same A, with b outside its range.
    Incompatible,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Quadratic {
    None,
    Pairs,
    Operator,
}

fn draw(random: &mut Random, length: usize) -> Vec<f64> {
    (0..length).map(|_| random.uniform(-1.0, 1.0)).collect()
}

fn operator(rows: &[Vec<f64>]) -> FnOperator<'_> {
    FnOperator::new(
        rows.len(),
        rows[0].len(),
        |v, out| out.copy_from_slice(&multiply(rows, v)),
        |w, out| out.copy_from_slice(&multiply_transpose(rows, w, rows[0].len())),
    )
}

/// Evaluates the prox of a random term, and checks stationarity. Returns it with A·u + b.
fn evaluate(
    seed: u64,
    rank: Rank,
    quadratic: Quadratic,
    options: &Options,
    penalty: f64,
) -> (ProxPoint, Vec<f64>) {
    let mut random = Random::new(seed);
    let mut rows: Vec<_> = (0..4).map(|_| draw(&mut random, N)).collect();
    let (mut b, w) = (draw(&mut random, 4), draw(&mut random, N));
    if rank != Rank::Full {
        rows[3] = (0..N).map(|j| rows[0][j] + 2.0 * rows[1][j]).collect();
        b[3] = b[0] + 2.0 * b[1] + f64::from(rank == Rank::Incompatible);
    }
    let mut pairs = QuasiNewton::new(Kernels::default(), Formula::Bfgs, N, 3).unwrap();
    for _ in 0..3 {
        let s = draw(&mut random, N);
        let y: Vec<_> = s.iter().zip(1..).map(|(s, k)| s * f64::from(k)).collect();
        pairs.update(&s, &y).unwrap();
    }

    let mut a = operator(&rows);
    let term = NormPenalty::new(&mut a, &b, penalty);
    let term = match quadratic {
        Quadratic::None => term,
        Quadratic::Pairs => term.quasi_newton(&mut pairs),
        Quadratic::Operator => term.hessian(&mut pairs),
    };
    let point = Prox::new(options.clone()).unwrap().evaluate(term, STEP, &w).unwrap().clone();
    assert!(point.converged, "{rank:?} {quadratic:?} {options:?} {point:?}");

    let mut bu = vec![0.0; N];
    if quadratic != Quadratic::None {
        pairs.apply(&point.u, &mut bu).unwrap();
    }
    let at_y = multiply_transpose(&rows, &point.multipliers, N);
    let gradient: Vec<_> = (0..N).map(|j| (point.u[j] - w[j]) / STEP + bu[j] + at_y[j]).collect();
    assert_near(&gradient, &[0.0; N], 1e-8);
    let residual = multiply(&rows, &point.u).iter().zip(&b).map(|(au, b)| au + b).collect();
    (point, residual)
}

fn for_each_route(test: impl Fn(u64, Quadratic, &Options)) {
    for seed in 0..5 {
        for preconditioner in [Preconditioning::None, Preconditioning::Auto] {
            for (krylov, quadratic) in [
                (Krylov::Cg, Quadratic::None),
                (Krylov::Cg, Quadratic::Pairs),
                (Krylov::MinresQlp, Quadratic::None),
                (Krylov::MinresQlp, Quadratic::Pairs),
                (Krylov::Auto, Quadratic::Operator),
            ] {
                test(
                    seed,
                    quadratic,
                    &Options::default().krylov(krylov).preconditioner(preconditioner),
                );
            }
        }
    }
}

#[test]
fn a_large_penalty_satisfies_the_constraints_with_least_norm_multipliers() {
    for_each_route(|seed, quadratic, options| {
        for rank in [Rank::Full, Rank::Deficient] {
            let (point, residual) = evaluate(seed, rank, quadratic, options, 1e3);
            assert_eq!(point.alpha, 0.0, "{rank:?} {quadratic:?} {options:?}");
            assert_near(&residual, &[0.0; 4], 1e-8);
            if rank == Rank::Deficient {
                assert!(dot(&point.multipliers, &[1.0, 2.0, 0.0, -1.0]).abs() < 1e-8, "{point:?}");
            }
        }
    });
}

#[test]
fn otherwise_the_multipliers_are_the_penalty_times_the_unit_residual() {
    for_each_route(|seed, quadratic, options| {
        for (rank, penalty) in [
            (Rank::Full, 0.01),
            (Rank::Deficient, 0.01),
            (Rank::Incompatible, 0.01),
            (Rank::Incompatible, 1e3),
        ] {
            let (point, residual) = evaluate(seed, rank, quadratic, options, penalty);
            assert!(point.alpha > 0.0);
            let norm = dot(&residual, &residual).sqrt();
            let direction: Vec<_> = point.multipliers.iter().map(|y| y / penalty).collect();
            assert_near(&direction, &residual.iter().map(|r| r / norm).collect::<Vec<_>>(), 1e-6);
        }
    });
}

#[test]
fn with_the_identity_it_is_block_soft_thresholding() {
    let rows = [vec![1.0, 0.0], vec![0.0, 1.0]];
    let mut prox = Prox::new(Options::default()).unwrap();
    for (penalty, expected) in [(1.0, [1.8, 2.4]), (3.0, [0.0, 0.0])] {
        let point = prox
            .evaluate(NormPenalty::new(&mut operator(&rows), &[0.0; 2], penalty), 2.0, &[3.0, 4.0])
            .unwrap();
        assert_near(&point.u, &expected, 1e-9);
    }
}

#[test]
fn bad_input_is_named() {
    let rows = [vec![1.0, 1.0]];
    let mut prox = Prox::new(Options::default()).unwrap();
    let mut message = |b: &[f64], penalty, step, w: &[f64]| {
        prox.evaluate(NormPenalty::new(&mut operator(&rows), b, penalty), step, w)
            .unwrap_err()
            .to_string()
    };
    assert!(message(&[0.0, 0.0], 1.0, 1.0, &[0.0; 2]).contains("b has length 2"));
    assert!(message(&[0.0], 1.0, 1.0, &[0.0, f64::NAN]).contains("entry 1 of w"));
    assert!(message(&[0.0], -1.0, 1.0, &[0.0; 2]).contains("penalty"));
    assert!(message(&[0.0], 1.0, 0.0, &[0.0; 2]).contains("step"));
}
