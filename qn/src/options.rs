//! The choices that define an operator, and what became of a pair.

/// The update that each pair (s, y) applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Formula {
    /// Rank two. B stays positive definite.
    Bfgs,
    /// Symmetric rank one. B may be indefinite.
    Sr1,
}

/// How an update picks γ in B₀ = γ·W. Only a pair with sᵀy > 0 changes γ.
///
/// SR1 breaks down at two of these values: from `Secant` its update is undefined, and from
/// `Gradient` the result is singular. It takes γ a tenth below the one and a tenth above the
/// other, where the update of B₀ is positive definite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scaling {
    /// γ stays as it was set.
    Fixed,
    /// sᵀy / sᵀW·s, the default for BFGS.
    Secant,
    /// yᵀW⁻¹y / sᵀy, the default for SR1.
    Gradient,
    /// The geometric mean of those two.
    Geometric,
}

/// What an update did with its pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Update {
    /// It was used as given.
    Accepted,
    /// y was moved towards B·s until the pair had enough curvature.
    Damped,
    /// It was not used.
    Skipped,
}
