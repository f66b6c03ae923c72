//! All-reduces, and how an error on one process reaches the others.
//!
//! A process that fails cannot simply leave: the others would wait for it in their next halo
//! exchange or all-reduce. So its error is deferred, it keeps in step, and a flag that rides on
//! the next all-reduce ends the work on every process at once.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::Kernels;
use super::agreement::{self, Digest};
use crate::error::Interruption;
use crate::random::Random;
use crate::{CallbackError, CallbackResult, Communicator, Error, Reduction};

/// Outranks every [`Interruption`] when the processes agree on why they stop.
const FAILURE: f64 = 100.0;

pub(super) struct Group {
    pub(super) communicator: Rc<dyn Communicator>,
    pub(super) buffer: RefCell<Vec<f64>>,
    pub(super) deferred: Cell<Option<Error>>,
    pub(super) last_result: Cell<Option<Digest>>,
}

impl Group {
    fn reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<(), Error> {
        let deferred = self.deferred.take();
        let mut buffer = self.buffer.borrow_mut();
        buffer.clear();
        buffer.extend_from_slice(values);
        buffer.push(f64::from(deferred.is_some()));
        buffer.extend(agreement::terms(self.last_result.take(), reduction));
        self.send(&mut buffer, reduction)?;
        let (results, riders) = buffer.split_at(values.len());
        if riders[0].round() != 0.0 {
            return Err(self.agree(deferred)?);
        }
        if !agreement::is_unanimous(std::array::from_fn(|k| riders[1 + k]), reduction) {
            return Err(Error::InvalidInput(
                "`all_reduce` gave the ranks results that differ, if only in the last bit, so they \
                 cannot stay in step: reduce on one rank and broadcast, or choose another of \
                 MPI's algorithms"
                    .into(),
            ));
        }
        values.copy_from_slice(results);
        self.last_result.set(Some(agreement::digest(results)));
        Ok(())
    }

    /// The error with which this process ends, given that some process has one.
    fn agree(&self, own: Option<Error>) -> Result<Error, Error> {
        let mut code = [own.as_ref().map_or(0.0, severity)];
        self.send(&mut code, Reduction::Max)?;
        let interruption =
            Interruption::ALL.into_iter().find(|&kind| f64::from(kind as u8) == code[0]);
        Ok(match interruption {
            Some(kind) => Error::Interrupted(kind),
            None => own.filter(|error| severity(error) == FAILURE).unwrap_or(Error::OtherRank),
        })
    }

    fn send(&self, values: &mut [f64], reduction: Reduction) -> Result<(), Error> {
        self.communicator
            .all_reduce(values, reduction)
            .map_err(|error| error.into_error("all_reduce"))
    }
}

fn severity(error: &Error) -> f64 {
    match error {
        Error::Interrupted(kind) => f64::from(*kind as u8),
        _ => FAILURE,
    }
}

/// Collective operations for Exapen's own crates. No program may rely on these methods.
#[doc(hidden)]
impl Kernels {
    /// This process's number.
    pub fn rank(&self) -> usize {
        self.group.as_ref().map_or(0, |group| group.communicator.rank())
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.group.as_ref().map_or(1, |group| group.communicator.size())
    }

    /// Begins work in common, whatever these kernels did before on each process. Sums that round
    /// by the order of their terms expose an all-reduce that orders them by rank, before any branch
    /// depends on it.
    pub fn test_all_reduce(&self) -> Result<(), Error> {
        let Some(group) = self.group.as_ref().filter(|_| self.ranks() > 1) else { return Ok(()) };
        group.last_result.set(None);
        let mut random = Random::new(self.rank() as u64);
        self.all_sum(&mut [(); 16].map(|()| random.uniform(-1.0, 1.0).powi(3)))?;
        self.all_sum(&mut [])
    }

    /// Adds `values` over all processes.
    pub fn all_sum(&self, values: &mut [f64]) -> Result<(), Error> {
        self.group.as_ref().map_or(Ok(()), |group| group.reduce(values, Reduction::Sum))
    }

    /// Takes the largest of `values`, none of which is NaN, over all processes.
    pub fn all_max(&self, values: &mut [f64]) -> Result<(), Error> {
        self.group.as_ref().map_or(Ok(()), |group| group.reduce(values, Reduction::Max))
    }

    /// Whether `condition` holds on any process.
    pub fn any(&self, condition: bool) -> Result<bool, Error> {
        let mut flag = [f64::from(condition)];
        self.all_max(&mut flag).map(|()| flag[0] > 0.0)
    }

    /// Reports an error that only this process may have. Alone, it returns the error. Among
    /// others it returns `Ok`, and the next all-reduce fails on every process.
    pub fn defer(&self, error: Error) -> Result<(), Error> {
        let Some(group) = self.group.as_ref().filter(|_| self.ranks() > 1) else {
            return Err(error);
        };
        let earlier = group.deferred.take().filter(|earlier| severity(earlier) >= severity(&error));
        group.deferred.set(earlier.or(Some(error)));
        Ok(())
    }

    /// [`defer`](Self::defer) for the result of the callback of this name. A forwarded error is
    /// one that all processes already have, and is returned at once.
    pub fn guard<V: Default>(
        &self,
        callback: &'static str,
        result: CallbackResult<V>,
    ) -> Result<V, Error> {
        match result {
            Ok(value) => Ok(value),
            Err(CallbackError::Forward(error)) => Err(*error),
            Err(error) => self.defer(error.into_error(callback)).map(|()| V::default()),
        }
    }

    /// Fails on every process if `result`, or anything deferred, is an error on any.
    pub fn agree(&self, result: Result<(), Error>) -> Result<(), Error> {
        result.or_else(|error| self.defer(error))?;
        self.all_sum(&mut [])
    }
}
