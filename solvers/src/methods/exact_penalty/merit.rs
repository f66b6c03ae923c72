//! The merit function f + μ·barrier + τ‖c − t‖, and its recent values.

use exapen_core::internal::Archive;

/// A step is compared with the worst of this many points.
const MEMORY: usize = 5;

/// The terms of the merit function at one point, kept apart because μ and τ change.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Merit {
    pub objective: f64,
    /// For μ = 1.
    pub barrier: f64,
    /// ‖c − t‖.
    pub violation: f64,
    /// yᵀ(c − t).
    pub work: f64,
}

impl Merit {
    pub fn smooth(&self, mu: f64) -> f64 {
        self.objective + mu * self.barrier
    }

    pub fn value(&self, weights: Weights) -> f64 {
        self.smooth(weights.mu) + weights.price(self.violation)
    }
}

/// The parameters of the merit function.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weights {
    pub mu: f64,
    pub penalty: f64,
    /// The least α. It rounds off the norm's corner, as in Huber's function.
    pub relaxation: f64,
}

impl Weights {
    /// What a violation adds to the merit.
    pub fn price(&self, violation: f64) -> f64 {
        let corner = self.relaxation * self.penalty;
        self.penalty
            * if violation < corner {
                0.5 * violation * violation / corner
            } else {
                violation - 0.5 * corner
            }
    }
}

#[derive(Default)]
pub(super) struct History {
    /// Objective, barrier and violation, newest first.
    points: [[f64; 3]; MEMORY],
}

impl History {
    /// Forgets every point but this.
    pub fn restart(&mut self, merit: &Merit) {
        self.points = [[merit.objective, merit.barrier, merit.violation]; MEMORY];
    }

    pub fn push(&mut self, merit: &Merit) {
        self.points.rotate_right(1);
        self.points[0] = [merit.objective, merit.barrier, merit.violation];
    }

    /// The largest merit among the recent points.
    pub fn worst(&self, weights: Weights) -> f64 {
        let value = |&[f, barrier, violation]: &[f64; 3]| {
            f + weights.mu * barrier + weights.price(violation)
        };
        self.points.iter().map(value).fold(f64::MIN, f64::max)
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.numbers("history", self.points.as_flattened_mut());
    }
}
