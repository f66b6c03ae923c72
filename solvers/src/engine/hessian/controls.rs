//! The Hessian model of a reduced problem, whose pairs are on the controls alone.

use exapen_core::internal::reset;
use exapen_core::{Error, Scalar};

use super::{DAMPING, HessianModel};
use crate::Hessian;
use crate::model::Context;

/// By default the pairs may take the memory of so many vectors as long as x, or so many bytes if
/// that is more. They are at most so many.
const VECTORS: f64 = 28.0;
const BYTES: f64 = 33554432.0;
const MOST: f64 = 200.0;

/// Beyond so many for each control they only repeat each other, and their small matrix takes most of
/// the time. The least is for problems with next to no controls.
const PER_CONTROL: f64 = 2.0;
const LEAST: f64 = 10.0;

/// The constraints' curvature is left out for as long as each step lowers f by this share (Fletcher
/// and Xu, 1987). So far from a solution, the multipliers are mostly misfit that is about to vanish.
const GAUSS_NEWTON_FALL: f64 = 0.2;

impl<T: Scalar> HessianModel<T> {
    pub(super) fn resize_controls(&mut self, cx: &Context<'_, T>) {
        self.reduced = cx.is_reduced();
        let length = if self.reduced { cx.model.partition.controls.len() } else { 0 };
        let capacity = match self.kind {
            _ if !self.reduced => 0,
            Hessian::None => 0,
            _ => cx.options.control_memory.unwrap_or_else(|| {
                let (n, share) = (cx.sizes[0] as f64, cx.model.partition.control_share);
                (VECTORS.max(BYTES / (8.0 * n)) / share)
                    .min(MOST)
                    .min(PER_CONTROL * share * n)
                    .max(LEAST) as usize
            }),
        };
        self.controls.resize(length, capacity);
        self.parts.iter_mut().for_each(|v| reset(v, length));
    }

    /// Sets γ so that the first step promises to remove all of f, which holds in any units. At a `warm`
    /// start f is not there to be removed, and γ is at least that of a regularization which makes up all of it.
    pub(in crate::engine) fn guess_scale(
        &mut self,
        cx: &Context<'_, T>,
        warm: bool,
    ) -> Result<(), Error> {
        let [g, solved] = &mut self.parts;
        cx.model.partition.controls.gather(&cx.model.at.lagrangian, g);
        cx.metric_solve(1.0, g, solved)?;
        let size = cx.model.at.objective.abs();
        let mut scale = 0.5 * cx.kernels.dot(g, solved)? / size;
        if warm {
            let least = 2.0 * size / cx.step_square(&cx.model.at.x)?;
            scale = if least.is_finite() { scale.max(least) } else { scale };
        }
        if scale.is_normal() && scale > 0.0 {
            self.controls.scale = scale;
        }
        Ok(())
    }

    /// Chooses the next Hessian from the move that [`Context::advance`] just made.
    pub(in crate::engine) fn choose_gauss_newton(&mut self, cx: &Context<'_, T>) {
        let (before, after) = (cx.model.trial.objective, cx.model.at.objective);
        self.gauss_newton =
            cx.model.partition.has_states && before - after >= GAUSS_NEWTON_FALL * before.abs();
    }

    /// Learns from the controls' part of a whole `step`, and of its `change` in ∇L.
    pub(super) fn update_controls(
        &mut self,
        cx: &Context<'_, T>,
        step: &mut [T],
        change: &[T],
    ) -> Result<(), Error> {
        let (kernels, controls, [s, y]) =
            (cx.kernels, &cx.model.partition.controls, &mut self.parts);
        let square = cx.step_square(step)?;
        controls.gather(step, s);
        controls.gather(change, y);
        let mut curvature = kernels.dot(s, y)?;
        if !(square > 0.0 && curvature.is_finite()) {
            return Ok(());
        }
        if curvature <= 0.0 {
            // Powell's damping, but only where it is needed: a flat direction is news.
            let modelled = &mut step[..s.len()];
            self.controls.multiply(cx, s, modelled)?;
            let expected = kernels.dot(s, modelled)?;
            let share = (1.0 - DAMPING) * expected / (expected - curvature);
            kernels.map([y], [modelled], |[y], [gs]| [share * y + (1.0 - share) * gs]);
            curvature = DAMPING * expected;
        }
        if (curvature / square).is_normal() && curvature > 0.0 {
            self.controls.scale = curvature / square;
            self.controls.reserve(1);
            self.controls.push(cx, s, y)?;
            self.controls.keep(usize::MAX);
        }
        Ok(())
    }

    /// out ← G·v, for whole vectors.
    pub(super) fn multiply_controls(
        &mut self,
        cx: &Context<'_, T>,
        v: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        let (controls, [part, product]) = (&cx.model.partition.controls, &mut self.parts);
        controls.gather(v, part);
        self.controls.multiply(cx, part, product)?;
        cx.kernels.fill(out, 0.0);
        controls.scatter(product, out);
        Ok(())
    }

    /// [`invert`](Self::invert) in a problem without states.
    pub(super) fn invert_controls(
        &mut self,
        cx: &Context<'_, T>,
        v: &mut [T],
        own: f64,
    ) -> Result<f64, Error> {
        let before = &mut self.parts[0];
        cx.kernels.copy(before, v);
        self.controls.solve(cx, v, None)?;
        let mut sum =
            [own + cx.kernels.local_map_sum([], [before, v], |[], [g, v]| ([], [g * v]))[0]];
        cx.kernels.all_sum(&mut sum).map(|()| sum[0])
    }
}
