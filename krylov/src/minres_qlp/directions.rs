//! The two vectors along which x moves: those of MINRES at first, and those of QLP once the
//! system has shown itself ill-conditioned.

use exapen_core::{Kernels, Scalar};

use super::factorization::{Corner, Step};
use crate::task::Task;

#[derive(Debug, Default)]
pub(super) struct Directions<T> {
    pub older: Vec<T>,
    /// In the QLP phase, the direction that A shrinks most.
    pub newer: Vec<T>,
    /// In the QLP phase x lacks its parts along the two directions, which are still changing.
    pub is_qlp: bool,
}

impl<T: Scalar> Directions<T> {
    /// Enters the QLP phase: W = D·L, and x gives up its last two terms.
    pub fn transfer(&mut self, kernels: &Kernels, x: &mut [T], corner: Corner, unit: f64) {
        let u = corner.u.map(|u| u * unit);
        kernels.map([&mut self.older, &mut self.newer, x], [], move |[older, newer, x], []| {
            let older = corner.diagonal[0] * older + corner.below * newer;
            let newer = corner.diagonal[1] * newer;
            [older, newer, x - u[0] * older - u[1] * newer]
        });
        self.is_qlp = true;
    }

    /// Takes in the Lanczos vector `v/beta`, and returns this process's part of ‖x‖².
    pub fn advance(
        &mut self,
        task: &Task<'_, '_, T>,
        x: &mut [T],
        (v, beta): (&[T], f64),
        step: Step,
        corner: Corner,
    ) -> f64 {
        let (kernels, (weights, norms)) = (task.kernels, task.norms(v));
        if self.is_qlp {
            let (scale, [far, near]) = (1.0 / beta, step.right);
            let (finished, u) = (step.finished * task.unit, corner.u.map(|u| u * task.unit));
            let outputs = [&mut self.older[..], &mut self.newer, x];
            return kernels.local_map_sum(
                outputs,
                [v, weights],
                move |[older, newer, x], [v, w]| {
                    let (oldest, rest) = far.apply(older, scale * v);
                    let (older, newer) = near.apply(newer, rest);
                    let x = x + finished * oldest;
                    ([older, newer, x], [norms.solution(x + u[0] * older + u[1] * newer, w)])
                },
            )[0];
        }
        let [epsilon, delta, gamma] = step.column;
        let (c, length) = ([1.0 / beta, epsilon, delta].map(|c| c / gamma), step.tau * task.unit);
        let (outputs, inputs) = ([&mut self.older[..], x], [v, &self.newer, weights]);
        let [squares] = kernels.local_map_sum(outputs, inputs, move |[older, x], [v, newer, w]| {
            let d = c[0] * v - c[1] * older - c[2] * newer;
            let x = x + length * d;
            ([d, x], [norms.solution(x, w)])
        });
        std::mem::swap(&mut self.older, &mut self.newer);
        squares
    }

    /// Completes x.
    pub fn finish(&self, kernels: &Kernels, x: &mut [T], corner: Corner, unit: f64) {
        if self.is_qlp {
            let u = corner.u.map(|u| u * unit);
            kernels.map([x], [&self.older, &self.newer], move |[x], [older, newer]| {
                [x + u[0] * older + u[1] * newer]
            });
        }
    }
}
