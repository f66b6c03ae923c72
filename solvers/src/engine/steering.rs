//! Notices when raising τ has ceased to help.
//!
//! While the linearized constraints give way, the multipliers are as large as τ, and so is the
//! negative curvature that σ must make up for. A larger τ then gives the same short step, and is raised
//! again. Steps on the violation alone have no such curvature, and are left to take over. In the null space
//! nothing gives way, and τ runs away all the same where constraints block the states.

use exapen_core::Scalar;
use exapen_core::internal::Archive;

use crate::model::{Context, Residuals};

/// Steering is futile if τ has grown by this factor before the violation has fallen to this share.
const GROWTH: f64 = 30.0;
const PROGRESS: f64 = 0.9;

/// It says so at most this often in a solve. Some problems do need a far larger τ.
const ALARMS: usize = 2;

/// The violation and τ at the last progress; 0 before the first step.
#[derive(Default)]
pub(crate) struct Steering {
    violation: f64,
    penalty: f64,
    alarms: usize,
}

impl Steering {
    pub fn restart(&mut self) {
        *self = Self { alarms: self.alarms, ..Self::default() };
    }

    /// Takes in a step from a point with these residuals, which was `strained` in one of those ways.
    pub fn is_futile<T: Scalar>(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        (strained, penalty): (bool, f64),
    ) -> bool {
        if !strained
            || residuals.violation < PROGRESS * self.violation
            || self.violation * self.penalty == 0.0
        {
            (self.violation, self.penalty) = (residuals.violation, penalty);
        }
        let futile = penalty > GROWTH * self.penalty
            && residuals.primal > cx.target.sqrt()
            && self.alarms < ALARMS;
        self.alarms += usize::from(futile);
        futile
    }

    pub fn persist<T>(&mut self, names: [&str; 3], archive: &mut dyn Archive<T>) {
        archive.number(names[0], &mut self.violation);
        archive.number(names[1], &mut self.penalty);
        archive.count(names[2], &mut self.alarms);
    }
}
