//! The number types in which vectors are stored.

use std::fmt::{Debug, Display, LowerExp};
use std::iter::Sum;

use num_traits::{Float, NumAssign};

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// `f32` or `f64`.
///
/// Vectors are stored in this type. Sums, step lengths and other single numbers are always `f64`:
/// that costs no memory traffic, and keeps an `f32` solve from overflowing in a dot product.
pub trait Scalar:
    sealed::Sealed
    + Float
    + NumAssign
    + Sum
    + Default
    + Debug
    + Display
    + LowerExp
    + Send
    + Sync
    + 'static
{
    /// The distance from 1 to the next larger number.
    const EPSILON: f64;

    /// The number of this type nearest to `value`.
    fn narrow(value: f64) -> Self;

    /// The same number as an `f64`.
    fn widen(self) -> f64;
}

impl Scalar for f64 {
    const EPSILON: f64 = f64::EPSILON;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }
}

impl Scalar for f32 {
    const EPSILON: f64 = f32::EPSILON as f64;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        f64::from(self)
    }
}
