//! What a solve is asked for, and what it returns.

use exapen_core::internal::reset;
use exapen_core::{Kernels, Scalar};

/// Each Krylov solve reduces its residual by at least this factor.
const FORCING: f64 = 1e-2;

/// The share of the tolerance below which a violation is not worth a Krylov iteration.
pub(crate) const NEGLIGIBLE: f64 = 0.1;

/// An E, as a share of violation over penalty, that changes no step but keeps the system solvable
/// when J lacks rank.
pub(crate) fn least_compliance<T: Scalar>() -> f64 {
    // ε^0.6. The compiler rounds `powf` in two ways, depending on what it inlines.
    (0.6 * T::EPSILON.log2()).exp2()
}

/// The right-hand sides `top` and `bottom`. `None` stands for zeros.
pub(crate) type Sides<'a, T> = (Option<&'a [T]>, &'a [T]);

/// A solution, and its products with J, which a solve yields for free.
#[derive(Default)]
pub(crate) struct Step<T> {
    pub s: Vec<T>,
    pub dy: Vec<T>,
    /// J·s. The entries of dropped rows are not meaningful.
    pub js: Vec<T>,
    /// Jᵀ·dy.
    pub jt_dy: Vec<T>,
}

impl<T: Scalar> Step<T> {
    pub fn resize(&mut self, (n, m): (usize, usize)) {
        [&mut self.s, &mut self.jt_dy].into_iter().for_each(|v| reset(v, n));
        [&mut self.dy, &mut self.js].into_iter().for_each(|v| reset(v, m));
    }

    pub fn clear(&mut self, kernels: &Kernels) {
        kernels.map([&mut self.s, &mut self.jt_dy], [], |_, []| [0.0; 2]);
        kernels.map([&mut self.dy, &mut self.js], [], |_, []| [0.0; 2]);
    }

    /// Adds `length` times another step.
    pub fn add(&mut self, kernels: &Kernels, length: f64, other: &Self) {
        let add = |[a, b]: [f64; 2], [da, db]: [f64; 2]| [a + length * da, b + length * db];
        kernels.map([&mut self.s, &mut self.jt_dy], [&other.s, &other.jt_dy], add);
        kernels.map([&mut self.dy, &mut self.js], [&other.dy, &other.js], add);
    }
}

/// How well to solve. It bounds ρ, the weighted norm of the residual J·s − E·dy + bottom.
///
/// Where a fresh, complete factor makes accuracy cheap, a solve goes to near rounding level.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    /// ρ falls by this factor, and so does the residual of the first equation.
    pub relative: f64,
    /// A ρ below this needs no more iterations.
    pub enough: f64,
    /// What a unit of ρ costs the merit function. That cost stays below half of |sᵀQs| plus
    /// `allowance`, so that the residual cannot spoil the step.
    pub price: f64,
    pub allowance: f64,
    /// CG gives up when ‖dy‖, in the inverse row weights, passes this.
    pub multiplier_limit: f64,
    /// A step that lowers the model will do, if its minimizer is too costly or does not exist.
    pub truncatable: bool,
    /// The caller has another way, so a system that defeats a factor is not tried without it.
    pub tentative: bool,
}

impl Accuracy {
    /// For a solve that need only be roughly right.
    pub const ROUGH: Self = Self {
        relative: FORCING,
        enough: 0.0,
        price: 0.0,
        allowance: 0.0,
        multiplier_limit: f64::INFINITY,
        truncatable: true,
        tentative: false,
    };

    /// Only a relative reduction.
    pub fn relative(relative: f64) -> Self {
        Self { relative, truncatable: false, ..Self::ROUGH }
    }

    /// For a step from a point with this `violation`, a unit of which costs `price`.
    pub fn for_step(price: f64, violation: f64, negligible: f64) -> Self {
        let allowance = price * violation.max(negligible);
        Self { enough: negligible, price, allowance, ..Self::ROUGH }
    }

    /// The largest ρ that a step of this energy can bear.
    pub(super) fn bearable(&self, energy: f64) -> f64 {
        if self.price > 0.0 {
            0.5 * (energy.abs() + self.allowance) / self.price
        } else {
            f64::INFINITY
        }
    }
}

/// Evidence that a model has no minimizer, so that its shift must be raised.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Nonconvex {
    /// B's lowest eigenvalue in the metric.
    Eigenvalue(f64),
    /// The model's curvature along one direction, per unit of its squared length and without the
    /// shift. Other directions may have less.
    Direction(f64),
    /// No number is known, as from a factor's inertia or a step that is no descent.
    Unmeasured,
}

/// A value that exists only if the model is convex enough.
pub(crate) type IfConvex<V> = Result<V, Nonconvex>;

/// The verdict on Q + JᵀE⁻¹J, which for E = 0 is Q on the null space of J.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Curvature {
    /// It is positive definite: by its inertia, or in all the directions that CG needed to converge.
    Convex,
    Negative(Nonconvex),
    #[default]
    Unknown,
}

impl Curvature {
    /// Whether a step of this `energy` heads for a saddle point. Negative energy is harmless if the
    /// penalty's fall, the `relief`, outweighs it, or if the model is convex and the step
    /// `restores` feasibility: it then lies outside J's null space.
    pub fn condemns(self, energy: f64, relief: f64, restores: bool) -> bool {
        -energy > relief.max(0.0) && !(restores && self == Self::Convex)
    }
}

/// What a solve achieved.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Solved {
    /// The step is usable: it meets the second equation, and lowers the model. If not, the system
    /// is probably singular and incompatible, or the curvature is negative.
    pub reliable: bool,
    /// sᵀQs.
    pub energy: f64,
    pub curvature: Curvature,
}

impl Solved {
    /// The numbers have left the range of floating point, as they do when a run diverges.
    pub(super) const OVERFLOW: Self =
        Self { reliable: false, energy: f64::NAN, curvature: Curvature::Unknown };

    pub(super) fn nonconvex(evidence: Nonconvex) -> Self {
        Self { curvature: Curvature::Negative(evidence), ..Self::OVERFLOW }
    }

    /// Fails if negative curvature has left the solve without a usable step.
    pub fn if_convex(self) -> IfConvex<Self> {
        match self.curvature {
            Curvature::Negative(evidence) if !self.reliable => Err(evidence),
            _ => Ok(self),
        }
    }
}
