use std::rc::Rc;
use std::sync::{Arc, Barrier, Mutex};

use exapen_core::internal::{BLOCK, Interruption, Random};
use exapen_core::*;

use crate::{assert_close, random_vector};

#[test]
fn kernels_match_plain_loops_at_every_awkward_length() {
    let (kernels, mut random) = (Kernels::default(), Random::new(1));
    for length in [0, 1, 7, 8, 9, 127, 128, 129, BLOCK, BLOCK + 1, 3 * BLOCK - 1] {
        let (a, mut b) = (random_vector(&mut random, length), random_vector(&mut random, length));
        let dot = a.iter().zip(&b).map(|(a, b)| a * b).sum();
        assert_close(&[kernels.dot(&a, &b).unwrap()], &[dot]);
        assert_eq!(kernels.norm_max(&a).unwrap(), a.iter().fold(0.0, |m, a| a.abs().max(m)));
        let expected = Vec::from_iter(a.iter().zip(&b).map(|(a, b)| b + 0.3 * a));
        kernels.axpy(&mut b, 0.3, &a);
        assert_eq!(b, expected);
    }
    assert!(kernels.dot(&[1.0], &[1.0, 2.0]).is_err());
    assert_eq!(kernels.dot(&[2f32.powi(100)], &[2f32.powi(100)]).unwrap(), 2f64.powi(200));
}

#[test]
fn a_nan_anywhere_makes_the_norm_infinite() {
    for at in [0, 5, 128, BLOCK, 2 * BLOCK + 2] {
        let mut a = vec![1.0; 2 * BLOCK + 3];
        a[at] = f64::NAN;
        assert_eq!(Kernels::default().norm_max(&a).unwrap(), f64::INFINITY);
    }
}

#[test]
fn kernels_may_run_within_tasks_of_the_same_pool() {
    use rayon::prelude::*;
    let ones = vec![1.0; 40 * BLOCK];
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let task = |_| (0..10).map(|_| Kernels::default().dot(&ones, &ones).unwrap()).sum::<f64>();
    let total: f64 = pool.install(|| (0..12).into_par_iter().map(task).sum());
    assert_eq!(total, (120 * ones.len()) as f64);
}

#[test]
fn results_are_bitwise_equal_on_any_number_of_threads() {
    let a = random_vector(&mut Random::new(2), 70 * BLOCK + 11);
    let [one, two, three] = [1, 2, 3].map(|threads| {
        let (kernels, mut b) = (Kernels::with_threads(threads).unwrap(), a.clone());
        let [fused] = kernels.map_sum([&mut b], [&a], |[b], [a]| ([b * a], [b + a])).unwrap();
        let mut blocked = [0.0];
        kernels.local_blocks::<f64, 0>(
            a.len(),
            [],
            &mut blocked,
            &mut vec![],
            &|range, [], sums| {
                sums[0] = a[range].iter().sum();
            },
        );
        (fused, blocked[0], kernels.dot(&a, &b).unwrap(), b)
    });
    assert!(one == two && one == three);
    assert_close(&[one.0, 2.0 * one.1], &[2.0 * a.iter().sum::<f64>(); 2]);
}

const RANKS: usize = 3;

struct ThreadRank(usize, Arc<(Barrier, Mutex<[Vec<f64>; RANKS]>)>);

impl Communicator for ThreadRank {
    fn rank(&self) -> usize {
        self.0
    }

    fn size(&self) -> usize {
        RANKS
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        let (barrier, posted) = &*self.1;
        posted.lock().unwrap()[self.0] = values.to_vec();
        barrier.wait();
        let posted = posted.lock().unwrap().clone();
        barrier.wait();
        for (k, value) in values.iter_mut().enumerate() {
            let terms = posted.iter().map(|terms| terms[k]);
            *value = match reduction {
                Reduction::Sum => terms.sum(),
                Reduction::Max => terms.fold(f64::NEG_INFINITY, f64::max),
            };
        }
        Ok(())
    }
}

fn on_ranks<V: Send>(work: impl Fn(usize, Kernels) -> V + Sync) -> [V; RANKS] {
    let (shared, work) = (&Arc::new((Barrier::new(RANKS), Mutex::default())), &work);
    let kernels = |rank| Kernels::default().distributed(Rc::new(ThreadRank(rank, shared.clone())));
    std::thread::scope(|scope| {
        std::array::from_fn(|rank| scope.spawn(move || work(rank, kernels(rank))))
            .map(|thread| thread.join().unwrap())
    })
}

#[test]
fn reductions_span_all_ranks_even_an_empty_one() {
    let results = on_ranks(|rank, kernels| {
        let a = vec![-(rank as f64); rank];
        (
            kernels.dot(&a, &a).unwrap(),
            kernels.norm_max(&a).unwrap(),
            kernels.any(rank == 1).unwrap(),
        )
    });
    assert_eq!(results, [(9.0, 2.0, true); RANKS]);
}

#[test]
fn a_deferred_error_ends_every_rank_and_outranks_an_interruption() {
    let messages = on_ranks(|rank, kernels| {
        let result = match rank {
            0 => Err(CallbackError::Stop),
            1 => Err("disk full".into()),
            _ => Ok(()),
        };
        kernels.guard("gradient", result).unwrap();
        let message = kernels.dot(&[1.0], &[1.0]).unwrap_err().to_string();
        assert_eq!(kernels.dot(&[1.0], &[1.0]).unwrap(), 3.0);
        message
    });
    let other = Error::OtherRank.to_string();
    assert_eq!(messages, [&other, "`gradient` failed: disk full", &other]);
}

#[test]
fn every_rank_learns_of_an_interruption() {
    let interrupted = on_ranks(|rank, kernels| {
        let own = if rank == 2 { Err(Error::Interrupted(Interruption::Time)) } else { Ok(()) };
        matches!(kernels.agree(own), Err(Error::Interrupted(Interruption::Time)))
    });
    assert_eq!(interrupted, [true; RANKS]);
    assert!(Kernels::default().defer(Error::OtherRank).is_err());
}
