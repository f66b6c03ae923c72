//! One description of a solver's state that serves both saving and restoring.

/// Visits named pieces of state, and either reads or overwrites them.
///
/// A type lists its state once, in a `persist` method, so the two directions cannot disagree.
/// The names are part of the checkpoint format. An archive keeps its first error to itself and
/// reports it when it is closed.
pub trait Archive<T> {
    /// A vector, whose length is already right.
    fn vector(&mut self, name: &str, values: &mut [T]);

    /// Numbers, whose count is already right.
    fn numbers(&mut self, name: &str, values: &mut [f64]);

    /// One number.
    fn number(&mut self, name: &str, value: &mut f64) {
        self.numbers(name, std::slice::from_mut(value));
    }

    /// A count below 2⁵³. One that is used as an index must be checked after the visit.
    fn count(&mut self, name: &str, value: &mut usize) {
        let mut number = *value as f64;
        self.number(name, &mut number);
        *value = number.min(9e15) as usize;
    }

    /// A flag.
    fn flag(&mut self, name: &str, value: &mut bool) {
        let mut number = f64::from(*value);
        self.number(name, &mut number);
        *value = number != 0.0;
    }
}
