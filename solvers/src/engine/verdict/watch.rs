//! Notices a solve that has stopped improving.

use exapen_core::Scalar;
use exapen_core::internal::Archive;

use crate::Preset;
use crate::engine::search::ROUNDING;
use crate::model::{Context, Residuals};

/// Iterations whose best values are compared with those of the window before.
const WINDOW: usize = 15;

/// Windows in a row without progress that make a stall.
const IDLE_WINDOWS: usize = 3;

/// In a long run they must also be one in this many of all. Its pace is slow, and its errors are noisy.
const IDLE_SHARE: usize = 6;

/// Progress is a fall by this share in: the KKT error; the violation; the objective.
const PROGRESS: [f64; 3] = [0.1, 1e-5, 1e-9];

#[derive(Default)]
pub(super) struct Watch {
    /// The least error, violation and objective in the current window.
    current: [f64; 3],
    /// The same at the last window that made progress.
    reference: [f64; 3],
    /// The objective's least value in the last window.
    last: f64,
    age: usize,
    idle: usize,
    /// The windows since the start or the last restart.
    windows: usize,
}

impl Watch {
    pub fn restart(&mut self) {
        *self = Self {
            current: [f64::MAX; 3],
            reference: [f64::MAX; 3],
            last: f64::MAX,
            age: 0,
            idle: 0,
            windows: 0,
        };
    }

    /// Takes in one iteration.
    pub fn is_stalled<T: Scalar>(&mut self, cx: &Context<'_, T>, residuals: &Residuals) -> bool {
        let violation = if residuals.primal > cx.tolerance { residuals.violation } else { 0.0 };
        let values = [residuals.error(), violation, cx.model.at.objective];
        self.current = std::array::from_fn(|k| self.current[k].min(values[k]));
        self.age += 1;
        if self.age >= WINDOW {
            let scales = [0.0, 0.0, residuals.dual_scale * cx.model.metric.largest];
            let fell = |k: usize| {
                self.reference[k] - self.current[k]
                    > PROGRESS[k] * self.current[k].abs().max(scales[k])
            };
            // Without rows no fall in f is bought with a violation, so any beyond rounding counts.
            let least_fall = if cx.sizes[1] == 0 {
                PROGRESS[2].min(ROUNDING * cx.precision)
            } else {
                PROGRESS[2]
            };
            if (0..3).any(fell) {
                // The published penalties start small and grow slowly. The way back to the constraints
                // is long, and is not measured against the points passed on the way out.
                if cx.options.preset == Preset::Paper && self.reference == [f64::MAX; 3] {
                    self.current[1] = f64::MAX;
                }
                (self.reference, self.idle) = (self.current, 0);
            } else if self.last - self.current[2]
                <= least_fall * self.current[2].abs().max(scales[2])
                || violation > 0.0
            {
                // A barrier raises f at first. While f keeps falling from there, however slowly and
                // however far above its best, a window is not idle.
                self.idle += 1;
            }
            (self.last, self.windows) = (self.current[2], self.windows.saturating_add(1));
            (self.current, self.age) = ([f64::MAX; 3], 0);
        }
        self.idle >= IDLE_WINDOWS.max(self.windows / IDLE_SHARE)
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.numbers("watch.current", &mut self.current);
        archive.numbers("watch.reference", &mut self.reference);
        archive.count("watch.age", &mut self.age);
        archive.count("watch.idle", &mut self.idle);
        archive.count("watch.windows", &mut self.windows);
        archive.number("watch.last", &mut self.last);
    }
}
