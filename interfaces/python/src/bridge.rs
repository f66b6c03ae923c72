//! Arrays, calls and errors on their way between Rust and Python.

use exapen::internal::{as_host, as_library};
use exapen::{CallbackError, CallbackResult, Communicator, Error, Pattern, Reduction};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyTuple;

mod raised {
    pyo3::import_exception!(exapen._errors, Error);
    pyo3::import_exception!(exapen._errors, InvalidInput);
    pyo3::import_exception!(exapen._errors, EvaluationError);
    pyo3::import_exception!(exapen._errors, CheckpointError);
    pyo3::import_exception!(exapen._errors, OtherRankError);
    pyo3::import_exception!(exapen._errors, Undefined);
    pyo3::import_exception!(exapen._errors, Stop);
}

/// Runs the solver's `work` without the interpreter, and with the default floating-point settings.
pub fn detach<V: Send>(py: Python<'_>, work: impl FnOnce() -> V + Send) -> V {
    py.detach(|| as_library(work))
}

/// Runs Python from within [`detach`], with the host's floating-point settings.
pub fn attach<V>(work: impl FnOnce(Python<'_>) -> V) -> V {
    as_host(|| Python::attach(work))
}

/// The exception for `error`. One that a callback raised comes back as the same object.
pub fn exception(error: Error) -> PyErr {
    let text = error.to_string();
    match error {
        Error::Callback { source, .. } => {
            source.downcast::<PyErr>().map_or_else(|_| raised::Error::new_err(text), |own| *own)
        }
        Error::InvalidInput(_) => raised::InvalidInput::new_err(text),
        Error::Undefined { .. } => raised::EvaluationError::new_err(text),
        Error::Checkpoint(_) => raised::CheckpointError::new_err(text),
        Error::OtherRank => raised::OtherRankError::new_err(text),
        _ => raised::Error::new_err(text),
    }
}

/// A new NumPy array with a copy of `values`, so that Python may keep it or change it.
pub fn array<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyAny>> {
    static EMPTY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let array = EMPTY.import(py, "numpy", "empty")?.call1((values.len(),))?;
    PyBuffer::get(&array)?.copy_from_slice(py, values)?;
    Ok(array)
}

/// A copy of an array of `float64`.
pub struct Vector(pub Vec<f64>);

impl<'py> FromPyObject<'_, 'py> for Vector {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        PyBuffer::get(&array)?.to_vec(array.py()).map(Self)
    }
}

impl std::ops::Deref for Vector {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

/// A copy of an array of `uint64`.
pub struct Indices(pub Vec<usize>);

impl<'py> FromPyObject<'_, 'py> for Indices {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let wide = PyBuffer::<u64>::get(&array)?.to_vec(array.py())?;
        Ok(Self(wide.into_iter().map(usize::try_from).collect::<Result<_, _>>()?))
    }
}

/// A pattern from its number of columns, the starts of its rows, and their columns.
pub struct CompressedRows(pub Pattern);

impl<'py> FromPyObject<'_, 'py> for CompressedRows {
    type Error = PyErr;

    fn extract(parts: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (columns, starts, indices): (usize, Indices, Indices) = parts.extract()?;
        Pattern::from_rows(columns, starts.0, indices.0).map(Self).map_err(exception)
    }
}

/// A Python function of arrays.
#[derive(FromPyObject)]
pub struct Callback(Py<PyAny>);

impl Callback {
    /// Calls it for its effect.
    pub fn notify(&self, inputs: &[&[f64]]) -> CallbackResult {
        self.call(inputs, |_| Ok(()))
    }

    pub fn number(&self, inputs: &[&[f64]]) -> CallbackResult<f64> {
        self.call(inputs, |value| value.extract())
    }

    /// Copies the array that it returns into `out`.
    pub fn fill(&self, inputs: &[&[f64]], out: &mut [f64]) -> CallbackResult {
        self.call(inputs, |value| PyBuffer::get(&value)?.copy_to_slice(value.py(), out))
    }

    /// The same for a function that returns None if it has nothing to offer at this point.
    pub fn fill_or_decline(&self, inputs: &[&[f64]], out: &mut [f64]) -> CallbackResult {
        let filled = self.call(inputs, |value| {
            let copy = || PyBuffer::get(&value)?.copy_to_slice(value.py(), out);
            (!value.is_none()).then(copy).transpose()
        });
        filled?.ok_or(CallbackError::Unsupported)
    }

    /// Calls it, and has `read` convert what it returns.
    pub fn call<V>(
        &self,
        inputs: &[&[f64]],
        read: impl FnOnce(Bound<'_, PyAny>) -> PyResult<V>,
    ) -> CallbackResult<V> {
        attach(|py| {
            let arrays: PyResult<Vec<_>> = inputs.iter().map(|input| array(py, input)).collect();
            let value = arrays.and_then(|arrays| self.0.bind(py).call1(PyTuple::new(py, arrays)?));
            value.and_then(read).map_err(|error| callback_error(py, error))
        })
    }
}

/// What an exception from a callback means to the solver.
pub fn callback_error(py: Python<'_>, error: PyErr) -> CallbackError {
    if error.is_instance_of::<raised::Undefined>(py) {
        CallbackError::Undefined
    } else if error.is_instance_of::<raised::Stop>(py) {
        CallbackError::Stop
    } else {
        error.into()
    }
}

/// [`Callback::fill`] for a callback that need not exist.
pub fn fill_if_offered(
    callback: &Option<Callback>,
    inputs: &[&[f64]],
    out: &mut [f64],
) -> CallbackResult {
    callback.as_ref().ok_or(CallbackError::Unsupported)?.fill(inputs, out)
}

/// The processes of a distributed solve.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Ranks {
    rank: usize,
    size: usize,
    sum: Callback,
    max: Callback,
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        let own = values.to_vec();
        match reduction {
            Reduction::Sum => self.sum.fill(&[&own], values),
            Reduction::Max => self.max.fill(&[&own], values),
        }
    }
}
