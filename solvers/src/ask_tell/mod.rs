//! Solves in which the host keeps its main loop: it asks what to evaluate, and tells the result.
//!
//! The solve is an ordinary one on a thread of its own, whose callbacks pass through a channel.

mod hosted;
mod link;
mod outline;
mod request;
mod state_control;

use std::rc::Rc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, bounded};
use exapen_core::{CallbackResult, Error, Kernels, Scalar};
use link::{Answer, Link, Parcel};
pub use outline::{Offer, Outline};
pub use request::Request;
#[doc(hidden)]
pub use request::{Call, Function};

use crate::{Options, Report, Solver, Start};

/// The solving thread's stack: what a main thread usually has, so that it can do the same work.
const STACK_BYTES: usize = 8 << 20;

/// How a solve ended, and its report if it got far enough to have one.
type Ending<T> = (Result<(), Error>, Option<Report<T>>);

/// A solve in progress. Its iterates are bitwise those of a solve by callbacks.
///
/// Dropping it abandons the solve. Its vector operations run on rayon's global pool, or on a pool
/// of its own with the `threads` option.
///
/// ```
/// use exapen::ask_tell::{AskTell, Outline, Request};
/// use exapen::{Options, Status};
///
/// // Minimize x₀² + x₁² subject to x₀ + x₁ = 2.
/// let mut solve = AskTell::new(Outline::new(2, 1), &[2.0, 0.0], &Options::default())?;
/// while let Some(request) = solve.ask()? {
///     match request {
///         Request::Objective { x, out } => *out = x[0] * x[0] + x[1] * x[1],
///         Request::Constraints { x, out } => out[0] = x[0] + x[1] - 2.0,
///         Request::Gradient { x, out } => out.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]),
///         Request::JacobianProduct { v, out, .. } => out[0] = v[0] + v[1],
///         Request::JacobianTransposeProduct { w, out, .. } => out.fill(w[0]),
///         _ => unreachable!("the outline offers nothing else"),
///     }
///     solve.tell(Ok(()))?;
/// }
/// let report = solve.report().expect("the solve has ended");
/// assert_eq!(report.status, Status::Solved);
/// assert!(f64::abs(report.x[0] - 1.0) < 1e-6);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct AskTell<T: Scalar = f64> {
    worker: Option<Worker<T>>,
    /// The request that has been asked and not yet told.
    open: Option<Parcel<T>>,
    report: Option<Report<T>>,
}

struct Worker<T: Scalar> {
    requests: Receiver<Parcel<T>>,
    answers: Sender<Answer<T>>,
    thread: JoinHandle<Ending<T>>,
    /// The process that has the thread.
    process: u32,
}

impl<T: Scalar> Worker<T> {
    /// Hangs up, which fails the solve's next callback if it has one, and waits for its end.
    fn join(self) -> std::thread::Result<Ending<T>> {
        drop((self.requests, self.answers));
        self.thread.join()
    }
}

