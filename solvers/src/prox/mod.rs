//! The proximal operator of τ‖A·u + b‖, without a factorization of A.

mod secular;

pub(crate) use secular::{Root, Search, Secular, Subproblem};
