//! W, the metric in which steps are measured: ‖s‖² = sᵀWs.

use std::rc::Rc;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Kernels, Problem, Scalar};

use super::or_zeros;
use super::scales::load_positive;

/// No scale is farther than this from 1, so that a weight is a number in `f32` too.
const WIDEST_SCALE: f64 = 1e15;

/// The scale of a variable or row: the size that counts as 1 for it, given its weight and its mass.
#[inline(always)]
pub(crate) fn scale_of(weight: f64, mass: f64) -> f64 {
    (mass / weight).sqrt()
}

/// A diagonal metric, with the entries mass/scale². The masses are the problem's variable weights.
#[derive(Default)]
pub(crate) struct Metric<T> {
    masses: Rc<Vec<T>>,
    /// Untouched until some scale is not 1.
    weights: Vec<T>,
    scaled: bool,
    /// The scales that the problem gives; empty if it gives none.
    given_scales: Vec<T>,
    /// The problem gives weights, which are taken to have the scales in them.
    pub given_weights: bool,
    /// The largest mass, over all processes.
    pub largest: f64,
}

impl<T: Scalar> Metric<T> {
    pub fn load(&mut self, problem: &dyn Problem<T>) -> Result<(), Error> {
        let (weights, scales, n) =
            (problem.variable_weights(), problem.variable_scales(), problem.variable_count());
        (self.scaled, self.given_weights) = (false, weights.is_some());
        self.weights.clear();
        load_positive(("variable", "weight"), Rc::make_mut(&mut self.masses), weights, n)?;
        load_positive(
            ("variable", "scale"),
            &mut self.given_scales,
            scales,
            scales.map_or(0, |_| n),
        )
    }

    pub(super) fn agree(&mut self, kernels: &Kernels) -> Result<(), Error> {
        let largest = kernels.norm_max(&self.masses)?;
        self.largest = if largest > 0.0 { largest } else { 1.0 };
        self.given_weights = kernels.any(self.given_weights)?;
        if kernels.any(!self.given_scales.is_empty())? {
            self.given_scales.resize(self.masses.len(), T::one());
            let given = std::mem::take(&mut self.given_scales);
            self.set_scales(kernels, [&given], |_, [scale]| scale);
            self.given_scales = given;
        }
        Ok(())
    }

    /// W's diagonal.
    pub fn diagonal(&self) -> &[T] {
        if self.scaled { &self.weights } else { &self.masses }
    }

    /// The same for others to keep during this solve, if it is a vector that never changes.
    pub fn shared(&self) -> Option<Rc<Vec<T>>> {
        (!self.scaled).then(|| self.masses.clone())
    }

    /// The share of the problem that each variable stands for, which weighs its barrier term.
    pub fn masses(&self) -> &[T] {
        &self.masses
    }

    /// The diagonal and the masses, from which [`scale_of`] gives the scales.
    pub fn parts(&self) -> [&[T]; 2] {
        [self.diagonal(), &self.masses]
    }

    /// Whether some scale may differ from 1.
    pub fn is_scaled(&self) -> bool {
        self.scaled
    }

    /// The problem's own scales, if it gives any.
    pub fn given_scales(&self) -> Option<&[T]> {
        (!self.given_scales.is_empty()).then_some(&self.given_scales)
    }

    /// Replaces each scale by `f`(that scale, the entries of `inputs`). All processes must call it.
    pub fn set_scales<const R: usize>(
        &mut self,
        kernels: &Kernels,
        inputs: [&[T]; R],
        f: impl Fn(f64, [f64; R]) -> f64 + Sync,
    ) {
        self.separate(kernels);
        // A kernel takes its inputs as one array, so the weights hold the scales in between.
        kernels.map([&mut self.weights], [&self.masses], |[w], [mass]| [scale_of(w, mass)]);
        kernels.map([&mut self.weights], inputs, |[scale], entries| [f(scale, entries)]);
        kernels.map([&mut self.weights], [&self.masses], |[scale], [mass]| {
            [mass / scale.clamp(1.0 / WIDEST_SCALE, WIDEST_SCALE).powi(2)]
        });
    }

    /// Gives the diagonal a vector of its own.
    fn separate(&mut self, kernels: &Kernels) {
        if !std::mem::replace(&mut self.scaled, true) {
            reset(&mut self.weights, self.masses.len());
            kernels.copy(&mut self.weights, &self.masses);
        }
    }

