//! The implicit trust region SQP method of Bonnans and Launay (1992), Algorithms 2 and 3.
//!
//! The term ½α‖d‖² of the quadratic program stands in for a trust region: α rises after short
//! steps and null steps, and falls after unit steps.

mod direction;
mod qp;
mod search;

use direction::Direction;
use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};
use qp::{Program, Qp, is_inspected};
use search::Search;

use super::{Algorithm, Outcome, Scope};
use crate::methods::common::{
    FORCING, GOOD, History, Idle, PENALTIES, greatest_penalty, violation_cap,
};
use crate::model::{Context, Residuals};
use crate::saddle::{Accuracy, Saddle};
use crate::{Parameters, Preset};

/// ε₁ and ε₂ bound a rise of α, and a step below ε₃ calls for one. The paper gives no values.
const PUBLISHED_RISE: [f64; 2] = [1e-2, 1e10];
const PUBLISHED_SHORT: f64 = 0.1;

/// r is kept this far above ‖μ‖.
const PENALTY_MARGIN: f64 = 1.5;

/// The first limit on ‖μ‖, in the objective's units.
const FIRST_LIMIT: f64 = 1e3;

/// After a good unit step, multipliers this much larger than its own are believed.
const LIMIT_GROWTH: f64 = 10.0;

/// Multipliers may make ∇L this many times larger than ∇f.
const RESTRAINT: f64 = 10.0;

/// How far x is moved off a bound on which a derivative is undefined.
const RETREAT: f64 = 1e-4;

/// Null steps in one iteration. Each raises α at least fourfold, or twofold in the paper's rules.
const NULL_STEPS: usize = 40;

/// A step is compared with the worst of this many points.
const MEMORY: usize = 4;

#[derive(Default)]
pub(super) struct Sqp<T> {
    /// r. It is 0 until the first direction is known.
    penalty: f64,

    /// The ‖μ‖ beyond which the linearized constraints become elastic.
    limit: f64,
    /// The next program is elastic from the outset.
    elastic: bool,
    /// A derivative was undefined on a bound, so steps stop short of the bounds.
    shy: bool,
    /// Good unit steps in a row.
    streak: usize,
    idle: Idle,
    violation_cap: f64,
    /// ρ.
    step_length: f64,
    /// f and the violation, at the current point and those before it.
    history: History<2, MEMORY>,
    qp: Qp<T>,
}

impl<T: Scalar> Algorithm<T> for Sqp<T> {
    fn scope(&self) -> Scope {
        Scope { inequalities: true, regularizer: false }
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        self.qp.resize(cx);
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        let (unit, residuals) = (cx.model.scales.unit, Residuals::measure(cx)?);
        (self.penalty, self.step_length) = (0.0, 0.0);
        (self.elastic, self.shy, self.streak, self.idle) = (false, false, 0, Idle::default());
        self.limit = unit * FIRST_LIMIT;
        self.violation_cap = violation_cap(residuals.violation);
        self.history = History::new([cx.model.at.objective, residuals.violation]);
        self.qp.start(cx);
        // Without multipliers M⁰ would miss the curvature of the constraints.
        if warm.is_none() && saddle.curvature.is_operator() && cx.sizes[1] > 0 {
            let accuracy = Accuracy::relative(FORCING);
            let program = Program { accuracy, ..self.program(cx, &residuals, false)? };
            if self.qp.fit_multipliers(cx, saddle, &program)? {
                cx.kernels.copy(&mut cx.model.at.multipliers, &self.qp.multipliers);
                cx.refresh_lagrangian()?;
            }
        }
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        match self.iterate(cx, saddle, residuals) {
            Err(error) if !self.shy => {
                self.shy = true;
                cx.retreat(error, RETREAT).map(|()| Outcome::Advanced)
            }
            outcome => outcome,
        }
    }

    fn parameters(&self) -> Parameters {
        let Self { penalty, step_length, .. } = *self;
        let regularization = self.qp.regularization.value;
        Parameters { penalty, regularization, step_length, ..Parameters::default() }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        self.history.persist(archive);
        for (name, number) in [
            ("penalty", &mut self.penalty),
            ("limit", &mut self.limit),
            ("violation_cap", &mut self.violation_cap),
            ("step_length", &mut self.step_length),
        ] {
            archive.number(name, number);
        }
        archive.flag("elastic", &mut self.elastic);
        archive.flag("shy", &mut self.shy);
        archive.count("streak", &mut self.streak);
        self.idle.persist(archive);
        self.qp.persist(archive);
    }
}

