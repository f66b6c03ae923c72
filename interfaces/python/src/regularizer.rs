//! Regularizers: the ready-made ones, which never call Python, and the user's own.

use exapen::internal::as_library;
use exapen::{BoxIndicator, CallbackResult, ElasticNet, Error, GroupNorm, L1Norm, Regularizer};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::bridge::{Callback, Vector, array, exception, fill_if_offered};

pub struct AnyRegularizer(pub Box<dyn Regularizer + Send>);

impl<'py> FromPyObject<'_, 'py> for AnyRegularizer {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match object.cast::<ReadyRegularizer>() {
            Ok(ready) => Ok((ready.get().copy)()),
            Err(_) => Ok(Self(Box::new(object.extract::<PythonRegularizer>()?))),
        }
    }
}

/// A regularizer from `l1_norm`, `elastic_net`, `group_norm` or `box_indicator`.
#[pyclass(frozen, module = "exapen")]
pub struct ReadyRegularizer {
    /// Each solve has its own copy, so that solves can share this object.
    copy: Box<dyn Fn() -> AnyRegularizer + Send + Sync>,
    /// The package's function that makes it again, and the arguments.
    maker: &'static str,
    arguments: Py<PyTuple>,
}

#[pymethods]
impl ReadyRegularizer {
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Py<PyTuple>)> {
        Ok((py.import("exapen")?.getattr(self.maker)?, self.arguments.clone_ref(py)))
    }
}

fn ready<R>(
    maker: &'static str,
    arguments: Bound<'_, PyTuple>,
    make: impl FnOnce() -> Result<R, Error>,
) -> PyResult<ReadyRegularizer>
where
    R: Regularizer + Clone + Send + Sync + 'static,
{
    let made = as_library(make).map_err(exception)?;
    let copy = Box::new(move || AnyRegularizer(Box::new(made.clone())));
    Ok(ReadyRegularizer { copy, maker, arguments: arguments.unbind() })
}

#[derive(FromPyObject)]
pub enum Weights {
    Each(Vec<(usize, f64)>),
    All(f64),
}

#[pyfunction]
pub fn l1_norm(py: Python<'_>, weights: Weights) -> PyResult<ReadyRegularizer> {
    match weights {
        Weights::Each(weights) => {
            let (on, each): (Vec<_>, Vec<_>) = weights.iter().copied().unzip();
            ready("l1_norm", (array(py, &each)?, on).into_pyobject(py)?, || {
                L1Norm::weighted(weights)
            })
        }
        Weights::All(weight) => {
            ready("l1_norm", (weight,).into_pyobject(py)?, || L1Norm::new(weight))
        }
    }
}

#[pyfunction]
pub fn elastic_net(
    py: Python<'_>,
    l1: f64,
    l2: f64,
    indices: Option<Vec<usize>>,
) -> PyResult<ReadyRegularizer> {
    let arguments = (l1, l2, &indices).into_pyobject(py)?;
    let make = || indices.map_or_else(|| ElasticNet::new(l1, l2), |on| ElasticNet::on(on, l1, l2));
    ready("elastic_net", arguments, make)
}

#[pyfunction]
pub fn group_norm(py: Python<'_>, groups: Vec<(Vec<usize>, f64)>) -> PyResult<ReadyRegularizer> {
    ready("group_norm", (&groups,).into_pyobject(py)?, || GroupNorm::new(groups))
}

#[pyfunction]
pub fn box_indicator(py: Python<'_>, lower: Vector, upper: Vector) -> PyResult<ReadyRegularizer> {
    let arguments = (array(py, &lower)?, array(py, &upper)?).into_pyobject(py)?;
    ready("box_indicator", arguments, || BoxIndicator::new(lower.0, upper.0))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct PythonRegularizer {
    value: Callback,
    prox: Callback,
    prox_derivative: Option<Callback>,
    separable: bool,
}

impl Regularizer for PythonRegularizer {
    fn value(&mut self, x: &[f64]) -> CallbackResult<f64> {
        self.value.number(&[x])
    }

    fn prox(&mut self, v: &[f64], steps: &[f64], out: &mut [f64]) -> CallbackResult {
        self.prox.fill(&[v, steps], out)
    }

    fn prox_derivative(&mut self, v: &[f64], steps: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.prox_derivative, &[v, steps], out)
    }

    fn is_separable(&self) -> bool {
        self.separable
    }
}
