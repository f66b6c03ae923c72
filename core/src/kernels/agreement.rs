//! Whether all processes received the same bits from an all-reduce.
//!
//! If they did not, they will sooner or later branch apart and wait for each other. So a digest of
//! each result rides on the next all-reduce, from which all draw the same conclusion. Its terms are
//! whole numbers, whose sums are exact in any order.

use crate::Reduction;

/// So short that the squares of two million processes' digests add up exactly.
pub(super) type Digest = u16;

/// The numbers that a digest adds to an all-reduce.
pub(super) const TERMS: usize = 3;

/// The digest of a result. The sign of a zero and the bits of a NaN steer nothing, and do not count.
pub(super) fn digest(values: &[f64]) -> Digest {
    let bits = |value: &f64| if value.is_nan() { u64::MAX } else { (value + 0.0).to_bits() };
    let mix =
        |hash: u64, bits: u64| (hash.rotate_left(29) ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (values.iter().map(bits).fold(0, mix) >> (u64::BITS - Digest::BITS)) as Digest
}

/// A process's terms. One without a digest has no say.
pub(super) fn terms(digest: Option<Digest>, reduction: Reduction) -> [f64; TERMS] {
    match (digest.map(f64::from), reduction) {
        (None, _) => [0.0; TERMS],
        (Some(digest), Reduction::Sum) => [1.0, digest, digest * digest],
        (Some(digest), Reduction::Max) => [1.0, digest, f64::from(Digest::MAX) - digest],
    }
}

/// Whether the reduced terms come from equal digests.
pub(super) fn is_unanimous(terms: [f64; TERMS], reduction: Reduction) -> bool {
    let [voters, first, second] = terms.map(|term| u128::from(term.round() as u64));
    match reduction {
        // Their variance is zero.
        Reduction::Sum => voters * second == first * first,
        Reduction::Max => voters == 0 || first + second == Digest::MAX.into(),
    }
}
