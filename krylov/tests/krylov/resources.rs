//! Products, allocations, threads and processes.

use exapen_core::internal::Random;
use exapen_core::{CallbackResult, Error, Kernels, Operator};
use exapen_krylov::{Cg, Ending, MinresQlp, Settings, System};

use crate::ranks::on_each_rank;
use crate::support::*;

/// The diagonals of A and P, and b.
fn problem(n: usize) -> [Vec<f64>; 3] {
    let mut random = Random::new(7);
    [(1.0, 3.0), (0.5, 1.0), (-1.0, 1.0)].map(|(low, high)| uniform(&mut random, n, low, high))
}

#[test]
fn nothing_is_applied_in_vain() {
    let [a, p, b] = problem(50);
    for (method, verify) in METHODS.into_iter().flat_map(|m| [(m, true), (m, false)]) {
        let (mut a, mut p) = (diagonal(&a), diagonal(&p));
        let system = System::new(&mut a).preconditioner(&mut p);
        let (_, outcome) = method.solve(system, &b, &Settings::default().verify(verify)).unwrap();
        assert_eq!(a.products, outcome.iterations + usize::from(verify));
        assert_eq!(p.products, outcome.iterations + usize::from(method == Method::MinresQlp));
    }
}

#[test]
fn a_second_solve_allocates_nothing() {
    let [mut a, p, b] = problem(5000);
    let kernels = Kernels::with_threads(1).unwrap();
    let (mut cg, mut minres) = (Cg::new(kernels.clone()), MinresQlp::new(kernels));
    let (mut p, mut x, settings) = (diagonal(&p), vec![0.0; 5000], Settings::default());
    let mut solve = |mut a: Diagonal| {
        let counts = allocation_counter::measure(|| {
            cg.solve(System::new(&mut a).preconditioner(&mut p), &b, &mut x, &settings).unwrap();
            minres
                .solve(System::new(&mut a).preconditioner(&mut p), &b, &mut x, &settings)
                .unwrap();
        });
        counts.count_total
    };
    assert_eq!(solve(diagonal(&a)), 3 + 9);
    a[0] = 0.0;
    assert_eq!(solve(diagonal(&a)), 0);
}

#[test]
fn threads_do_not_change_a_bit() {
    let [a, p, b] = problem(70_001);
    for method in METHODS {
        let [one, two, three] = [1, 2, 3].map(|threads| {
            let (mut a, mut p, mut x) = (diagonal(&a), diagonal(&p), b.clone());
            let (system, kernels) =
                (System::new(&mut a).preconditioner(&mut p), Kernels::with_threads(threads));
            let settings = Settings::default().max_iterations(5);
            (method.solve_on(kernels.unwrap(), system, &b, &mut x, &settings).unwrap(), x)
        });
        assert!(one == two && one == three);
    }
}

/// An operator with an all-reduce of its own, which also yields the curvature.
struct Reducing(Diagonal);

impl Operator for Reducing {
    fn rows(&self) -> usize {
        self.0.entries.len()
    }

    fn columns(&self) -> usize {
        self.rows()
    }

    fn apply(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.0.apply(v, out)
    }

    fn apply_with_curvature(
        &mut self,
        kernels: &Kernels,
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult<Option<f64>> {
        self.apply(v, out)?;
        Ok(Some(kernels.dot(v, out)?))
    }
}

#[test]
fn ranks_agree_with_one_process_in_two_all_reduces_an_iteration() {
    let (usual, [mut a, p, b]) = (Settings::default(), problem(30));
    let cases =
        [usual, usual.verify(false), usual.max_solution_norm(1.0), usual.max_iterations(4), usual];
    for (case, settings) in cases.iter().enumerate() {
        a[20] = if case == 4 { 0.0 } else { 1.0 };
        for method in METHODS.into_iter().skip(usize::from(case == 4)) {
            let solve = |kernels, slice: std::ops::Range<usize>| {
                let (mut a, mut p) =
                    (Reducing(diagonal(&a[slice.clone()])), diagonal(&p[slice.clone()]));
                let (system, mut x) =
                    (System::new(&mut a).preconditioner(&mut p), vec![0.0; slice.len()]);
                (method.solve_on(kernels, system, &b[slice], &mut x, settings).unwrap(), x)
            };
            let (alone, whole) = solve(Kernels::default(), 0..30);
            assert_eq!(alone.ending == Ending::LeastSquares, case == 4);
            on_each_rank(|rank, kernels| {
                let (outcome, x) = solve(kernels, rank.slice());
                assert_eq!(outcome.ending, alone.ending);
                assert!(distance(&x, &whole[rank.slice()]) < 1e-10);
                if case < 4 {
                    assert_eq!(outcome.iterations, alone.iterations);
                    assert!(rank.all_reduces.get() <= 2 * outcome.iterations + 4);
                }
            });
        }
    }
}

#[test]
fn a_fault_on_one_rank_ends_all() {
    let [a, _, b] = problem(30);
    for method in METHODS {
        on_each_rank(|rank, kernels| {
            let (mut a, b) = (diagonal(&a[rank.slice()]), &b[rank.slice()]);
            let (is_faulty, settings) = (b.len() == 11, Settings::default());
            let mut x = vec![0.0; b.len() + usize::from(is_faulty)];
            let error = method.solve_on(kernels.clone(), System::new(&mut a), b, &mut x, &settings);
            assert_eq!(matches!(error.unwrap_err(), Error::OtherRank), !is_faulty);

            x.truncate(b.len());
            a.good_products = if is_faulty { 3 } else { usize::MAX };
            let error = method.solve_on(kernels, System::new(&mut a), b, &mut x, &settings);
            assert!(matches!(error, Err(Error::Undefined { callback: "operator", .. })));
        });
    }
}
