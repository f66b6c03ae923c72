//! The sizes of the terms in J·v and Jᵀ·w, which cancellation hides, from products with random signs.

use exapen_core::internal::{Random, simd};
use exapen_core::{Error, Scalar};

use super::Context;

impl<T: Scalar> Context<'_, T> {
    /// Calls `f` with the trial point's x and c as workspace. That saves touching fresh memory.
    pub fn with_workspace<V>(&mut self, f: impl FnOnce(&Self, &mut [T], &mut [T]) -> V) -> V {
        let mut rows = std::mem::take(&mut self.model.trial.constraints);
        let value = self.with_trial(|cx, variables| f(cx, variables, &mut rows));
        self.model.trial.constraints = rows;
        value
    }

    /// Raises each of `terms` to a sample of ‖(Jᵢⱼ·sizesⱼ)ⱼ‖. It leaves the vector and its product
    /// in the workspace.
    pub fn sample_rows(
        &self,
        sizes: &[T],
        terms: &mut [T],
        [probe, product]: [&mut [T]; 2],
        random: &mut Random,
    ) -> Result<(), Error> {
        randomize(sizes, probe, random);
        self.jacobian(probe, product)?;
        self.kernels.map([terms], [product], |[terms], [sample]| [terms.max(sample.abs())]);
        Ok(())
    }

    /// Raises each of `terms` to a sample of ‖(Jᵢⱼ·sizesᵢ)ᵢ‖.
    pub fn sample_columns(
        &self,
        sizes: &[T],
        terms: &mut [T],
        [product, probe]: [&mut [T]; 2],
        random: &mut Random,
    ) -> Result<(), Error> {
        randomize(sizes, probe, random);
        self.jacobian_transpose(probe, product)?;
        self.kernels.map([terms], [product], |[terms], [sample]| [terms.max(sample.abs())]);
        Ok(())
    }
}

/// out ← `sizes`, each times a random factor of either sign and of about 1.
pub(crate) fn randomize<T: Scalar>(sizes: &[T], out: &mut [T], random: &mut Random) {
    *random = simd(
        #[inline(always)]
        || {
            let mut random = random.clone();
            for (out, size) in out.iter_mut().zip(sizes) {
                *out = T::narrow(size.widen() * random.probe());
            }
            random
        },
    );
}
