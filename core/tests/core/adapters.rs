use std::cell::Cell;

use exapen_core::internal::Random;
use exapen_core::*;
use faer::Mat;
use faer::sparse::{SparseColMat, SparseRowMat, Triplet};

use crate::{assert_close, random_vector};

fn assert_acts_as(mut operator: impl Operator, dense: &Mat<f64>, random: &mut Random) {
    let (m, n) = dense.shape();
    assert_eq!((operator.rows(), operator.columns()), (m, n));
    let (v, w) = (random_vector(random, n), random_vector(random, m));
    let (mut product, mut transposed) = (vec![f64::NAN; m], vec![f64::NAN; n]);
    operator.apply(&v, &mut product).unwrap();
    operator.apply_transpose(&w, &mut transposed).unwrap();
    let by_rows = (0..m).map(|i| (0..n).map(|j| dense[(i, j)] * v[j]).sum());
    let by_columns = (0..n).map(|j| (0..m).map(|i| dense[(i, j)] * w[i]).sum());
    assert_close(&product, &Vec::from_iter(by_rows));
    assert_close(&transposed, &Vec::from_iter(by_columns));
    check_adjoint(&mut operator).unwrap();
    assert!(operator.apply(&vec![0.0; n + 1], &mut product).is_err());
    assert!(operator.apply_transpose(&w, &mut vec![0.0; n + 1]).is_err());
}

#[test]
fn every_kind_of_matrix_acts_as_its_entries_say() {
    let random = &mut Random::new(1);
    for _ in 0..40 {
        let (m, n) = (random.below(6), random.below(6));
        let dense = Mat::from_fn(m, n, |_, _| random.probe() * random.below(2) as f64);
        let (mut listed, mut triplets) = (sprs::TriMat::new((m, n)), Vec::new());
        for (i, j) in (0..m * n).map(|k| (k / n, k % n)).filter(|&at| dense[at] != 0.0) {
            listed.add_triplet(i, j, dense[(i, j)]);
            triplets.push(Triplet::new(i, j, dense[(i, j)]));
        }
        let by_columns =
            SparseColMat::<usize, f64>::try_new_from_triplets(m, n, &triplets).unwrap();
        let by_rows = SparseRowMat::<usize, f64>::try_new_from_triplets(m, n, &triplets).unwrap();
        assert_acts_as(listed.to_csr::<usize>(), &dense, random);
        assert_acts_as(listed.to_csc::<u32>().view(), &dense, random);
        assert_acts_as(by_columns.as_ref(), &dense, random);
        assert_acts_as(by_columns, &dense, random);
        assert_acts_as(by_rows.as_ref(), &dense, random);
        assert_acts_as(by_rows, &dense, random);
        assert_acts_as(Box::new(dense.clone()), &dense, random);
        let closures = FnOperator::new(
            m,
            n,
            |v, out| dense.as_ref().apply(v, out),
            |w, out| dense.transpose().apply(w, out),
        );
        assert_acts_as(closures, &dense, random);
    }
}

#[test]
fn closures_may_fail_and_missing_ones_are_named() {
    let text = String::from("1.5x");
    let mut problem = FnProblem::new(1, 0).with_objective(|x| Ok(x[0] * text.parse::<f64>()?));
    let error = check_derivatives(&mut problem, &[1.0]).unwrap_err();
    assert_eq!(error.to_string(), "`objective` failed: invalid float literal");

    let mut problem = FnProblem::new(1, 1).with_objective(|_| 0.0);
    let mut assert_lacks = |name: &str, next: fn(FnProblem) -> FnProblem| {
        let error = check_derivatives(&mut problem, &[1.0]).unwrap_err();
        assert_eq!(error.to_string(), format!("the problem does not provide `{name}`"));
        problem = next(std::mem::take(&mut problem));
    };
    assert_lacks("constraints", |p| p.with_constraints(|x, c| c[0] = x[0]));
    assert_lacks("gradient", |p| p.with_gradient(|_, g| g.fill(0.0)));
    assert_lacks("jacobian_product", |p| p.with_jacobian_product(|_, v, out| out[0] = v[0]));
    assert_lacks("jacobian_transpose_product", |p| p);
}

