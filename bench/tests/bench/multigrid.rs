use exapen::Problem;
use exapen_bench::problems::Control3d;

use crate::{dot, noise, output, wild};

#[test]
fn it_is_symmetric_and_positive_for_any_diagonals() {
    for n in [1, 2, 3, 4, 7, 10, 13] {
        let (mut problem, m) = (Control3d::new(n, 1.0).unwrap(), n * n * n);
        let multigrid = problem.preconditioner().unwrap();
        for (d, e) in [(wild(2 * m, 1), wild(m, 2)), (vec![1.0; 2 * m], vec![0.0; m])] {
            multigrid.update(&noise(2 * m, 0), &d, &e).unwrap();
            let [a, b] = [3, 4].map(|seed| noise(m, seed));
            let [pa, pb] = [&a, &b].map(|r| output(m, |out| multigrid.apply(r, out)));
            let (aa, bb) = (dot(&a, &pa), dot(&b, &pb));
            assert!(aa > 0.0 && bb > 0.0);
            assert!((dot(&a, &pb) - dot(&b, &pa)).abs() < 1e-12 * (aa * bb).sqrt(), "grid {n}");
        }
    }
}

/// The sixth step is set to be the last, and its solve goes to the tolerance. Otherwise it leaves a
/// violation of a few times that, and a seventh follows.
#[test]
fn the_last_solve_saves_an_iteration() {
    for n in [15, 31] {
        let mut problem = Control3d::new(n, Control3d::BETA).unwrap();
        let report =
            exapen::solve(&mut problem, &vec![0.0; 2 * n * n * n], &Default::default()).unwrap();
        assert!(report.status == exapen::Status::Solved && report.iterations <= 6, "{report}");
    }
}

/// The iterations in which textbook CG cuts a residual of J D Jᵀ + E by 10⁶, for D_y = 1.
fn iterations(n: usize, d_u: impl Fn(usize) -> f64, e: f64) -> usize {
    let (mut problem, m) = (Control3d::new(n, 1.0).unwrap(), n * n * n);
    let (x, d) = (noise(2 * m, 0), Vec::from_iter((0..m).map(|_| 1.0).chain((0..m).map(d_u))));
    problem.preconditioner().unwrap().update(&x, &d, &vec![e; m]).unwrap();
    let mut r = Vec::from_iter(noise(m, 1).iter().map(|r| 1.0 + r));
    let (goal, mut p, mut previous) = (1e-12 * dot(&r, &r), vec![0.0; m], 1.0);
    let converged = |_: &usize| {
        let z = output(m, |z| problem.preconditioner().unwrap().apply(&r, z));
        let rz = dot(&r, &z);
        p.iter_mut().zip(z).for_each(|(p, z)| *p = z + rz / previous * *p);
        previous = rz;
        let mut v = output(2 * m, |v| problem.jacobian_transpose_product(&x, &p, v));
        v.iter_mut().zip(&d).for_each(|(v, d)| *v *= d);
        let mut q = output(m, |q| problem.jacobian_product(&x, &v, q));
        q.iter_mut().zip(&p).for_each(|(q, p)| *q += e * p);
        let step = rz / dot(&p, &q);
        r.iter_mut().zip(q).for_each(|(r, q)| *r -= step * q);
        dot(&r, &r) <= goal
    };
    (1..100).find(converged).unwrap()
}

#[test]
fn cg_needs_few_iterations_on_any_grid_and_with_any_diagonals() {
    for n in [15, 20, 31] {
        let held_in_places = |i: usize| if (i % n).abs_diff(n / 2) < n / 4 { 0.0 } else { 1e4 };
        let counts = [
            iterations(n, |_| 1e4, 0.0),
            iterations(n, |_| 0.0, 0.0),
            iterations(n, held_in_places, 0.0),
            iterations(n, |_| 1e4, 1e9),
        ];
        assert!(counts.iter().all(|&count| count <= 16), "grid {n}: {counts:?}");
    }
}
