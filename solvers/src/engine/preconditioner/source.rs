//! Shows the problem to the automatic preconditioner, which works in `f64`.

use std::cell::RefMut;

use exapen_core::internal::reset;
use exapen_core::{Error, Pattern, Problem, Scalar};
use exapen_sparse::{Limits, Source};

use crate::Preconditioning;
use crate::engine::hessian::HessianModel;
use crate::model::{Context, Evaluator};

/// What the options let the automatic preconditioner spend.
pub(super) fn limits<T: Scalar>(cx: &Context<'_, T>, hessian_precision: f64) -> Limits {
    let ((n, m), options) = (cx.lengths(), cx.options);
    let megabytes = options.preconditioner_megabytes.unwrap_or(((n + m) >> 9).max(1 << 10));
    let (products, bytes) = (options.preconditioner_products, megabytes.saturating_mul(1 << 20));
    Limits { products, bytes, precision: cx.precision, hessian_precision }
}

/// Whether the patterns and values that the problem offers are used.
pub(super) fn trusts_offers<T: Scalar>(cx: &Context<'_, T>) -> bool {
    cx.options.preconditioner != Preconditioning::Probe
}

pub(super) struct ProblemSource<'c, 'a, T: Scalar> {
    cx: &'c Context<'a, T>,
    /// Needed only to read the Hessian.
    hessian: Option<&'c mut HessianModel<T>>,
    /// The problem, for as long as a pattern is borrowed from it.
    lent: Option<RefMut<'c, Evaluator<'a, T>>>,
    buffers: &'c mut [Vec<T>; 2],
    /// The variables of the ranks before this one.
    first_column: usize,
}

impl<'c, 'a, T: Scalar> ProblemSource<'c, 'a, T> {
    pub fn new(
        cx: &'c Context<'a, T>,
        hessian: Option<&'c mut HessianModel<T>>,
        (buffers, first_column): (&'c mut [Vec<T>; 2], usize),
    ) -> Self {
        Self { cx, hessian, lent: None, buffers, first_column }
    }

    fn offers(&mut self) -> Option<&mut dyn Problem<T>> {
        trusts_offers(self.cx).then(|| self.lent.get_or_insert_with(|| self.cx.calls()).offers())
    }

    /// Calls `f` on copies of `input` and `output` in the problem's own number type.
    fn convert<V>(
        &mut self,
        input: &[f64],
        output: &mut [f64],
        f: impl FnOnce(Option<&mut HessianModel<T>>, &[T], &mut [T]) -> Result<V, Error>,
    ) -> Result<V, Error> {
        self.lent = None;
        let [from, to] = &mut *self.buffers;
        from.clear();
        from.extend(input.iter().map(|&value| T::narrow(value)));
        reset(to, output.len());
        let result = f(self.hessian.as_deref_mut(), from, to)?;
        output.iter_mut().zip(&*to).for_each(|(out, value)| *out = value.widen());
        Ok(result)
    }
}

impl<T: Scalar> Source for ProblemSource<'_, '_, T> {
    fn jacobian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let cx = self.cx;
        self.convert(v, out, |_, v, out| cx.jacobian(v, out))
    }

    fn jacobian_transpose_product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let cx = self.cx;
        self.convert(w, out, |_, w, out| cx.jacobian_transpose(w, out))
    }

    fn hessian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let cx = self.cx;
        self.convert(v, out, |hessian, v, out| hessian.map_or(Ok(()), |b| b.product(cx, v, out)))
    }

    fn share(&self) -> Option<[usize; 2]> {
        (self.cx.kernels.ranks() > 1).then_some([self.first_column, self.cx.sizes[0]])
    }

    fn all_sum(&mut self, values: &mut [f64]) -> Result<(), Error> {
        self.cx.kernels.all_sum(values)
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        self.offers()?.jacobian_pattern()
    }

    fn jacobian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        let cx = self.cx;
        Ok(trusts_offers(self.cx)
            && self.convert(&[], values, |_, _, out| {
                cx.calls().jacobian_values(&cx.model.at.x, out)
            })?)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        self.offers()?.hessian_pattern()
    }

    fn hessian_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        let (cx, at) = (self.cx, &self.cx.model.at);
        let wanted = trusts_offers(self.cx) && self.hessian.as_ref().is_some_and(|b| b.is_exact());
        Ok(wanted
            && self.convert(&[], values, |_, _, out| {
                cx.calls().hessian_values(&at.x, &at.multipliers, out)
            })?)
    }
}
