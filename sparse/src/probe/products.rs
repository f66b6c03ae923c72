//! One of the problem's matrices, seen through counted products.

use exapen_core::internal::Random;
use exapen_core::{Error, Pattern};

use crate::Source;
use crate::storage::{held, refill};

/// Which of the problem's matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Jacobian,
    Hessian,
}

/// Why a matrix was not recovered.
#[derive(Debug)]
pub(crate) enum Stop {
    Products,
    Memory,
    NotFinite,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The vectors of one product, and the size of the terms in each entry of its result.
#[derive(Debug, Default)]
pub(crate) struct Vectors {
    pub input: Vec<f64>,
    pub output: Vec<f64>,
    pub terms: Vec<f64>,
}

impl Vectors {
    pub fn bytes(&self) -> usize {
        held!(self.input, self.output, self.terms)
    }
}

/// A pair in the matrix's order, or in its transpose's.
#[inline]
pub(crate) fn oriented<T>(transposed: bool, (row, column): (T, T)) -> (T, T) {
    if transposed { (column, row) } else { (row, column) }
}

pub(crate) struct Products<'a> {
    pub source: &'a mut dyn Source,
    pub kind: Kind,
    /// Rows and columns.
    pub shape: (usize, usize),
    pub vectors: &'a mut Vectors,
    pub random: &'a mut Random,
    /// The relative error that a product may have, with room for long sums.
    pub slack: f64,
    pub budget: usize,
    pub spent: usize,
}

impl Products<'_> {
    pub fn offered_pattern(&mut self) -> Option<&Pattern> {
        match self.kind {
            Kind::Jacobian => self.source.jacobian_pattern(),
            Kind::Hessian => self.source.hessian_pattern(),
        }
    }

    pub fn offered_values(&mut self, values: &mut [f64]) -> Result<bool, Error> {
        match self.kind {
            Kind::Jacobian => self.source.jacobian_values(values),
            Kind::Hessian => self.source.hessian_values(values),
        }
    }

    /// The products that give the whole matrix, a row or a column at a time.
    pub fn lines(&self) -> usize {
        self.shape.0.min(self.shape.1)
    }

    /// Multiplies the matrix or its transpose by a random vector.
    pub fn apply_random(&mut self, transposed: bool) -> Result<&[f64], Stop> {
        refill(&mut self.vectors.input, oriented(transposed, self.shape).1, 0.0);
        self.vectors.input.fill_with(|| self.random.probe());
        self.multiply(transposed)
    }

    /// Multiplies it by the vector with these (index, value) entries. Any past its end are ignored.
    pub fn apply(
        &mut self,
        transposed: bool,
        entries: impl IntoIterator<Item = (usize, f64)>,
    ) -> Result<&[f64], Stop> {
        let (input, columns) = (&mut self.vectors.input, oriented(transposed, self.shape).1);
        refill(input, columns, 0.0);
        entries.into_iter().filter(|&(j, _)| j < columns).for_each(|(j, value)| input[j] = value);
        self.multiply(transposed)
    }

    fn multiply(&mut self, transposed: bool) -> Result<&[f64], Stop> {
        let rows = oriented(transposed, self.shape).0;
        let Vectors { input, output, .. } = &mut *self.vectors;
        refill(output, rows, 0.0);
        self.spent += 1;
        match (self.kind, transposed) {
            (Kind::Jacobian, false) => self.source.jacobian_product(input, output),
            (Kind::Jacobian, true) => self.source.jacobian_transpose_product(input, output),
            (Kind::Hessian, _) => self.source.hessian_product(input, output),
        }?;
        let finite = output.iter().fold(true, |finite, v| finite & v.is_finite());
        if finite { Ok(output) } else { Err(Stop::NotFinite) }
    }

    /// Compares a random product with that of the `known` entries. Returns the largest difference
    /// that rounding in its own row does not explain, relative to the largest row.
    pub fn mismatch(
        &mut self,
        transposed: bool,
        known: impl Iterator<Item = ((usize, usize), f64)>,
    ) -> Result<f64, Stop> {
        self.apply_random(transposed)?;
        let Vectors { input, output, terms } = &mut *self.vectors;
        terms.clear();
        terms.reserve_exact(output.len());
        terms.extend(output.iter().map(|v| v.abs()));
        known.for_each(|(position, value)| {
            let (i, j) = oriented(transposed, position);
            output[i] -= value * input[j];
            terms[i] += value.abs();
        });
        // Each known entry may itself be off by the slack, and a probe's entries reach 1.5.
        let tolerance = 8.0 * self.slack;
        let unexplained = output.iter().zip(&*terms).filter(|(v, t)| v.abs() > tolerance * **t);
        let worst = unexplained.fold(0.0, |worst, (v, _)| v.abs().max(worst));
        Ok(worst / terms.iter().fold(f64::MIN_POSITIVE, |most, t| t.max(most)))
    }
}
