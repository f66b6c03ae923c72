//! Reading the problem's matrices, within the limits.

use exapen_core::internal::Random;
use exapen_core::{Error, Pattern};

use super::Automatic;
use super::reasons::{DENSE, HEAVY, NOT_FINITE};
use crate::Source;
use crate::diagonal::Diagonal;
use crate::probe::{Kind, Products, Recovered, Stop};

/// Products are trusted to this power of their precision, which leaves room for long sums.
const TRUSTED_DIGITS: f64 = 0.75;
/// Products any coarser than this could not tell one column from another.
const COARSEST_PRECISION: f64 = 1e-6;

/// A matrix, and what this solve has learnt about reading it.
#[derive(Debug, Default)]
pub(super) struct Reading {
    pub recovered: Recovered,
    /// Whether the last load gave its values.
    pub current: bool,
    /// Why the last load did not, and whether to stop trying.
    pub failure: Option<&'static str>,
    pub abandoned: bool,
}

impl Reading {
    pub fn matrix(&self) -> Option<(&Pattern, &[f64])> {
        self.recovered.matrix().filter(|_| self.current)
    }
}

impl Automatic {
    /// Reads J at the source's current point: its values if they are offered, else by one product
    /// for each colour of its pattern, which is searched for if need be. Past the limits, only the
    /// norms of its rows are estimated, for the rest of this solve.
    pub fn load_jacobian(&mut self, source: &mut dyn Source) -> Result<(), Error> {
        self.offered = false;
        self.load(source, Kind::Jacobian).map(drop)
    }

    /// Among several processes, only each one's diagonal block of J is loaded. This adds to `e` what
    /// the rest of its rows gives J·diag(`diagonal`)⁻¹·Jᵀ, by a few products.
    pub fn add_remainder(
        &mut self,
        source: &mut dyn Source,
        diagonal: &[f64],
        e: &mut [f64],
    ) -> Result<(), Error> {
        self.remainders += 1;
        let (shape, vectors, random) =
            ((self.m, self.n), &mut self.vectors, &mut Random::new(self.remainders));
        let mut products = Products {
            source,
            kind: Kind::Jacobian,
            shape,
            vectors,
            random,
            slack: 0.0,
            budget: 0,
            spent: 0,
        };
        match self.jacobian.recovered.add_remainder(&mut products, diagonal, e) {
            Err(Stop::Failed(error)) => Err(error),
            _ => Ok(()),
        }
    }

    /// Reads H likewise. False if that passes the limits, which is remembered for this solve.
    pub fn load_hessian(&mut self, source: &mut dyn Source) -> Result<bool, Error> {
        self.load(source, Kind::Hessian)
    }

    fn load(&mut self, source: &mut dyn Source, kind: Kind) -> Result<bool, Error> {
        let spare = self.spare();
        let (reading, rows, precision) = match kind {
            Kind::Jacobian => (&mut self.jacobian, self.m, self.limits.precision),
            Kind::Hessian => (&mut self.hessian, self.n, self.limits.hessian_precision),
        };
        self.loads += 1;
        let precision = precision.clamp(f64::EPSILON, COARSEST_PRECISION);
        let mut products = Products {
            source,
            kind,
            shape: (rows, self.n),
            vectors: &mut self.vectors,
            random: &mut Random::new(self.loads),
            slack: precision.powf(TRUSTED_DIGITS),
            budget: self.limits.products,
            spent: 0,
        };
        reading.current = false;
        if !reading.abandoned {
            let bytes = spare + reading.recovered.bytes();
            (reading.failure, reading.abandoned) =
                match reading.recovered.load(&mut products, bytes) {
                    Ok(()) => (None, false),
                    Err(Stop::NotFinite) => (Some(NOT_FINITE), false),
                    Err(Stop::Products) => (Some(DENSE), true),
                    Err(Stop::Memory) => (Some(HEAVY), true),
                    Err(Stop::Failed(error)) => return Err(error),
                };
            reading.current = reading.failure.is_none();
        }
        if reading.abandoned {
            reading.recovered.forget();
            if kind == Kind::Jacobian && self.limits.products >= Diagonal::COST {
                match self.diagonal.estimate(&mut products) {
                    Ok(()) => {}
                    Err(Stop::Failed(error)) => return Err(error),
                    Err(_) => self.diagonal.forget_estimate(),
                }
            }
        }
        Ok(reading.current)
    }
}
