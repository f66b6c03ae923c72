//! One of the problem's matrices, seen through counted products.

use std::ops::Range;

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

/// Random numbers that belong to an index, so that any process can draw them.
#[inline]
pub(super) fn draws(seed: u64, index: usize) -> Random {
    Random::new(seed.wrapping_add((index as u64).wrapping_mul(0xd134_2543_de82_ef95)))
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

    /// The numbers of this process's columns of the matrix or its transpose, and how many all have.
    pub fn columns(&self, transposed: bool) -> (Range<usize>, usize) {
        let count = oriented(transposed, self.shape).1;
        let [first, total] = self.source.share().filter(|_| !transposed).unwrap_or([0, count]);
        (first..first + count, total)
    }

    /// Multiplies the matrix or its transpose by a random vector.
    pub fn apply_random(&mut self, transposed: bool) -> Result<&[f64], Stop> {
        let seed = self.random.bits();
        self.apply_seeded(transposed, seed)
    }

    fn apply_seeded(&mut self, transposed: bool, seed: u64) -> Result<&[f64], Stop> {
        let columns = self.columns(transposed).0;
        self.vectors.input.clear();
        self.vectors.input.reserve_exact(columns.len());
        self.vectors.input.extend(columns.map(|j| draws(seed, j).probe()));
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
        if output.len() != rows {
            refill(output, rows, 0.0);
        }
        self.spent += 1;
        match (self.kind, transposed) {
            (Kind::Jacobian, false) => self.source.jacobian_product(input, output),
            (Kind::Jacobian, true) => self.source.jacobian_transpose_product(input, output),
            (Kind::Hessian, _) => self.source.hessian_product(input, output),
        }?;
        // No process may stop alone.
        let finite = output.iter().fold(true, |finite, v| finite & v.is_finite());
        if finite || self.source.share().is_some() { Ok(output) } else { Err(Stop::NotFinite) }
    }

    /// Compares a random product with that of the `known` entries. Leaves each row's difference as the
    /// output, or 0 if rounding explains it or it is below the share `lenience` of its row. Returns the largest,
    /// relative to the largest row.
    pub fn mismatch(
        &mut self,
        (transposed, lenience): (bool, f64),
        known: impl Iterator<Item = ((usize, usize), f64)>,
    ) -> Result<f64, Stop> {
        let (seed, first) = (self.random.bits(), self.columns(transposed).0.start);
        self.apply_seeded(transposed, seed)?;
        let Vectors { input, output, terms } = &mut *self.vectors;
        terms.clear();
        terms.reserve_exact(output.len());
        terms.extend(output.iter().map(|v| v.abs()));
        known.for_each(|(position, value)| {
            let (i, j) = oriented(transposed, position);
            let own = input.get(j.wrapping_sub(first)).copied();
            output[i] -= value * own.unwrap_or_else(|| draws(seed, j).probe());
            terms[i] += value.abs();
        });
        // Each known entry may itself be off by the slack, and a probe's entries reach 1.5.
        let tolerance = (8.0 * self.slack).max(lenience);
        let (mut worst, mut largest) = (0.0, f64::MIN_POSITIVE);
        for (difference, &terms) in output.iter_mut().zip(&*terms) {
            *difference = if difference.abs() > tolerance * terms { difference.abs() } else { 0.0 };
            (worst, largest) = (difference.max(worst), terms.max(largest));
        }
        Ok(worst / largest)
    }
}
