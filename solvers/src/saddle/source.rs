//! Shows the problem to the automatic preconditioner, which works in `f64`.

use std::cell::RefMut;

use exapen_core::internal::reset;
use exapen_core::{Error, Pattern, Scalar};
use exapen_sparse::Source;

use crate::Preconditioning;
use crate::model::{Context, Evaluator, Iterate};

pub(super) struct ProblemSource<'c, 'a, T: Scalar> {
    calls: RefMut<'c, Evaluator<'a, T>>,
    at: &'c Iterate<T>,
    /// Patterns and values that the problem offers are used.
    trusts_offers: bool,
    buffers: &'c mut [Vec<T>; 2],
}

impl<'c, 'a, T: Scalar> ProblemSource<'c, 'a, T> {
    pub fn new(cx: &'c Context<'a, T>, buffers: &'c mut [Vec<T>; 2]) -> Self {
        let trusts_offers = cx.options.preconditioner != Preconditioning::Probe;
        Self { calls: cx.calls(), at: &cx.model.at, trusts_offers, buffers }
    }

    /// Calls `f` on copies of `input` and `output` in the problem's own number type.
    fn convert<V>(
        &mut self,
        input: &[f64],
        output: &mut [f64],
        f: impl FnOnce(&mut Evaluator<'a, T>, &Iterate<T>, &[T], &mut [T]) -> Result<V, Error>,
    ) -> Result<V, Error> {
        let [from, to] = &mut *self.buffers;
        from.clear();
        from.extend(input.iter().map(|&value| T::narrow(value)));
        reset(to, output.len());
        let result = f(&mut self.calls, self.at, from, to)?;
        output.iter_mut().zip(&*to).for_each(|(out, value)| *out = value.widen());
        Ok(result)
    }
}

impl<T: Scalar> Source for ProblemSource<'_, '_, T> {
    fn jacobian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.convert(v, out, |calls, at, v, out| calls.jacobian(&at.x, v, out))
    }

    fn jacobian_transpose_product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.convert(w, out, |calls, at, w, out| calls.jacobian_transpose(&at.x, w, out))
    }

    fn hessian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.convert(v, out, |calls, at, v, out| {
            calls.hessian(&at.x, &at.multipliers, v, out).map(drop)
        })
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        if self.trusts_offers { self.calls.offers().jacobian_pattern() } else { None }
    }

    fn jacobian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        Ok(self.trusts_offers
            && self.convert(&[], values, |calls, at, _, out| calls.jacobian_values(&at.x, out))?)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        if self.trusts_offers { self.calls.offers().hessian_pattern() } else { None }
    }

    fn hessian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        Ok(self.trusts_offers
            && self.convert(&[], values, |calls, at, _, out| {
                calls.hessian_values(&at.x, &at.multipliers, out)
            })?)
    }
}