impl<T: Scalar> AskTell<T> {
    /// Begins a solve. Bad options are refused here, and other bad input by [`ask`](Self::ask).
    pub fn new<'a>(
        outline: Outline<T>,
        start: impl Into<Start<'a, T>>,
        options: &Options,
    ) -> Result<Self, Error> {
        Self::begin(outline, start.into(), options, None)
    }

    /// Begins this process's part of a solve on `size` processes. Every reduction arrives as a
    /// [`Request::AllReduce`], so the host makes all of its MPI calls on its own thread.
    pub fn distributed<'a>(
        outline: Outline<T>,
        start: impl Into<Start<'a, T>>,
        options: &Options,
        rank: usize,
        size: usize,
    ) -> Result<Self, Error> {
        if rank >= size {
            return Err(Error::InvalidInput(format!("rank {rank} is not among {size} processes")));
        }
        Self::begin(outline, start.into(), options, Some((rank, size)))
    }

    fn begin(
        mut outline: Outline<T>,
        start: Start<'_, T>,
        options: &Options,
        place: Option<(usize, usize)>,
    ) -> Result<Self, Error> {
        options.check()?;
        let ((request, requests), (answers, answer)) = (bounded(1), bounded(1));
        let (x, y) = (start.x.to_vec(), start.multipliers.map(<[T]>::to_vec));
        let options = options.clone();
        let work = move || {
            let link = Rc::new(Link::new(request, answer, place.unwrap_or((0, 1))));
            let (solver, ranks) = match place {
                None => (Solver::new(options), Kernels::default()),
                Some(_) => (
                    Solver::distributed(options, link.clone()),
                    Kernels::default().distributed(link.clone()),
                ),
            };
            let start = Start { x: &x, multipliers: y.as_deref() };
            match solver {
                Ok(mut solver) => outline.solve(&mut solver, &ranks, start, &|c| link.relay(c)),
                Err(error) => (Err(error), None),
            }
        };
        let builder = std::thread::Builder::new().name("exapen".into()).stack_size(STACK_BYTES);
        let thread = builder.spawn(work).map_err(|error| {
            Error::InvalidInput(format!("ask/tell could not start its thread: {error}"))
        })?;
        Ok(Self {
            worker: Some(Worker { requests, answers, thread, process: std::process::id() }),
            open: None,
            report: None,
        })
    }

    /// The next thing to evaluate, or `None` once the solve has ended.
    ///
    /// An error is the one that [`Solver::solve`] would return, and ends the solve. Asking again
    /// before [`tell`](Self::tell) is an error too, but leaves the request open.
    pub fn ask(&mut self) -> Result<Option<Request<'_, T>>, Error> {
        Ok(self.ask_call()?.map(Request::from))
    }

    /// [`ask`](Self::ask), in the form that the foreign interfaces use.
    #[doc(hidden)]
    pub fn ask_call(&mut self) -> Result<Option<Call<'_, T>>, Error> {
        self.check_process()?;
        if self.open.is_some() {
            return Err(Error::InvalidInput("`ask` was called twice without `tell`".into()));
        }
        if let Some(parcel) = self.worker.as_ref().and_then(|worker| worker.requests.recv().ok()) {
            return Ok(Some(self.open.insert(parcel).call()));
        }
        let Some(worker) = self.worker.take() else { return Ok(None) };
        let (result, report) =
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        self.report = report;
        result.map(|()| None)
    }

    /// The open request once more, for the foreign interfaces.
    #[doc(hidden)]
    pub fn open_call(&mut self) -> Option<Call<'_, T>> {
        self.open.as_mut().map(Parcel::call)
    }

    /// Closes the open request with what its callback would return: `Ok(())` once the output is
    /// written, or a [`CallbackError`](crate::CallbackError) such as `Undefined` or `Stop`.
    pub fn tell(&mut self, result: CallbackResult) -> Result<(), Error> {
        self.check_process()?;
        let (Some(parcel), Some(worker)) = (self.open.take(), &self.worker) else {
            return Err(Error::InvalidInput("`tell` was called with no request open".into()));
        };
        // The solve is waiting for this. Should it be gone, the next `ask` finds out why.
        let _ = worker.answers.send((parcel, result));
        Ok(())
    }

    /// The report, once the solve has ended. After an error it is as in [`Solver::report`].
    pub fn report(&self) -> Option<&Report<T>> {
        self.report.as_ref()
    }

    /// Ends a solve that a child process has inherited without its thread.
    fn check_process(&mut self) -> Result<(), Error> {
        let Some(worker) = self.worker.take_if(|worker| worker.process != std::process::id())
        else {
            return Ok(());
        };
        // To hang up takes locks that the thread may have held.
        std::mem::forget(worker);
        Err(Error::InvalidInput(
            "an ask/tell solve cannot go on after `fork`: begin a new one in this process".into(),
        ))
    }
}

impl<T: Scalar> Drop for AskTell<T> {
    fn drop(&mut self) {
        let _ = self.check_process();
        drop(self.worker.take().map(Worker::join));
    }
}
