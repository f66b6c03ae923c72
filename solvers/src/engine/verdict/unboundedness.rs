//! The evidence for "unbounded".

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use crate::model::Context;

/// x must have grown and f fallen by this factor, or f alone by its square.
const RUNAWAY: f64 = 1e12;

/// An entry that is at least this share of the largest, and of the start, takes part in the growth.
const GROWING: f64 = 1e-6;

/// f, and the size of x, at the start.
#[derive(Default)]
pub(super) struct Growth([f64; 2]);

impl Growth {
    pub fn begin<T: Scalar>(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let [size] =
            cx.model.metric.max(cx.kernels, &cx.model.at.x, |x, scale, _| [x.abs().max(scale)])?;
        self.0 = [cx.model.at.objective, size.max(f64::MIN_POSITIVE)];
        Ok(())
    }

    /// Whether f has run away, with no finite bound ahead of a variable or row that ran with it.
    pub fn is_unchecked<T: Scalar>(&self, cx: &Context<'_, T>) -> Result<bool, Error> {
        let ([objective, size], model) = (self.0, &cx.model);
        let fall = (objective - model.at.objective)
            / objective.abs().max(model.scales.unit * model.metric.largest);
        if fall < RUNAWAY {
            return Ok(false);
        }
        let norm = cx.kernels.norm_max(&model.at.x)?;
        if norm < RUNAWAY * size && fall < RUNAWAY * RUNAWAY {
            return Ok(false);
        }
        let least = GROWING * norm;
        for (values, bounds) in
            [(&model.at.x, &model.variables), (&model.at.constraints, &model.rows)]
        {
            let Some((lower, upper)) = bounds.get() else { continue };
            let [blocked] = cx.kernels.sum([values, lower, upper], |[v, low, high]| {
                let ahead = if v > 0.0 { high } else { -low };
                [f64::from(low < high && v.abs() >= least && ahead.is_finite() && ahead >= least)]
            })?;
            if blocked > 0.0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.numbers("watch.start", &mut self.0);
    }
}
