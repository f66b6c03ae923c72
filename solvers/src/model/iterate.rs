//! Points, with the values that belong to them.

use exapen_core::Scalar;
use exapen_core::internal::{Archive, occupy, reset};

/// The current point and its multipliers.
#[derive(Default)]
pub(crate) struct Iterate<T> {
    pub x: Vec<T>,
    /// f(x) + r(x).
    pub objective: f64,
    pub constraints: Vec<T>,
    /// ∇f(x).
    pub gradient: Vec<T>,
    /// y.
    pub multipliers: Vec<T>,
    /// ∇f + Jᵀy, always from the problem's own product and never from a recurrence.
    pub lagrangian: Vec<T>,
    /// Counts changes of x, so that what is cached about J can tell that it is stale.
    pub moves: usize,
    /// Counts changes of x or y, likewise for the Hessian.
    pub changes: usize,
}

impl<T: Scalar> Iterate<T> {
    pub(super) fn resize(&mut self, n: usize, m: usize) {
        [&mut self.x, &mut self.gradient, &mut self.lagrangian]
            .into_iter()
            .for_each(|v| occupy(v, n));
        [&mut self.constraints, &mut self.multipliers].into_iter().for_each(|v| occupy(v, m));
        (self.objective, self.moves, self.changes) = (f64::NAN, 0, 0);
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.vector("x", &mut self.x);
        archive.number("objective", &mut self.objective);
        archive.vector("constraints", &mut self.constraints);
        archive.vector("gradient", &mut self.gradient);
        archive.vector("multipliers", &mut self.multipliers);
        archive.vector("lagrangian", &mut self.lagrangian);
    }
}

/// A point that has only f and c.
#[derive(Default)]
pub(crate) struct Trial<T> {
    pub x: Vec<T>,
    /// f(x) + r(x).
    pub objective: f64,
    pub constraints: Vec<T>,
}

/// Vectors that hold nothing for long.
#[derive(Default)]
pub(crate) struct Scratch<T> {
    pub variables: Vec<T>,
    pub rows: Vec<T>,
    /// A second one as long as x.
    pub columns: Vec<T>,
}

impl<T: Scalar> Scratch<T> {
    pub fn resize(&mut self, (n, m): (usize, usize)) {
        occupy(&mut self.variables, n);
        reset(&mut self.rows, m);
        occupy(&mut self.columns, n);
    }

    /// Swaps them with two vectors as long as x and one as long as c.
    pub fn exchange(&mut self, [variables, columns]: [&mut Vec<T>; 2], rows: &mut Vec<T>) {
        std::mem::swap(&mut self.variables, variables);
        std::mem::swap(&mut self.columns, columns);
        std::mem::swap(&mut self.rows, rows);
    }
}
