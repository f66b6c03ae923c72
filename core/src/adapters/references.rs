//! A mutable reference or a box serves wherever its content does.

use crate::{
    CallbackResult, Kernels, Operator, Pattern, Preconditioner, Problem, Regularizer, Scalar,
};

/// Implements a trait for `&mut P` and `Box<P>` by passing on each of the listed methods.
macro_rules! forward {
    ($name:ident, $readers:tt, $writers:tt) => {
        forward!($name for &mut P, $readers, $writers);
        forward!($name for Box<P>, $readers, $writers);
    };
    (
        $name:ident for $holder:ty,
        { $($reader:ident() -> $read:ty;)* },
        { $($writer:ident($($argument:ident: $kind:ty),*) -> $written:ty;)* }
    ) => {
        impl<T: Scalar, P: $name<T> + ?Sized> $name<T> for $holder {
            $(fn $reader(&self) -> $read {
                (**self).$reader()
            })*
            $(fn $writer(&mut self, $($argument: $kind),*) -> $written {
                (**self).$writer($($argument),*)
            })*
        }
    };
}

forward!(Problem, {
    variable_count() -> usize;
    constraint_count() -> usize;
    variable_bounds() -> Option<(&[T], &[T])>;
    constraint_bounds() -> Option<(&[T], &[T])>;
    variable_weights() -> Option<&[T]>;
    constraint_weights() -> Option<&[T]>;
    variable_scales() -> Option<&[T]>;
    constraint_scales() -> Option<&[T]>;
    objective_scale() -> Option<f64>;
    states() -> Option<&[usize]>;
    state_equations() -> Option<&[usize]>;
    is_jacobian_pattern_inferred() -> bool;
}, {
    objective(x: &[T]) -> CallbackResult<T>;
    constraints(x: &[T], c: &mut [T]) -> CallbackResult;
    gradient(x: &[T], gradient: &mut [T]) -> CallbackResult;
    jacobian_product(x: &[T], v: &[T], out: &mut [T]) -> CallbackResult;
    jacobian_transpose_product(x: &[T], w: &[T], out: &mut [T]) -> CallbackResult;
    linearize(x: &[T]) -> CallbackResult;
    hessian_product(x: &[T], y: &[T], v: &[T], out: &mut [T]) -> CallbackResult;
    state_solve(x: &[T], r: &[T], out: &mut [T]) -> CallbackResult;
    adjoint_solve(x: &[T], r: &[T], out: &mut [T]) -> CallbackResult;
    metric_product(v: &[T], out: &mut [T]) -> CallbackResult;
    metric_solve(g: &[T], out: &mut [T]) -> CallbackResult;
    preconditioner() -> Option<&mut dyn Preconditioner<T>>;
    regularizer() -> Option<&mut dyn Regularizer<T>>;
    jacobian_pattern() -> Option<&Pattern>;
    jacobian_values(x: &[T], values: &mut [T]) -> CallbackResult;
    hessian_pattern() -> Option<&Pattern>;
    hessian_values(x: &[T], y: &[T], values: &mut [T]) -> CallbackResult;
});

forward!(Operator, {
    rows() -> usize;
    columns() -> usize;
}, {
    apply(v: &[T], out: &mut [T]) -> CallbackResult;
    apply_transpose(w: &[T], out: &mut [T]) -> CallbackResult;
    apply_with_curvature(kernels: &Kernels, v: &[T], out: &mut [T]) -> CallbackResult<Option<f64>>;
});

forward!(Preconditioner, {}, {
    update(x: &[T], d: &[T], e: &[T]) -> CallbackResult;
    apply(r: &[T], out: &mut [T]) -> CallbackResult;
});