impl<T: Scalar> Sqp<T> {
    /// Algorithm 3, up to the first step that is not null.
    fn iterate(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        self.history.push([cx.model.at.objective, residuals.violation]);
        for _ in 0..NULL_STEPS {
            let mut curvature = 0.0;
            // Step 1.
            if let Some(direction) = self.find_direction(cx, saddle, residuals)? {
                self.qp.regularization.value = direction.program.shift;
                curvature = direction.energy / direction.square - self.qp.regularization.value;
                // Steps 2 to 5.
                if self.choose_penalty(cx, saddle, &direction)
                    && let Some(search) = self.search(cx, saddle, &direction)?
                {
                    self.accept(cx, saddle, &direction, search)?;
                    self.adapt(cx, &direction, search); // Step 6.
                    return Ok(self.idle.outcome());
                }
            }
            // A null step.
            self.streak = 0;
            self.qp.regularization.value = match cx.options.preset {
                Preset::Paper => self.published_rise(),
                Preset::Default => {
                    self.qp.convexify(saddle, self.qp.regularization.value, curvature)
                }
            };
        }
        Ok(Outcome::Stuck)
    }

    /// Sets r, and returns whether the direction is worth a search. The published rule (3.1)
    /// needs θ(x + d), so the search applies it.
    fn choose_penalty(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &Saddle<T>,
        direction: &Direction,
    ) -> bool {
        let Direction { slope, energy, gain, multiplier_norm, .. } = *direction;
        if cx.options.preset == Preset::Paper {
            if self.penalty == 0.0 {
                self.penalty = multiplier_norm + 1.0; // Step 2.
            }
            return true;
        }
        // With this r, Δ is at least half the energy.
        let gains = gain > direction.program.accuracy.enough;
        let needed = if gains { (slope + 0.5 * energy.max(0.0)) / gain } else { 0.0 };
        let fitting =
            (PENALTY_MARGIN * multiplier_norm.max(needed)).max(PENALTIES[0] * cx.model.scales.unit);
        self.penalty = if gain < 0.0 && direction.elastic {
            // The r for which d minimizes the model of θ.
            multiplier_norm
        } else {
            // An r that is too large falls halfway, on a logarithmic scale.
            fitting.max((self.penalty * fitting).sqrt())
        };
        // Negative energy that the constraints do not force is the mark of a saddle point.
        let concave = -energy > multiplier_norm * gain.max(0.0) && !is_inspected(saddle);
        !concave && self.is_feasible_descent(cx, direction)
    }

    /// (2.2). By default Δ need only be positive, since ‖d‖³ depends on the units of x.
    fn is_feasible_descent(&self, cx: &Context<'_, T>, direction: &Direction) -> bool {
        let paper = cx.options.preset == Preset::Paper;
        let least = if paper { direction.square.powf(1.5) } else { 0.0 };
        // Where the violation is noise, so is its part of Δ. The rest is the energy, by (2.5).
        let noise =
            self.history.newest()[1].max(-direction.gain) <= direction.program.accuracy.enough;
        let descent = direction.descent(self.penalty);
        self.rounding() + if noise { descent.max(direction.energy) } else { descent } >= least
    }

