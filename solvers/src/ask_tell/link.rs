//! The solving thread's end of the channels. One parcel of buffers travels back and forth.

use std::cell::Cell;

use crossbeam_channel::{Receiver, Sender};
use exapen_core::{CallbackError, CallbackResult, Communicator, Reduction, Scalar};

use super::{Call, Function};
use crate::{Control, Progress};

/// A copy of a [`Call`] that owns its vectors.
pub(super) struct Parcel<T: Scalar> {
    topic: Topic<T>,
    buffers: Buffers<T>,
}

enum Topic<T: Scalar> {
    Function(Function),
    /// Its vectors are the first two inputs.
    Progress(Progress<'static, T>, Control),
    AllReduce(Reduction),
}

#[derive(Default)]
struct Buffers<T> {
    inputs: [Vec<T>; 3],
    out: Vec<T>,
    reduced: Vec<f64>,
}

pub(super) type Answer<T> = (Parcel<T>, CallbackResult);

impl<T: Scalar> Parcel<T> {
    fn pack(call: &Call<'_, T>, mut buffers: Buffers<T>) -> Self {
        let mut load = |inputs: &[&[T]]| {
            buffers.inputs.iter_mut().zip(inputs).for_each(|(to, &from)| from.clone_into(to));
        };
        let topic = match call {
            Call::Function(function, inputs, out) => {
                load(inputs);
                // An entry that the host forgets is an error, not the answer to an older request.
                buffers.out.clear();
                buffers.out.resize(out.len(), T::nan());
                Topic::Function(*function)
            }
            Call::Progress(progress, control) => {
                load(&[progress.x, progress.multipliers]);
                Topic::Progress(Progress { x: &[], multipliers: &[], ..*progress }, **control)
            }
            Call::AllReduce(values, reduction) => {
                (**values).clone_into(&mut buffers.reduced);
                Topic::AllReduce(*reduction)
            }
        };
        Self { topic, buffers }
    }

    pub fn call(&mut self) -> Call<'_, T> {
        let Buffers { inputs: [first, second, third], out, reduced } = &mut self.buffers;
        match &mut self.topic {
            Topic::Function(function) => Call::Function(*function, [first, second, third], out),
            Topic::Progress(progress, control) => {
                Call::Progress(Progress { x: first, multipliers: second, ..*progress }, control)
            }
            Topic::AllReduce(reduction) => Call::AllReduce(reduced, *reduction),
        }
    }

    fn unpack(&self, call: Call<'_, T>) {
        match (call, &self.topic) {
            (Call::Function(_, _, out), _) => out.copy_from_slice(&self.buffers.out),
            (Call::AllReduce(values, _), _) => values.copy_from_slice(&self.buffers.reduced),
            (Call::Progress(_, control), Topic::Progress(_, told)) => *control = *told,
            (Call::Progress(..), _) => unreachable!("a parcel keeps its topic"),
        }
    }
}

pub(super) struct Link<T: Scalar> {
    requests: Sender<Parcel<T>>,
    answers: Receiver<Answer<T>>,
    spare: Cell<Buffers<T>>,
    /// This process's rank, and the number of processes.
    place: (usize, usize),
}

impl<T: Scalar> Link<T> {
    pub fn new(
        requests: Sender<Parcel<T>>,
        answers: Receiver<Answer<T>>,
        place: (usize, usize),
    ) -> Self {
        Self { requests, answers, spare: Cell::default(), place }
    }

    /// Has the host answer `call`. Once the host has hung up, every call fails at once.
    pub fn relay(&self, call: Call<'_, T>) -> CallbackResult {
        let abandoned = || CallbackError::from("the solve was abandoned");
        self.requests.send(Parcel::pack(&call, self.spare.take())).map_err(|_| abandoned())?;
        let (parcel, result) = self.answers.recv().map_err(|_| abandoned())?;
        if result.is_ok() {
            parcel.unpack(call);
        }
        self.spare.set(parcel.buffers);
        result
    }
}

impl<T: Scalar> Communicator for Link<T> {
    fn rank(&self) -> usize {
        self.place.0
    }

    fn size(&self) -> usize {
        self.place.1
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        self.relay(Call::AllReduce(values, reduction))
    }
}
