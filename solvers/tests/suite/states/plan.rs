//! What a simulation is to be like: its features, solves, units and start.

use std::rc::Rc;

use exapen::{Options, Report, Scalar};

use super::model::Model;
use super::simulation::Simulation;
use crate::sweep::{is, takes_inequalities};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feature {
    /// Active on two regions, and the next at two points.
    ControlBounds,
    StateBounds,
    FixedControl,
    FixedState,
    /// Two more rows; and three, of which two are active.
    Equalities,
    Inequalities,
    /// An ℓ1 norm of all variables, with some controls and a state at its kink.
    Sparsity,
    NoMetric,
    NoWeights,
    /// The states are not declared, and the metric is on all variables.
    Undeclared,
    /// There are no states and no state equations.
    NoStates,
    NoControls,
    Interleaved,
    /// The variables, the rows and the lists of both are in random orders.
    Shuffled,
}

/// What the problem offers as a solve with A or Aᵀ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solve {
    /// This multiple of the right answer.
    Times(f64),
    /// The answer for a right-hand side with this relative error.
    Within(f64),
    Sweeps(usize),
    TwoGrids,
    Identity,
    Transposed,
}

pub const EXACT: Solve = Solve::Times(1.0);

#[derive(Clone, Copy, Debug)]
pub enum Reaction {
    Cubic(f64),
    Exponential(f64),
}

#[derive(Clone)]
pub struct Plan {
    pub points: usize,
    pub features: Vec<Feature>,
    pub reaction: Reaction,
    /// The factor on the H¹ norm.
    pub alpha: f64,
    /// ρ in the misfit ln(1 + ρr²)/2ρ, which is concave beyond r² = 1/ρ.
    pub robustness: f64,
    /// The factors on ∫d²/2 and ∫d⁴/4, where d is the controls' distance from the solution.
    pub well: [f64; 2],
    /// The forward and the adjoint solve.
    pub solves: [Solve; 2],
    /// The factors on the metric's product and on its solve.
    pub metric: [f64; 2],
    /// The size of 1 in the states, the controls, the rows and the objective.
    pub units: [f64; 4],
    /// The start of all states, and of all controls.
    pub start: [f64; 2],
    pub seed: u64,
}

impl std::fmt::Debug for Plan {
    /// Only what differs from the plain plan.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let words = |p: &Self| {
            let Self { points, reaction, alpha, robustness, well, solves, metric, .. } = p;
            let Self { units, start, seed, .. } = p;
            format!(
                "points {points};{reaction:?};alpha {alpha};robustness {robustness};well {well:?};\
                 {solves:?};metric {metric:?};units {units:?};start {start:?};seed {seed}"
            )
        };
        let (own, plain) = (words(self), words(&Self::with(&[])));
        write!(f, "{:?}", self.features)?;
        let mut changes = own.split(';').zip(plain.split(';')).filter(|(own, plain)| own != plain);
        changes.try_for_each(|(own, _)| write!(f, ", {own}"))
    }
}

impl Plan {
    pub fn with(features: &[Feature]) -> Self {
        Self {
            points: 24,
            features: features.to_vec(),
            reaction: Reaction::Cubic(5.0),
            alpha: 1e-4,
            robustness: 0.0,
            well: if features.contains(&Feature::NoStates) { [1e-2; 2] } else { [0.0; 2] },
            solves: [EXACT; 2],
            metric: [1.0; 2],
            units: [1.0; 4],
            start: [0.0; 2],
            seed: 0,
        }
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// Whether the manual says that the method takes such a problem.
    pub fn suits(&self, options: &Options) -> bool {
        (!self.has(Feature::Inequalities) || takes_inequalities(options))
            && (!self.has(Feature::Sparsity) || is(options, "method", "prox-gradient"))
    }

    /// Whether anything but their equations acts on the states. The manual lets such a run go on in
    /// the full space, if its steps are blocked.
    pub fn constrains_states(&self) -> bool {
        use Feature::*;
        [StateBounds, FixedState, Equalities, Inequalities, Sparsity]
            .into_iter()
            .any(|feature| self.has(feature))
    }

    pub fn build(&self) -> Simulation {
        self.build_in()
    }

    pub fn build_in<T: Scalar>(&self) -> Simulation<T> {
        Simulation::new(Rc::new(Model::new(self)))
    }

    /// Solves it, and checks the answer, the kind of step and the counts.
    #[track_caller]
    pub fn solved(&self, options: &Options) -> Report {
        let report = self.solved_anyhow(options);
        self.build().assert_reduced(&report);
        report
    }

    /// The same for steps of any kind.
    #[track_caller]
    pub fn solved_anyhow(&self, options: &Options) -> Report {
        let mut simulation = self.build();
        // A run that is lost ends at this limit, and soon.
        let report = simulation.solve(&options.clone().max_products(30_000));
        simulation.assert_planted(&report);
        report
    }
}
