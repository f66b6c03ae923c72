//! Factors that are large enough to have parts, which only this module can see.

use exapen_core::Pattern;
use exapen_core::internal::{Random, Threads};

use super::{Complete, Refusal, Saddle};

type Triplets = Vec<(usize, usize, f64)>;

const AMPLE: usize = 1 << 30;

struct Matrix {
    jacobian: (Pattern, Vec<f64>),
    hessian: (Pattern, Vec<f64>),
    diagonal: Vec<f64>,
    e: Vec<f64>,
}

impl Matrix {
    fn new(diagonal: Vec<f64>, m: usize, jacobian: &Triplets, hessian: &Triplets) -> Self {
        let n = diagonal.len();
        let compress = |rows: usize, entries: &Triplets| {
            let pattern =
                Pattern::from_entries(rows, n, entries.iter().map(|e| (e.0, e.1))).unwrap();
            let mut values = vec![0.0; pattern.entries()];
            entries.iter().for_each(|&(i, j, v)| values[pattern.position(i, j).unwrap()] += v);
            (pattern, values)
        };
        let (jacobian, hessian) = (compress(m, jacobian), compress(n, hessian));
        Self { jacobian, hessian, diagonal, e: vec![0.0; m] }
    }

    fn saddle(&self) -> Saddle<'_> {
        let (jacobian, hessian) = ((&self.jacobian.0, &self.jacobian.1[..]), &self.hessian);
        let hessian = Some((&hessian.0, &hessian.1[..]));
        Saddle { jacobian, hessian, diagonal: &self.diagonal, e: &self.e }
    }

    fn multiply(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; v.len()];
        self.diagonal.iter().enumerate().for_each(|(j, d)| out[j] = d * v[j]);
        self.saddle().for_each(|i, j, a| {
            out[i] += a * v[j];
            out[j] += if i == j { 0.0 } else { a * v[i] };
        });
        out
    }

    /// Solves for a consistent right-hand side with one step of refinement, and checks the residual.
    fn solve(&self, complete: &mut Complete, threads: &Threads) -> Vec<f64> {
        let (n, mut random) = (self.diagonal.len(), Random::new(3));
        let right = self.multiply(&Vec::from_iter((0..n + self.e.len()).map(|_| random.probe())));
        let (mut solution, mut residual) = (vec![0.0; right.len()], right.clone());
        for _ in 0..2 {
            let (x, y) = residual.split_at_mut(n);
            complete.solve(x, y, false, threads);
            solution.iter_mut().zip(&residual).for_each(|(entry, step)| *entry += step);
            residual = right.iter().zip(self.multiply(&solution)).map(|(b, a)| b - a).collect();
        }
        for (residual, right) in residual.iter().zip(&right) {
            assert!(residual.abs() < 1e-10 * (1.0 + right.abs()), "{residual} of {right}");
        }
        solution
    }
}

/// Random entries for the pairs of neighbours (i, j < i) in a box with these sides.
fn neighbours(sides: &[usize], random: &mut Random) -> Triplets {
    let (mut entries, mut stride) = (Triplets::new(), 1);
    for side in sides {
        let inner = (0..sides.iter().product()).filter(|i| i / stride % side > 0);
        entries.extend(inner.map(|i| (i, i - stride, random.uniform(-1.0, 1.0))));
        stride *= side;
    }
    entries
}

/// J = [A −I] with a random stencil A on each of `copies` boxes, and tiny curvature in places.
fn control(sides: &[usize], copies: usize, seed: u64) -> Matrix {
    let (random, points) = (&mut Random::new(seed), sides.iter().product::<usize>());
    let m = copies * points;
    let mut jacobian = Vec::from_iter((0..m).flat_map(|i| [(i, i, 2.0), (i, m + i, -1.0)]));
    for first in (0..m).step_by(points) {
        for (i, j, v) in neighbours(sides, random) {
            jacobian.extend([(first + i, first + j, v), (first + j, first + i, 0.5 - v)]);
        }
    }
    let diagonal = (0..2 * m).map(|_| [1e-6, 1.0][random.below(2)]).collect();
    Matrix::new(diagonal, m, &jacobian, &vec![])
}

/// H on a square of even side, with a diagonal too small for pivots. The grid is bipartite, so its
/// eigenvalues come in pairs ±λ, and strong links between pairs of points keep them from zero.
fn hollow(side: usize, seed: u64) -> Matrix {
    let mut hessian = neighbours(&[side, side], &mut Random::new(seed));
    hessian.extend((1..side * side).step_by(2).map(|i| (i, i - 1, 5.0)));
    Matrix::new(vec![1e-9; side * side], 0, &vec![], &hessian)
}

/// Rows of two variables each, and one that has them all: a root with a great many children.
fn star(rows: usize) -> Matrix {
    let random = &mut Random::new(5);
    let mut jacobian = Vec::from_iter((0..2 * rows).map(|j| (j / 2, j, random.uniform(1.0, 2.0))));
    jacobian.extend((0..2 * rows).map(|j| (rows, j, random.probe() / 100.0)));
    Matrix::new(vec![1.0; 2 * rows], rows + 1, &jacobian, &vec![])
}