#[test]
fn a_jacobian_matrix_is_built_once_for_each_point_and_must_fit() {
    let built = Cell::new(0);
    let mut problem = FnProblem::new(1, 1).with_jacobian(|x| {
        built.set(built.get() + 1);
        Mat::from_fn(1, 1, |_, _| x[0])
    });
    let mut out = [0.0];
    for x in [2.0, 3.0] {
        problem.linearize(&[x]).unwrap();
        problem.jacobian_product(&[x], &[5.0], &mut out).unwrap();
        problem.jacobian_transpose_product(&[x], &[out[0]], &mut out).unwrap();
        assert_eq!(out, [5.0 * x * x]);
    }
    assert_eq!(built.get(), 2);

    let mut problem = problem.with_jacobian(|_| sprs::CsMat::<f64>::eye(2));
    let error = problem.jacobian_product(&[0.0], &[0.0], &mut out).unwrap_err();
    assert!(error.into_error("J").to_string().contains("is 2 × 2, but 1 × 1 is needed"));
}

#[test]
fn optional_parts_reach_the_trait_through_references_and_boxes() {
    let copy = |_: &[f64], r: &[f64], out: &mut [f64]| out.copy_from_slice(r);
    let pattern = Pattern::from_entries(1, 1, [(0, 0)]).unwrap();
    let mut problem = FnProblem::new(1, 1)
        .with_variable_bounds([1.0], [2.0])
        .with_constraint_bounds([3.0], [4.0])
        .with_variable_weights([5.0])
        .with_constraint_weights([6.0])
        .with_preconditioner(StateControlPreconditioner::new(0..1, copy, copy))
        .with_jacobian_pattern(pattern.clone())
        .with_jacobian_values(|x, values| values[0] = x[0])
        .with_hessian_values(copy);
    let mut boxed: Box<dyn Problem> = Box::new(&mut problem);
    assert_eq!(boxed.variable_bounds(), Some((&[1.0][..], &[2.0][..])));
    assert_eq!(boxed.constraint_bounds(), Some((&[3.0][..], &[4.0][..])));
    assert_eq!(boxed.variable_weights(), Some(&[5.0][..]));
    assert_eq!(boxed.constraint_weights(), Some(&[6.0][..]));
    assert_eq!(boxed.jacobian_pattern(), Some(&pattern));
    assert!(boxed.preconditioner().is_some() && boxed.hessian_pattern().is_none());
    let mut values = [0.0; 2];
    boxed.jacobian_values(&[7.0], &mut values[..1]).unwrap();
    boxed.hessian_values(&[7.0], &[8.0], &mut values[1..]).unwrap();
    assert_eq!(values, [7.0, 8.0]);
}

/// For A = [[1, 2], [0, 1]] on the last two of three variables.
fn shear_preconditioner() -> impl Preconditioner {
    StateControlPreconditioner::new(
        1..3,
        |_, r: &[f64], out| out.copy_from_slice(&[r[0] - 2.0 * r[1], r[1]]),
        |_, r, out| out.copy_from_slice(&[r[0], r[1] - 2.0 * r[0]]),
    )
}

#[test]
fn the_state_control_preconditioner_inverts_the_state_block() {
    let (mut preconditioner, mut out) = (shear_preconditioner(), [0.0; 2]);
    assert!(preconditioner.apply(&[1.0, 1.0], &mut out).is_err());
    assert!(preconditioner.update(&[0.0; 2], &[1.0; 2], &[0.0; 2]).is_err());
    assert!(preconditioner.update(&[0.0; 3], &[1.0; 3], &[0.0; 3]).is_err());
    preconditioner.update(&[0.0; 3], &[0.0, 3.0, 5.0], &[0.0; 2]).unwrap();
    // A·diag(3, 5)·Aᵀ = [[23, 10], [10, 5]], applied to (1, −1).
    preconditioner.apply(&[13.0, 5.0], &mut out).unwrap();
    assert_close(&out, &[1.0, -1.0]);
}

#[test]
fn the_state_control_preconditioner_stays_definite_with_held_states() {
    let (mut preconditioner, mut random) = (shear_preconditioner(), Random::new(2));
    for _ in 0..100 {
        let [d0, d1, e0, e1] = [(); 4].map(|()| random.below(2) as f64 * random.uniform(0.1, 9.0));
        preconditioner.update(&[0.0; 3], &[1.0, d0, d1], &[e0, e1]).unwrap();
        let (mut first, mut second) = ([0.0; 2], [0.0; 2]);
        preconditioner.apply(&[1.0, 0.0], &mut first).unwrap();
        preconditioner.apply(&[0.0, 1.0], &mut second).unwrap();
        assert_close(&first[1..], &second[..1]);
        assert!(first[0] > 0.0 && first[0] * second[1] > first[1] * second[0]);
    }
}
