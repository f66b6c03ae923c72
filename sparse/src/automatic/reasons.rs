//! The report's words for what is in use, and why.

use crate::choice::Dropped;
use crate::multigrid::Unsuited;

pub const DENSE: &str =
    "automatic: a diagonal, since J was not recovered within the budget of products";
pub const HEAVY: &str = "automatic: a diagonal, since J's entries do not fit in the memory cap";
pub const FILL: &str =
    "automatic: a diagonal, since any factor would pass the cap on memory or work";
pub const INCOMPLETE: &str =
    "automatic: an incomplete factor, since a complete one would pass the cap on memory or work";
pub const MULTIGRID: &str = "automatic: algebraic multigrid";
pub const NOT_FINITE: &str =
    "automatic: a diagonal, since the matrix has entries that are not finite";
pub const UNREAD: &str = "automatic: a diagonal, since J has not been read";
pub const NO_HESSIAN: &str =
    "automatic: no factor, since the Hessian was not recovered within the limits";

/// A complete and an incomplete factor, in place of multigrid.
pub fn in_place_of_multigrid(dropped: Dropped) -> [&'static str; 2] {
    macro_rules! instead {
    ($reason:literal) => {
        [
            concat!("automatic: a complete factor, since multigrid ", $reason),
            concat!("automatic: an incomplete factor, since a complete one would pass the cap on memory or work, and multigrid ", $reason),
        ]
    };
}
    match dropped {
        Dropped::Unsuited(Unsuited::Diverges) => instead!("did not contract"),
        Dropped::Unsuited(Unsuited::Crowded) => instead!("would fill in"),
        Dropped::Unsuited(Unsuited::Memory) => instead!("would pass the cap on memory"),
        Dropped::Slow => instead!("took too many iterations"),
    }
}
