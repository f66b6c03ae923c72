//! The memory of a nonmonotone search, which compares a step with the worst of the recent points.

use exapen_core::internal::Archive;

/// The terms of a merit function at the last `MEMORY` points, newest first. They are kept apart
/// because their weights change.
pub(crate) struct History<const TERMS: usize, const MEMORY: usize = 5>([[f64; TERMS]; MEMORY]);

impl<const TERMS: usize, const MEMORY: usize> Default for History<TERMS, MEMORY> {
    fn default() -> Self {
        Self::new([0.0; TERMS])
    }
}

impl<const TERMS: usize, const MEMORY: usize> History<TERMS, MEMORY> {
    /// A history of this point alone.
    pub fn new(terms: [f64; TERMS]) -> Self {
        Self([terms; MEMORY])
    }

    pub fn push(&mut self, terms: [f64; TERMS]) {
        self.0.rotate_right(1);
        self.0[0] = terms;
    }

    pub fn newest(&self) -> [f64; TERMS] {
        self.0[0]
    }

    /// The largest `merit` among the points.
    pub fn worst(&self, merit: impl Fn([f64; TERMS]) -> f64) -> f64 {
        self.0.into_iter().map(merit).fold(f64::MIN, f64::max)
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.numbers("history", self.0.as_flattened_mut());
    }
}
