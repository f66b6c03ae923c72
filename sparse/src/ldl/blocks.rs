//! Storage for the columns that fronts leave behind, which grows within a budget of bytes.

use super::pivots::Breakdown;
use crate::storage::held;

/// A front's order, and how many of its unknowns it eliminated (in the factor) or delayed (while
/// it waits for its parent).
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub order: u32,
    pub leading: u32,
}

/// Dense lower trapezoids end to end, by columns.
#[derive(Debug, Default)]
pub(super) struct Blocks {
    pub shapes: Vec<Shape>,
    pub unknowns: Vec<u32>,
    pub values: Vec<f64>,
}

impl Blocks {
    pub fn clear(&mut self) {
        self.shapes.clear();
        self.unknowns.clear();
        self.values.clear();
    }

    pub fn bytes(&self) -> usize {
        held!(self.shapes, self.unknowns, self.values)
    }
}

/// Makes `vector` able to hold `length` entries, if the `spare` bytes allow.
#[inline]
pub(super) fn make_room<T>(
    vector: &mut Vec<T>,
    length: usize,
    spare: &mut usize,
) -> Result<(), Breakdown> {
    if length > vector.capacity() {
        // The old entries and the new are both held while they are copied.
        let most = *spare / size_of::<T>();
        if length > most {
            return Err(Breakdown::Crowded);
        }
        let capacity = length + (length / 4 + 64).min((most - length) / 4);
        *spare -= (capacity - vector.capacity()) * size_of::<T>();
        vector.try_reserve_exact(capacity - vector.len()).map_err(|_| Breakdown::Crowded)?;
    }
    Ok(())
}

/// Gives `vector` this length, if the `spare` bytes allow. New entries are `value`.
pub(super) fn resize<T: Clone>(
    vector: &mut Vec<T>,
    length: usize,
    value: T,
    spare: &mut usize,
) -> Result<(), Breakdown> {
    make_room(vector, length, spare)?;
    vector.resize(length, value);
    Ok(())
}