    /// Whether a diagonal that was read from a file is positive and finite.
    pub fn is_sound(&self, kernels: &Kernels) -> Result<bool, Error> {
        let [wrong] = kernels.sum(self.parts(), |[w, mass]| {
            [f64::from(!(0.5 / WIDEST_SCALE..2.0 * WIDEST_SCALE).contains(&scale_of(w, mass)))]
        })?;
        Ok(wrong == 0.0)
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        let mut scaled = self.scaled;
        archive.flag("metric.scaled", &mut scaled);
        if scaled {
            self.weights.resize(self.masses.len(), T::zero());
            archive.vector("metric.diagonal", &mut self.weights);
        }
        self.scaled = scaled;
    }

    /// sᵀWs.
    pub fn square(&self, kernels: &Kernels, s: &[T]) -> Result<f64, Error> {
        Ok(kernels.sum([s, self.diagonal()], |[s, w]| [w * s * s])?[0])
    }

    /// gᵀW⁻¹g.
    pub fn dual_square(&self, kernels: &Kernels, g: &[T]) -> Result<f64, Error> {
        Ok(kernels.sum([g, self.diagonal()], |[g, w]| [g * g / w])?[0])
    }

    /// This process's largest of `f`(an entry of `v`, its scale, its mass). Scales that are all 1 cost
    /// no roots and divisions, which would take longer than reading `v`.
    pub fn local_max<const K: usize>(
        &self,
        kernels: &Kernels,
        v: &[T],
        f: impl Fn(f64, f64, f64) -> [f64; K] + Sync,
    ) -> [f64; K] {
        if self.scaled {
            let inputs = [v, &self.weights, &self.masses];
            kernels.local_max(inputs, move |[v, w, mass]| f(v, scale_of(w, mass), mass))
        } else {
            kernels.local_max([v, &self.masses], move |[v, mass]| f(v, 1.0, mass))
        }
    }

    /// The same over all processes.
    pub fn max<const K: usize>(
        &self,
        kernels: &Kernels,
        v: &[T],
        f: impl Fn(f64, f64, f64) -> [f64; K] + Sync,
    ) -> Result<[f64; K], Error> {
        let mut largest = self.local_max(kernels, v, f);
        kernels.all_max(&mut largest).map(|()| largest)
    }

    /// The largest slope of a gradient, per scale and per mass.
    pub fn largest_slope(&self, kernels: &Kernels, g: &[T]) -> Result<f64, Error> {
        Ok(self.max(kernels, g, |g, scale, mass| [g.abs() * scale / mass])?[0].max(0.0))
    }

    /// The mass that goes with the [`largest_slope`](Self::largest_slope), so that their product is a
    /// change in f. It is far below the largest mass where weights have the variables' units in them.
    pub fn mass_of_largest_slope(&self, kernels: &Kernels, g: &[T]) -> Result<f64, Error> {
        if !self.given_weights {
            return Ok(self.largest);
        }
        let [change, slope] = self.max(kernels, g, |g, scale, mass| {
            let change = g.abs() * scale;
            [change, change / mass]
        })?;
        Ok(if (change / slope).is_normal() { change / slope } else { self.largest })
    }

    /// out ← out + (shift·W + `diagonal`)·v, and 0 where the diagonal is infinite.
    pub fn add_product(
        &self,
        kernels: &Kernels,
        (shift, diagonal): (f64, Option<&[T]>),
        v: &[T],
        out: &mut [T],
    ) {
        let (diagonal, present) = or_zeros(diagonal, self.diagonal());
        kernels.map([out], [v, self.diagonal(), diagonal], |[sum], [v, w, d]| {
            [if d.is_finite() { sum + (shift * w + present * d) * v } else { 0.0 }]
        });
    }

    /// v ← (shift·W + `diagonal`)⁻¹·v. Returns this process's part of the old v times the new.
    pub fn solve(
        &self,
        kernels: &Kernels,
        (shift, diagonal): (f64, Option<&[T]>),
        v: &mut [T],
    ) -> f64 {
        let (diagonal, present) = or_zeros(diagonal, self.diagonal());
        kernels.local_map_sum([v], [self.diagonal(), diagonal], |[v], [w, d]| {
            let solution = v / (shift * w + present * d);
            ([solution], [v * solution])
        })[0]
    }
}
