//! Threads that stand in for the processes of a distributed solve.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, channel};

use exapen_core::{CallbackResult, Communicator, Kernels, Reduction};

/// Where the slices of a vector of length 30 start and end. The second rank owns nothing.
const CUTS: [usize; 4] = [0, 11, 11, 30];

/// A rank that leaves early hangs up, so a mismatch fails a test instead of hanging it.
pub struct Rank {
    number: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Vec<Receiver<Vec<f64>>>,
    pub all_reduces: Cell<usize>,
}

impl Rank {
    pub fn slice(&self) -> Range<usize> {
        CUTS[self.number]..CUTS[self.number + 1]
    }
}

impl Communicator for Rank {
    fn rank(&self) -> usize {
        self.number
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        self.all_reduces.set(self.all_reduces.get() + 1);
        self.to.iter().try_for_each(|to| to.send(values.to_vec()))?;
        let is_sum = reduction == Reduction::Sum;
        values.fill(if is_sum { 0.0 } else { f64::NEG_INFINITY });
        for from in &self.from {
            let theirs = from.recv()?;
            assert_eq!(theirs.len(), values.len(), "the ranks are in different all-reduces");
            for (value, theirs) in values.iter_mut().zip(theirs) {
                *value = if is_sum { *value + theirs } else { value.max(theirs) };
            }
        }
        Ok(())
    }
}

/// The results of `work` on three ranks.
pub fn on_each_rank<V: Send>(work: impl Fn(&Rank, Kernels) -> V + Sync) -> Vec<V> {
    let new = |number| Rank { number, to: vec![], from: vec![], all_reduces: Cell::new(0) };
    let mut ranks = [0, 1, 2].map(new);
    for link in 0..9 {
        let (to, from) = channel();
        ranks[link / 3].to.push(to);
        ranks[link % 3].from.push(from);
    }
    let run = &|rank: Rc<Rank>| work(&rank, Kernels::default().distributed(rank.clone()));
    std::thread::scope(|scope| {
        let threads = ranks.map(|rank| scope.spawn(move || run(Rc::new(rank))));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