fn pool(threads: usize) -> Threads {
    exapen_core::Kernels::with_threads(threads).unwrap().threads().clone()
}

/// Checks the inertia, the residual, and the bits for 1, 2 and 3 threads. Returns a factor.
fn check(matrix: &Matrix, negative: usize) -> Complete {
    let [one, two, three] = [Threads::Caller, pool(2), pool(3)].map(|threads| {
        let mut complete = Complete::analyse(&matrix.saddle(), AMPLE).unwrap();
        complete.factorize(&matrix.saddle(), AMPLE, &threads).unwrap();
        assert_eq!(complete.factor.inertia(), (negative, false));
        let solution = matrix.solve(&mut complete, &threads);
        let mut definite = solution.clone();
        let (x, y) = definite.split_at_mut(matrix.diagonal.len());
        complete.solve(x, y, true, &threads);
        assert!(solution.iter().zip(&definite).map(|(a, b)| a * b).sum::<f64>() > 0.0);
        let bits = Vec::from_iter(solution.iter().chain(&definite).map(|v| v.to_bits()));
        ((bits, complete.bytes()), complete)
    });
    assert!(one.0 == two.0 && one.0 == three.0);
    one.1
}

/// The pivots that were delayed from one part into another.
fn guests(complete: &Complete) -> usize {
    complete.factor.branches.iter().map(|b| b.pivots.terms.len() - b.part.size()).sum()
}

#[test]
fn parts_give_the_same_bits_on_any_number_of_threads() {
    for matrix in [control(&[90, 90], 1, 1), control(&[30, 30], 9, 2), star(30_000)] {
        let parts = check(&matrix, matrix.e.len()).factor.branches.len();
        assert!(parts >= 3, "{parts} parts");
    }
}

#[test]
fn tiles_give_the_same_bits_on_any_number_of_threads() {
    let matrix = control(&[16, 16, 16], 1, 3);
    let order = check(&matrix, matrix.e.len()).tree.largest_front;
    assert!(order > 700, "no rectangle of a front of order {order} is cut");
}

#[test]
fn pivots_are_delayed_from_part_to_part() {
    for seed in 0..3 {
        let complete = check(&hollow(150, seed), 150 * 150 / 2);
        assert!(complete.factor.branches.len() > 3 && guests(&complete) > 0);
    }
}

#[test]
fn a_breakdown_in_one_part_brings_the_remedy_to_all() {
    let mut matrix = control(&[90, 90], 1, 4);
    let (pattern, values) = &mut matrix.jacobian;
    values[pattern.span(1234)].fill(0.0);
    let complete = check(&matrix, matrix.e.len());
    assert!(complete.factor.branches.len() >= 3 && complete.remedy.shift > 0);
}

#[test]
fn a_pivot_has_the_terms_from_all_parts() {
    let hessian = neighbours(&[150, 150], &mut Random::new(6));
    let complete = check(&Matrix::new(vec![4.0; 150 * 150], 0, &vec![], &hessian), 0);
    assert!(complete.factor.branches.len() > 3);
    // The equilibrated diagonal is 1, and each term lowers a positive definite matrix's pivot.
    for branch in &complete.factor.branches {
        let mut inverses = vec![1.0; branch.part.size()];
        branch.pivots.solve(&mut inverses, false);
        for (terms, inverse) in
            branch.pivots.terms.iter().zip(&inverses[..branch.part.places.len()])
        {
            assert!((terms + 1.0 / inverse - 2.0).abs() < 1e-12);
        }
    }
}

#[test]
fn parts_stay_under_the_cap_and_allocate_once() {
    let (matrix, threads) = (hollow(150, 7), Threads::Caller);
    let (saddle, mut x, mut seen) = (matrix.saddle(), vec![1.0; 150 * 150], Vec::with_capacity(99));
    // faer keeps a packing buffer for each thread, which is not this crate's.
    Complete::analyse(&saddle, AMPLE).unwrap().factorize(&saddle, AMPLE, &threads).unwrap();
    for bytes in (0..16).map(|k| (8e6 * 1.1f64.powi(k)) as usize) {
        let mut kept = None;
        let used = allocation_counter::measure(|| {
            kept = Complete::analyse(&saddle, bytes)
                .map(|mut complete| (complete.factorize(&saddle, bytes, &threads), complete));
        });
        assert!(used.bytes_max as usize <= bytes, "{} bytes for {bytes}", used.bytes_max);
        let Some((outcome, mut complete)) = kept else { continue };
        assert!((complete.bytes() as i64 - used.bytes_current).abs() < 1000, "{used:?}");
        let mut shared = Complete::analyse(&saddle, bytes).unwrap();
        assert_eq!(shared.factorize(&saddle, bytes, &pool(2)), outcome);
        assert_eq!(shared.bytes(), complete.bytes());
        if outcome != Err(Refusal::TooLarge) {
            seen.push(complete.factor.branches.len());
            let again = allocation_counter::measure(|| {
                complete.factorize(&saddle, bytes, &threads).unwrap();
                complete.solve(&mut x, &mut [], false, &threads);
            });
            assert_eq!(again.count_total, 0);
        }
    }
    assert!(seen.first() < seen.last(), "the cap never limited the parts: {seen:?}");
}
