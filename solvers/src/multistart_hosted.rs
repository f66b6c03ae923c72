//! A multistart for the foreign interfaces, which run each solve in their own way.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use exapen_core::internal::share_host;
use exapen_core::{Error, Scalar};

use crate::{Multistart, MultistartReport, Options, Report, Solver};

#[doc(hidden)]
impl<T: Scalar> Multistart<T> {
    /// Calls `solve` with a fresh solver for each start. No program may rely on it.
    ///
    /// Once `stop` is set, the running solves end and no other begins. Bad input and a callback's own
    /// error set it and fail the whole call, as they would any other call of the host's.
    pub fn solve_hosted(
        &self,
        options: &Options,
        stop: &Arc<AtomicBool>,
        solve: impl Fn(&mut Solver<T>, &[T]) -> Result<Option<Report<T>>, Error> + Sync,
    ) -> Result<MultistartReport<T>, Error> {
        let (adopt_host, fatal) = (share_host(), OnceLock::new());
        let run = |start: &[T], options: &Options| {
            adopt_host();
            let mut solver = Solver::new(options.clone())?;
            solver.stop_flag(Arc::clone(stop));
            // Only a solve whose input is refused has no report, and that is an error.
            solve(&mut solver, start)?.ok_or(Error::InvalidInput("a solve gave no report".into()))
        };
        let report = self.run(options, stop, |start, options| match run(start, options) {
            Err(error @ (Error::InvalidInput(_) | Error::Callback { .. })) => {
                stop.store(true, Ordering::Relaxed);
                let text = error.to_string();
                let _ = fatal.set(error);
                Err(Error::InvalidInput(text))
            }
            other => other,
        })?;
        fatal.into_inner().map_or(Ok(report), Err)
    }
}

#[doc(hidden)]
impl<T> MultistartReport<T> {
    /// The place of [`best`](Self::best) among the runs. No program may rely on it.
    pub fn best_index(&self) -> Option<usize> {
        let best = self.best()?;
        self.runs.iter().position(|run| run.as_ref().is_ok_and(|run| std::ptr::eq(run, best)))
    }
}
