//! Classes of variables of like size, which share a scale.
//!
//! The values of one field pass through 0 and fade towards its boundary. A scale for each would
//! make a smooth problem rough. So the sizes are counted in bins, and each bin joins the peak of
//! the histogram that it lies under.

use exapen_core::{Error, Kernels, Scalar};

/// A bin spans so many powers of 2.
const WIDTH: i64 = 3;

const BINS: usize = 40;

/// A bin joins no peak that is more bins away, unless all variables are fields.
const REACH: usize = 3;

/// A peak with less than this share of the entries is sparse.
const SPARSE: f64 = 0.05;

/// For each bin of the ratio of size to scale, the factor by which the scale is off.
pub(super) struct Classes {
    factors: [f64; BINS],
}

fn bin(ratio: f64) -> usize {
    let exponent = (ratio.abs().to_bits() >> 52) as i64 - 1023;
    (exponent.div_euclid(WIDTH) + BINS as i64 / 2).clamp(0, BINS as i64 - 1) as usize
}

impl Classes {
    /// Classifies the `sizes` against their `scales`. A size of 0 belongs to no class, and a class
    /// within the factor `band` of its scale is not off. Nor is a sparse one, if all are `fields`: it
    /// is a tail, or a line along which a field is 0.
    pub fn of<T: Scalar>(
        kernels: &Kernels,
        sizes: &[T],
        scales: impl Iterator<Item = f64>,
        (band, fields): (f64, bool),
    ) -> Result<Self, Error> {
        let mut counts = [0usize; BINS];
        for (size, scale) in sizes.iter().zip(scales).filter(|(size, _)| !size.is_zero()) {
            counts[bin(size.widen() / scale)] += 1;
        }
        let mut counts = counts.map(|count| count as f64);
        kernels.all_sum(&mut counts)?;
        let fewest = if fields { SPARSE * counts.iter().sum::<f64>() } else { 0.0 };
        let climb = |k: usize| {
            [(k + 1).min(BINS - 1), k.saturating_sub(1)]
                .into_iter()
                .fold(k, |top, next| if counts[next] > counts[top] { next } else { top })
        };
        let factors = std::array::from_fn(|k| {
            let peak = (0..if fields { BINS } else { REACH }).fold(k, |k, _| climb(k));
            let centre = 2f64.powi(((peak as i64 - BINS as i64 / 2) * WIDTH + 2) as i32);
            let counted = counts[k] > 0.0 && counts[peak] > fewest;
            if counted && !(1.0 / band..=band).contains(&centre) { centre } else { 1.0 }
        });
        Ok(Self { factors })
    }

    /// The scale for a variable of this `size` that has had this `scale`.
    #[inline(always)]
    pub fn revise(&self, scale: f64, size: f64) -> f64 {
        if size == 0.0 { scale } else { scale * self.factors[bin(size / scale)] }
    }

    pub fn any_smaller(&self) -> bool {
        self.factors.iter().any(|&factor| factor < 1.0)
    }

    pub fn any_larger(&self) -> bool {
        self.factors.iter().any(|&factor| factor > 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scales(sizes: &[f64]) -> Vec<f64> {
        let classes =
            Classes::of(&Kernels::default(), sizes, std::iter::repeat(1.0), (100.0, false))
                .unwrap();
        sizes.iter().map(|&size| classes.revise(1.0, size)).collect()
    }

    #[test]
    fn a_field_shares_one_scale_and_a_lone_parameter_has_its_own() {
        let mut sizes: Vec<f64> =
            (1..200).map(|k| 1e-6 * (f64::from(k) * std::f64::consts::PI / 200.0).sin()).collect();
        sizes.extend([0.0, 3.0, -2e7]);
        let found = scales(&sizes);
        assert!(
            found[..199].iter().all(|&scale| scale == found[0]) && (2e-7..4e-6).contains(&found[0])
        );
        assert_eq!(found[199..201], [1.0, 1.0]);
        assert!((5e6..8e7).contains(&found[201]));
    }
}