    /// Moves to the trial point, and chooses the next multipliers and with them the next M.
    fn accept(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        direction: &Direction,
        search: Search,
    ) -> Result<(), Error> {
        let (kernels, at, qp) = (cx.kernels, &mut cx.model.at, &mut self.qp);
        let (Search::Accepted { length, .. } | Search::Vanished { length }) = search;
        self.step_length = length;
        if cx.options.preset == Preset::Paper {
            let mut share = 1.0;
            if saddle.curvature.is_operator() {
                saddle.curvature.product(cx, &qp.d, &mut qp.step.s)?;
                let inputs = [&qp.step.s[..], &cx.model.scales.variable_weights];
                let [square] = kernels.sum(inputs, |[md, w]| [md * md / w])?;
                let size = direction.program.shift * direction.square.sqrt() + square.sqrt();
                share = if size <= 1.0 { 1.0 } else { 1.0 / (1.0 + size) }; // (4.24)
            }
            let at = &mut cx.model.at;
            kernels.map([&mut at.multipliers], [&qp.multipliers], |_, [y]| [share * y]);
            kernels.map([&mut qp.lagrangian], [&at.gradient], |[r], [g]| [g + share * (r - g)]);
        } else {
            let blend = |old: f64, new: f64| [(1.0 - length) * old + length * new];
            kernels.map([&mut at.multipliers], [&qp.multipliers], |[old], [new]| blend(old, new));
            kernels.map([&mut qp.lagrangian], [&at.lagrangian], |[new], [old]| blend(old, new));
        }
        let moves = matches!(search, Search::Accepted { .. });
        self.idle.record(moves);
        if !moves {
            return cx.refresh_lagrangian();
        }
        cx.advance()?;
        saddle.curvature.learn(cx, &mut qp.lagrangian, &mut qp.d)?;
        if cx.options.preset == Preset::Default && !direction.elastic {
            restrain_multipliers(cx)?;
        }
        Ok(())
    }

    /// Updates α, and the limit on the multipliers.
    fn adapt(&mut self, cx: &Context<'_, T>, direction: &Direction, search: Search) {
        let (length, ratio) = match search {
            Search::Accepted { length, ratio } => (length, ratio),
            Search::Vanished { length } => (length, 1.0),
        };
        let good = length == 1.0 && ratio >= GOOD;

        if good || !direction.elastic {
            let growth = if good { LIMIT_GROWTH } else { 1.0 };
            let norm = direction.multiplier_norm;
            self.raise_limit(
                cx,
                growth * if direction.elastic { norm.min(self.limit) } else { norm },
            );
        }
        let (rise, alpha) = (self.published_rise(), &mut self.qp.regularization);
        match cx.options.preset {
            Preset::Paper if length == 1.0 => alpha.remove(),
            Preset::Paper if length <= PUBLISHED_SHORT => alpha.value = rise,
            Preset::Paper => {}
            Preset::Default if good => alpha.relax(self.streak),
            Preset::Default if length < 1.0 => {
                alpha.shorten(length, direction.energy.abs() / direction.square);
                alpha.value = alpha.value.min(T::max_value().widen().sqrt());
            }
            Preset::Default => alpha.value /= 2.0,
        }
        self.streak = if good { self.streak + 1 } else { 0 };
    }

    fn published_rise(&self) -> f64 {
        let alpha = self.qp.regularization.value;
        alpha + alpha.clamp(PUBLISHED_RISE[0], PUBLISHED_RISE[1])
    }

    /// Raises the limit on the multipliers toward `wanted`, and returns whether it rose.
    fn raise_limit(&mut self, cx: &Context<'_, T>, wanted: f64) -> bool {
        let greatest = greatest_penalty::<T>(cx.model.scales.unit);
        let before = self.limit;
        self.limit = wanted.min(greatest).max(before);
        self.limit > before
    }
}

/// Rule (4.24) without its dependence on units. Large multipliers make M large, which makes the
/// next ones larger still. So they shrink where they leave ∇L far larger than ∇f itself.
fn restrain_multipliers<T: Scalar>(cx: &mut Context<'_, T>) -> Result<(), Error> {
    let (kernels, at, w) = (cx.kernels, &cx.model.at, &cx.model.scales.variable_weights[..]);
    let (r, g) = (&at.lagrangian[..], &at.gradient[..]);
    let [residual, gradient] = match cx.model.variables.get() {
        None => kernels.sum([r, g, w], |[r, g, w]| [r * r / w, g * g / w])?,
        Some((lower, upper)) => {
            kernels.sum([r, g, w, &at.x, lower, upper], |[r, g, w, x, low, high]| {
                let room = if r > 0.0 { x - low } else { high - x };
                [(r * room.min(1.0)).powi(2) / w, g * g / w]
            })?
        }
    };
    let share = RESTRAINT * (gradient / residual).sqrt();
    if share < 1.0 {
        kernels.map([&mut cx.model.at.multipliers], [], |[y], []| [share * y]);
        cx.refresh_lagrangian()?;
    }
    Ok(())
}
