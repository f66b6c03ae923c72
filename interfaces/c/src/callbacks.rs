//! The host's function pointers, and the calls to them.

use std::ffi::c_void;
use std::rc::Rc;

use exapen::ask_tell::{Call, Function};
use exapen::internal::as_host;
use exapen::{CallbackError, CallbackResult, Communicator, Control, Error, Kernels, Reduction};

use crate::arguments::count;
use crate::errors::{EXAPEN_ANSWER_CHECKPOINT, answer, invalid};
use crate::report::exapen_report;
use crate::request::{exapen_request, reduction_kind};

/// Announces a point.
pub type exapen_point_fn = Option<unsafe extern "C" fn(context: *mut c_void, x: *const f64) -> i32>;
/// A function of one vector. Where its value is a number, `out` has length 1.
pub type exapen_map_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, x: *const f64, out: *mut f64) -> i32>;
/// A function of two vectors.
pub type exapen_product_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, x: *const f64, v: *const f64, out: *mut f64) -> i32,
>;
/// The Hessian of L at (x, y), times v.
pub type exapen_hessian_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        x: *const f64,
        y: *const f64,
        v: *const f64,
        out: *mut f64,
    ) -> i32,
>;
/// Announces J(x) and the diagonals d (length n) and e (length m) to a preconditioner.
pub type exapen_update_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, x: *const f64, d: *const f64, e: *const f64) -> i32,
>;
/// Sees the start and every iteration.
pub type exapen_observer_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, progress: *const exapen_report) -> i32>;
/// Answers a request of any kind.
pub type exapen_handler_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, request: *const exapen_request) -> i32>;
/// Replaces each value by its sum (`kind` is EXAPEN_REQUEST_ALL_REDUCE_SUM) or its maximum over all
/// processes. Every process must receive the same bits.
pub type exapen_all_reduce_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, values: *mut f64, length: i64, kind: i32) -> i32,
>;

#[derive(Clone, Copy)]
pub(crate) enum Callback {
    Point(exapen_point_fn),
    Map(exapen_map_fn),
    Product(exapen_product_fn),
    Hessian(exapen_hessian_fn),
    Update(exapen_update_fn),
}

/// A problem's callbacks.
pub(crate) struct Callbacks {
    pub context: *mut c_void,
    pub functions: [Callback; Function::MetricSolve as usize + 1],
    pub observer: exapen_observer_fn,
    pub handler: (exapen_handler_fn, *mut c_void),
}

impl Callbacks {
    pub fn new(context: *mut c_void) -> Self {
        let functions = std::array::from_fn(|_| Callback::Map(None));
        Self { context, functions, observer: None, handler: (None, std::ptr::null_mut()) }
    }

    /// Answers `call` by its own callback, or else by the handler. Progress is shown in `report`.
    pub fn answer(&self, mut call: Call<'_, f64>, report: &exapen_report) -> CallbackResult {
        let request = exapen_request::new(&mut call, report);
        let (context, [x, second, third]) = (self.context, request.inputs.map(|input| input.0));
        let (out, (handler, handler_context)) = (request.output.0, self.handler);
        // SAFETY: the host gave these functions for these calls, and the arrays, which `call`
        // borrows, have the lengths that the header promises.
        let code = as_host(|| unsafe {
            let own = match &call {
                Call::Function(function, ..) => match self.functions[*function as usize] {
                    Callback::Point(f) => f.map(|f| f(context, x)),
                    Callback::Map(f) => f.map(|f| f(context, x, out)),
                    Callback::Product(f) => f.map(|f| f(context, x, second, out)),
                    Callback::Hessian(f) => f.map(|f| f(context, x, second, third, out)),
                    Callback::Update(f) => f.map(|f| f(context, x, second, third)),
                },
                _ => self.observer.map(|f| f(context, report)),
            };
            own.or_else(|| handler.map(|f| f(handler_context, &request)))
        });
        conclude(Some(call), code.ok_or(CallbackError::Unsupported)?)
    }
}

/// Calls a function that the host gave for vectors of these lengths.
pub(crate) unsafe fn call_map(
    map: exapen_map_fn,
    context: *mut c_void,
    v: &[f64],
    out: &mut [f64],
) -> CallbackResult {
    let map = map.ok_or(CallbackError::Unsupported)?;
    // SAFETY: by the caller's promise.
    answer(as_host(|| unsafe { map(context, v.as_ptr(), out.as_mut_ptr()) }))
}

/// The meaning of `code` as the answer to `call`.
pub(crate) fn conclude(call: Option<Call<'_, f64>>, code: i32) -> CallbackResult {
    let (Some(Call::Progress(_, control)), EXAPEN_ANSWER_CHECKPOINT) = (call, code) else {
        return answer(code);
    };
    *control = Control::Checkpoint;
    Ok(())
}

/// The processes of a distributed solve.
pub(crate) struct Ranks {
    pub rank: usize,
    pub size: usize,
    pub all_reduce: exapen_all_reduce_fn,
    context: *mut c_void,
}

impl Ranks {
    pub fn new(
        rank: i64,
        size: i64,
        all_reduce: exapen_all_reduce_fn,
        context: *mut c_void,
    ) -> Result<Rc<Self>, Error> {
        let (rank, size) = (count("the rank", rank)?, count("the number of processes", size)?);
        if rank >= size {
            return Err(invalid(format!("rank {rank} is not among {size} processes")));
        }
        Ok(Rc::new(Self { rank, size, all_reduce, context }))
    }

    /// `kernels`, spread over the processes if there are any.
    pub fn spread(ranks: Option<&Rc<Self>>, kernels: Kernels) -> Kernels {
        match ranks {
            Some(ranks) => kernels.distributed(ranks.clone()),
            None => kernels,
        }
    }
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        let all_reduce = self.all_reduce.ok_or(CallbackError::Unsupported)?;
        // SAFETY: the host gave this function for this call.
        answer(as_host(|| unsafe {
            all_reduce(
                self.context,
                values.as_mut_ptr(),
                values.len() as i64,
                reduction_kind(reduction),
            )
        }))
    }
}

/// The arguments of a collective call, if they are right on every process. A process that left
/// with its own error would have the others wait for it forever.
pub(crate) fn agreed<V>(kernels: &Kernels, arguments: Result<V, Error>) -> Result<V, Error> {
    let mut value = None;
    kernels.agree(arguments.map(|arguments| value = Some(arguments)))?;
    value.ok_or(Error::OtherRank)
}
