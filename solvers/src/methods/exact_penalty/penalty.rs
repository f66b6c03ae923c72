//! τ, the weight of the violation. It must exceed ‖y‖, and every excess shortens the steps along
//! curved constraints, so it moves both ways.

use exapen_core::Scalar;
use exapen_core::internal::Archive;

use crate::methods::common::{PENALTIES, greatest_penalty};

/// τ is aimed at this multiple of ‖y‖, and raised when it is below the second.
const FITTING: f64 = 2.0;
const TOO_LOW: f64 = 1.5;

/// τ is lowered when it is above the first multiple of ‖y‖: to the second, but by at most the factor.
const TOO_HIGH: f64 = 10.0;
const LOWERED: f64 = 4.0;
const LARGEST_FALL: f64 = 100.0;

/// The credit at the start, when τ is a mere guess; after a step that the model predicted closely;
/// and after any other good step.
const FIRST_CREDIT: f64 = 1e7;
const CLOSE_CREDIT: f64 = 1e3;
const GOOD_CREDIT: f64 = 10.0;

/// A step that raises τ by more than this on credit is a gamble: it counts only if it succeeds outright.
const GAMBLE: f64 = 20.0;

/// How well the model predicted the last step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Prediction {
    Poor,
    Good,
    Close,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Penalty {
    pub value: f64,
    /// The factor by which the next step's multipliers may exceed τ, and raise it, before the
    /// linearized constraints give way. Raising τ is cheaper than solving the secular equation.
    credit: f64,
    range: [f64; 2],
}

impl Penalty {
    /// τ₀ = max(1, 2‖y‖), in the objective's units.
    pub fn new<T: Scalar>(norm: f64, unit: f64) -> Self {
        let range = [PENALTIES[0] * unit, greatest_penalty::<T>(unit)];
        Self { value: (FITTING * norm).max(unit), credit: FIRST_CREDIT, range }
    }

    /// Multiplies τ by `factor`, within its range. Returns whether it rose.
    pub fn raise(&mut self, factor: f64) -> bool {
        let before = self.value;
        self.value = (factor * before).min(self.range[1]).max(before);
        self.value > before
    }

    /// The credit that τ's range leaves.
    pub fn stretch(&self) -> f64 {
        self.credit.min(self.range[1] / self.value).max(1.0)
    }

    /// Whether multipliers of this norm are a gamble.
    pub fn is_gamble(&self, norm: f64) -> bool {
        self.credit > 1.0 && norm > GAMBLE * self.value
    }

    /// Fits τ to `norm`, the least that makes a step which satisfies the linearized constraints a
    /// descent. It is lowered only if that step is `trusted`.
    pub fn fit(&mut self, norm: f64, trusted: bool) {
        let norm = norm.max(self.range[0] / FITTING);
        if self.value < TOO_LOW * norm {
            self.raise(FITTING * norm / self.value);
        } else if self.value > TOO_HIGH * norm && trusted {
            self.value = (self.value / LARGEST_FALL).max(LOWERED * norm);
        }
    }

    pub fn set_credit(&mut self, prediction: Prediction) {
        self.credit = match prediction {
            Prediction::Poor => 1.0,
            Prediction::Good => GOOD_CREDIT,
            Prediction::Close => CLOSE_CREDIT,
        };
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.value);
        archive.number("penalty.credit", &mut self.credit);
        archive.numbers("penalty.range", &mut self.range);
    }
}
