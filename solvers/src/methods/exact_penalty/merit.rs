//! The merit function f + μ·barrier + τ‖c − t‖.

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
        weights.merit(self.terms())
    }

    /// The terms that [`Weights::merit`] adds up.
    pub fn terms(&self) -> [f64; 3] {
        [self.objective, self.barrier, self.violation]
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
    pub fn merit(&self, [objective, barrier, violation]: [f64; 3]) -> f64 {
        objective + self.mu * barrier + self.price(violation)
    }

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
