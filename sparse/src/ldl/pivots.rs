//! The block diagonal D of a factor: which pivots count as zero, the inertia, and D⁻¹.

use super::blocks::{make_room, resize};
use crate::storage::held;

/// A pivot below this fraction of the terms that were summed into it is rounding error.
const CANCELLATION: f64 = 16.0 * f64::EPSILON;
/// An equilibrated constraint with a smaller pivot depends on the others.
const DEPENDENT: f64 = 1e-13;
/// Stands in for a pivot that is zero, relative to its terms or to the equilibrated matrix.
const SUBSTITUTE: f64 = 1e-10;
/// Below this the inverse of a pivot, squared, would overflow.
const UNDERFLOW: f64 = 1e-150;

/// Why a factorization was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Breakdown {
    /// The constraints are dependent to working precision.
    Dependent,
    /// Delayed pivots made the fronts too large.
    Crowded,
    /// A pivot overflowed.
    NotFinite,
}

/// Which pivots are accepted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rules {
    /// The largest multiplier that a pivot may cause.
    pub most_growth: f64,
    /// Whether a dependent constraint gets a substitute pivot, rather than ending the attempt.
    pub lenient: bool,
}

/// The inverse [a b; b c] of an indefinite pivot of order 2.
#[derive(Debug)]
struct Pair {
    unknowns: [u32; 2],
    inverse: [f64; 3],
}

#[derive(Debug, Default)]
pub(super) struct Pivots {
    /// Whether each unknown is a constraint's multiplier.
    pub is_constraint: Vec<bool>,
    /// The sum of the sizes of all terms of each diagonal entry.
    pub terms: Vec<f64>,
    pub rules: Rules,
    pub negative: usize,
    /// Whether a variable's pivot was zero.
    pub singular: bool,
    inverses: Vec<f64>,
    pairs: Vec<Pair>,
}

impl Pivots {
    /// For `size` unknowns, of which `leading` tells the kinds of the first.
    pub fn new(leading: &[bool], size: usize) -> Self {
        let mut is_constraint = vec![false; size];
        is_constraint[..leading.len()].copy_from_slice(leading);
        let (terms, inverses) = (vec![0.0; size], vec![1.0; size]);
        let pairs = Vec::with_capacity(leading.len() / 2);
        Self { is_constraint, terms, inverses, pairs, ..Self::default() }
    }

    /// Starts on `size` unknowns, the first of which have this diagonal. It allocates at most `spare`
    /// more bytes, and leaves room for `most_pivots`.
    pub fn start(
        &mut self,
        diagonal: &[f64],
        [size, most_pivots]: [usize; 2],
        spare: &mut usize,
    ) -> Result<(), Breakdown> {
        self.terms.clear();
        self.inverses.clear();
        self.pairs.clear();
        resize(&mut self.is_constraint, size, false, spare)?;
        resize(&mut self.terms, size, 0.0, spare)?;
        resize(&mut self.inverses, size, 1.0, spare)?;
        make_room(&mut self.pairs, most_pivots / 2, spare)?;
        self.terms.iter_mut().zip(diagonal).for_each(|(terms, entry)| *terms = entry.abs());
        (self.negative, self.singular) = (0, false);
        Ok(())
    }

    /// The size up to which this unknown's pivot counts as zero.
    #[inline(always)]
    pub fn noise(&self, unknown: u32) -> f64 {
        let least = if self.is_constraint[unknown as usize] { DEPENDENT } else { UNDERFLOW };
        (CANCELLATION * self.terms[unknown as usize]).max(least)
    }

    /// Records a pivot of order 1 and returns its inverse.
    #[inline(always)]
    pub fn single(&mut self, unknown: u32, mut pivot: f64) -> Result<f64, Breakdown> {
        let i = unknown as usize;
        if !pivot.is_finite() {
            return Err(Breakdown::NotFinite);
        }
        if pivot.abs() <= self.noise(unknown) {
            pivot = SUBSTITUTE * if self.terms[i] > UNDERFLOW { self.terms[i] } else { 1.0 };
            match (self.is_constraint[i], self.rules.lenient) {
                (true, false) => return Err(Breakdown::Dependent),
                (true, true) => pivot = -pivot.max(SUBSTITUTE),
                (false, _) => self.singular = true,
            }
        }
        self.negative += usize::from(pivot < 0.0);
        self.inverses[i] = 1.0 / pivot;
        Ok(self.inverses[i])
    }

    /// Records the indefinite pivot [a b; b c] and returns its inverse.
    #[inline(always)]
    pub fn pair(&mut self, unknowns: [u32; 2], [a, b, c]: [f64; 3]) -> Result<[f64; 3], Breakdown> {
        let determinant = a * c - b * b;
        let inverse = [c / determinant, -b / determinant, a / determinant];
        if !inverse.iter().all(|v| v.is_finite()) {
            return Err(Breakdown::NotFinite);
        }
        // Each unknown's column of the inverse tells the size of the pivot that it has in effect.
        for (unknown, own) in unknowns.into_iter().zip([inverse[0], inverse[2]]) {
            if self.noise(unknown) * own.abs().max(inverse[1].abs()) >= 1.0 {
                match (self.is_constraint[unknown as usize], self.rules.lenient) {
                    (true, false) => return Err(Breakdown::Dependent),
                    (true, true) => {}
                    (false, _) => self.singular = true,
                }
            }
        }
        self.negative += 1;
        self.pairs.push(Pair { unknowns, inverse });
        Ok(inverse)
    }

    /// x ← D⁻¹x, or |D|⁻¹x if `definite`.
    pub fn solve(&self, x: &mut [f64], definite: bool) {
        for (x, &inverse) in x.iter_mut().zip(&self.inverses) {
            *x *= if definite { inverse.abs() } else { inverse };
        }
        for &Pair { unknowns, inverse: [mut a, mut b, mut c] } in &self.pairs {
            if definite {
                // |M| = (M² + |det M|·I) / (|λ₁| + |λ₂|) for a symmetric M of order 2.
                let (off, product) = (2.0 * b * b, a * c);
                let scale = 1.0 / ((a - c) * (a - c) + 2.0 * off).sqrt();
                (a, b, c) = (a * a + off - product, b * (a + c), c * c + off - product);
                (a, b, c) = (a * scale, b * scale, c * scale);
            }
            let [i, j] = unknowns.map(|i| i as usize);
            (x[i], x[j]) = (a * x[i] + b * x[j], b * x[i] + c * x[j]);
        }
    }

    pub fn bytes(&self) -> usize {
        held!(self.is_constraint, self.terms, self.inverses, self.pairs)
    }
}
