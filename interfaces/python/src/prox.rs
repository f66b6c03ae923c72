//! The proximal operator of a norm penalty, on its own.

use exapen::{Error, FnOperator, NormPenalty, Prox};
use pyo3::prelude::*;

use crate::bridge::{Callback, Vector, array, detach, exception};
use crate::preconditioner::Described;
use crate::solve::{Fields, Settings, fields, options};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Task {
    product: Callback,
    transpose_product: Callback,
    b: Vector,
    w: Vector,
    penalty: f64,
    step: f64,
    hessian: Option<Callback>,
    preconditioner: Option<Described>,
}

#[pyfunction]
pub fn prox(py: Python<'_>, task: Task, settings: Settings) -> Fields<'_> {
    let point = detach(py, || -> Result<_, Error> {
        let (n, m) = (task.w.len(), task.b.len());
        let map = |callback: Callback| move |v: &[f64], out: &mut [f64]| callback.fill(&[v], out);
        let mut a = FnOperator::new(m, n, map(task.product), map(task.transpose_product));
        let mut hessian = task.hessian.map(|b| FnOperator::symmetric(n, map(b)));
        let mut inverse = task.preconditioner.map(|own| own.build((n, m))).transpose()?;
        let mut term = NormPenalty::new(&mut a, &task.b, task.penalty);
        term = hessian.iter_mut().fold(term, |term, b| term.hessian(b));
        term = inverse.iter_mut().fold(term, |term, own| term.preconditioner(&mut **own));
        Prox::new(options(&settings)?)?.evaluate(term, task.step, &task.w).cloned()
    });
    let point = point.map_err(exception)?;
    fields!(
        py,
        u = array(py, &point.u)?,
        multipliers = array(py, &point.multipliers)?,
        alpha = point.alpha,
        converged = point.converged,
        products = point.products,
    )
}
