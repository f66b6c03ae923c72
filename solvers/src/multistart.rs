//! Many solves of one problem from seeded random starts, in parallel.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use exapen_core::internal::{Random, Threads, check_length};
use exapen_core::{Error, Problem, Scalar};

use crate::{Options, Report, Status};

/// Solves a problem from starts drawn uniformly from a box, with any method.
///
/// Start i depends only on the seed and on i, so the results are the same for any number of
/// threads, and more starts extend fewer.
///
/// ```
/// use exapen::{FnProblem, Multistart, Options};
///
/// // Two wells, of which the left is deeper.
/// let wells = || {
///     FnProblem::new(1, 0)
///         .with_objective(|x| (x[0] * x[0] - 1.0).powi(2) + 0.5 * x[0])
///         .with_gradient(|x, g| g[0] = 4.0 * x[0] * (x[0] * x[0] - 1.0) + 0.5)
/// };
/// let runs = Multistart::new(10, [-2.0], [2.0]).seed(7).solve(wells, &Options::default())?;
/// assert!(runs.best().is_some_and(|best| best.x[0] < -1.0));
/// # Ok::<(), exapen::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Multistart<T = f64> {
    starts: usize,
    lower: Vec<T>,
    upper: Vec<T>,
    seed: u64,
}

/// What became of every start of a [`Multistart`].
#[derive(Debug)]
#[non_exhaustive]
pub struct MultistartReport<T = f64> {
    /// Each start's report or error, in the order of the starts.
    pub runs: Vec<Result<Report<T>, Error>>,
}

impl<T> MultistartReport<T> {
    /// The reports whose status is [`Status::Solved`], in the order of the starts.
    pub fn solved(&self) -> impl Iterator<Item = &Report<T>> {
        self.runs.iter().flatten().filter(|report| report.status == Status::Solved)
    }

    /// The solved run with the lowest objective; the first of them if there is a tie.
    pub fn best(&self) -> Option<&Report<T>> {
        self.solved().min_by(|a, b| a.objective.total_cmp(&b.objective))
    }
}

impl<T: Scalar> Multistart<T> {
    /// `starts` points between `lower` and `upper`, which are finite and need not be the
    /// problem's bounds. The seed is 0.
    pub fn new(starts: usize, lower: impl Into<Vec<T>>, upper: impl Into<Vec<T>>) -> Self {
        Self { starts, lower: lower.into(), upper: upper.into(), seed: 0 }
    }

    /// Chooses another sequence of starts.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The start of this index, with which a run can be repeated on its own.
    pub fn start(&self, index: usize) -> Vec<T> {
        // Mixed twice, so that neither neighbouring seeds nor neighbouring indices share numbers.
        let key = Random::new(self.seed).bits().wrapping_add(index as u64);
        let mut random = Random::new(Random::new(key).bits());
        let draw = |(&low, &high): (&T, &T)| {
            let share = random.uniform(0.0, 1.0);
            T::narrow((1.0 - share) * low.widen() + share * high.widen()).max(low).min(high)
        };
        self.lower.iter().zip(&self.upper).map(draw).collect()
    }

    /// Solves from every start. `problem` makes a fresh problem for each, on the thread that
    /// solves it, so problems need not be `Send`.
    ///
    /// The `threads` option is the number of solves at a time, and the limits apply to each solve.
    /// An error in one solve is that run's result and leaves the others alone. Only a bad box or
    /// bad options fail the whole call.
    pub fn solve<P: Problem<T>>(
        &self,
        problem: impl Fn() -> P + Sync,
        options: &Options,
    ) -> Result<MultistartReport<T>, Error> {
        let solve = |start: &[T], options: &Options| crate::solve(&mut problem(), start, options);
        self.run(options, &AtomicBool::new(false), solve)
    }

    /// Calls `solve` for every start, or for those that begin before `stop` is set.
    pub(crate) fn run(
        &self,
        options: &Options,
        stop: &AtomicBool,
        solve: impl Fn(&[T], &Options) -> Result<Report<T>, Error> + Sync,
    ) -> Result<MultistartReport<T>, Error> {
        self.check(options)?;
        let next = AtomicUsize::new(0);
        let serial = options.clone().threads(1);
        let work = || -> Vec<_> {
            let indices = std::iter::from_fn(|| {
                (!stop.load(Ordering::Relaxed)).then(|| next.fetch_add(1, Ordering::Relaxed))
            });
            // A reused solver would remember sparsity patterns, which changes the rounding of the
            // next solve, and which solve is next depends on the threads.
            let run = |index| (index, solve(&self.start(index), &serial));
            indices.take_while(|&index| index < self.starts).map(run).collect()
        };
        let threads = match options.threads {
            0 => Threads::Current.count(),
            threads => threads,
        };
        let mut runs = std::thread::scope(|scope| {
            // If the system refuses a thread, the others take its share.
            let others: Vec<_> = (1..threads.min(self.starts))
                .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok())
                .collect();
            let mut runs = work();
            for other in others {
                runs.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            runs
        });
        runs.sort_unstable_by_key(|run| run.0);
        Ok(MultistartReport { runs: runs.into_iter().map(|run| run.1).collect() })
    }

    fn check(&self, options: &Options) -> Result<(), Error> {
        options.check()?;
        if !(options.checkpoint.as_os_str().is_empty() && options.resume.as_os_str().is_empty()) {
            return Err(Error::InvalidInput(
                "a multistart cannot use `checkpoint` or `resume`: a file holds one solve".into(),
            ));
        }
        check_length("the upper corner of the box of starts", self.upper.len(), self.lower.len())?;
        for (i, (low, high)) in self.lower.iter().zip(&self.upper).enumerate() {
            if !(low <= high && low.is_finite() && high.is_finite()) {
                return Err(Error::InvalidInput(format!(
                    "starts for variable {i} cannot be drawn from {low} to {high}: the range must be finite and in order"
                )));
            }
        }
        Ok(())
    }
}
