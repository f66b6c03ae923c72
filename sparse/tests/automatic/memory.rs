//! Allocations, and the memory cap.

use exapen_sparse::{Factor, Limits};

use crate::model::{Model, Offer, chain, cube};

#[test]
fn a_second_solve_allocates_nothing() {
    for (m, offer) in
        [(5, Offer::Products), (900, Offer::Products), (900, Offer::Pattern), (900, Offer::Values)]
    {
        let n = 2 * m + 1;
        let hessian = (1..n).map(|j| (j, j - 1, 1.0)).collect();
        let mut model = Model::new(n, m, chain(m), hessian, offer);
        let mut automatic = model.load(Limits::default());
        let (diagonal, e, mut x, mut y) = (vec![0.5; n], vec![0.0; m], vec![1.0; n], vec![1.0; m]);
        let mut solve = || {
            automatic.begin(n, m, Limits::default());
            automatic.load_jacobian(&mut model).unwrap();
            automatic.load_hessian(&mut model).unwrap();
            for with_hessian in [true, false] {
                automatic.factorize(with_hessian, &diagonal, &e);
                automatic.solve(&mut x, &mut y);
                automatic.solve_definite(&mut x, &mut y);
            }
            automatic.solve_schur(&mut y);
        };
        solve();
        assert_eq!(allocation_counter::measure(solve).count_total, 0, "{offer:?}");
    }
}

#[test]
fn the_peak_stays_under_the_cap() {
    let mut seen = Vec::new();
    for (n, m, jacobian) in [(3456, 1728, cube(12)), (6001, 3000, chain(3000))] {
        let mut model = Model::new(n, m, jacobian, vec![], Offer::Products);
        let (diagonal, e) = (vec![1.0; n], vec![0.0; m]);
        // faer keeps a packing buffer for each thread, which is not this crate's.
        model.load(Limits::default()).factorize(false, &diagonal, &e);
        for bytes in (0..24).map(|k| (500_000.0 * 1.15f64.powi(k)) as usize) {
            let mut kept = None;
            let used = allocation_counter::measure(|| {
                let automatic = kept.insert(model.load(Limits { bytes, ..Limits::default() }));
                seen.push(automatic.factorize(false, &diagonal, &e));
            });
            assert!(used.bytes_max as usize <= bytes, "{} bytes for {bytes}", used.bytes_max);
            let reported = kept.unwrap().bytes() as i64;
            assert!((reported - used.bytes_current).abs() < 1000, "{reported}, {used:?}");
        }
    }
    for factor in [Factor::Diagonal, Factor::Incomplete, Factor::Complete { definite: true }] {
        assert!(seen.contains(&factor), "{factor:?}");
    }
}
