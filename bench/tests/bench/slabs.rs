use std::rc::Rc;

use exapen::Problem;
use exapen_bench::problems::{Chain, Control3d};

use crate::ranks::on_ranks;
use crate::{noise, output, wild};

/// The objective, and every vector that the problem computes, on its own planes of a grid n.
fn evaluate(mut problem: Control3d, n: usize) -> (f64, Vec<Vec<f64>>) {
    let (all, m) = (n * n * n, problem.constraint_count());
    let first = problem.planes().start * n * n;
    let own =
        |whole: Vec<f64>| Vec::from_iter(whole.chunks(all).flat_map(|b| b[first..][..m].to_vec()));
    let (x, v, w) = (own(noise(2 * all, 0)), own(noise(2 * all, 1)), own(noise(all, 2)));
    let mut vectors = vec![
        output(m, |c| problem.constraints(&x, c)),
        output(m, |out| problem.jacobian_product(&x, &v, out)),
    ];
    let gradient = output(2 * m, |out| problem.gradient(&x, out));
    let transposed = output(2 * m, |out| problem.jacobian_transpose_product(&x, &w, out));
    vectors.extend(
        [gradient, transposed].iter().flat_map(|both| [both[..m].to_vec(), both[m..].to_vec()]),
    );
    for (d, e) in [(own(wild(2 * all, 3)), own(wild(all, 4))), (vec![1.0; 2 * m], vec![1e4; m])] {
        let multigrid = problem.preconditioner().unwrap();
        multigrid.update(&x, &d, &e).unwrap();
        vectors.push(output(m, |out| multigrid.apply(&w, out)));
    }
    (problem.objective(&x).unwrap(), vectors)
}

#[test]
fn slabs_give_the_same_bits_as_the_whole_grid() {
    for (n, ranks) in [(1, 2), (3, 4), (15, 2), (15, 4), (22, 3), (24, 7)] {
        let (objective, whole) = evaluate(Control3d::new(n, 0.1).unwrap(), n);
        let parts = on_ranks(ranks, |rank| {
            evaluate(Control3d::distributed(n, 0.1, Rc::new(rank)).unwrap(), n)
        });
        assert!(
            (parts.iter().map(|part| part.0).sum::<f64>() - objective).abs() <= 1e-14 * objective
        );
        for (k, whole) in whole.iter().enumerate() {
            let joined = parts.iter().flat_map(|part| &part.1[k]);
            assert!(joined.eq(whole), "vector {k} of grid {n} on {ranks} ranks");
        }
    }
}

#[test]
fn shares_of_the_chain_give_the_same_bits_as_the_whole() {
    let evaluate = |mut chain: Chain, n: usize| {
        let steps = chain.steps();
        let own = |k: usize, seed| noise(k * n, seed)[k * steps.start..k * steps.end].to_vec();
        let (x, v, w) = (own(3, 0), own(3, 1), own(2, 2));
        [
            output(w.len(), |c| chain.constraints(&x, c)),
            output(w.len(), |out| chain.jacobian_product(&x, &v, out)),
            output(x.len(), |out| chain.jacobian_transpose_product(&x, &w, out)),
            output(x.len(), |out| chain.gradient(&x, out)),
        ]
    };
    for (n, ranks) in [(1, 3), (2, 5), (3, 7), (10, 2), (101, 4)] {
        let whole = evaluate(Chain::new(n, 0.1).unwrap(), n);
        let parts =
            on_ranks(ranks, |rank| evaluate(Chain::distributed(n, 0.1, Rc::new(rank)).unwrap(), n));
        for (k, whole) in whole.iter().enumerate() {
            let joined = parts.iter().flat_map(|part| &part[k]);
            assert!(joined.eq(whole), "vector {k} of {n} steps on {ranks} ranks");
        }
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| evaluate(Control3d::new(65, 0.1).unwrap(), 65))
    });
    assert!(one == three);
}
