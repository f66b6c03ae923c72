//! The last resort: the diagonal of J D Jᵀ + E, exact or estimated from a few products.

use crate::ldl::Saddle;
use crate::probe::{Products, Stop};
use crate::storage::{held, refill};

/// Random products that estimate the rows' norms, each to within about a quarter.
const ROW_SAMPLES: usize = 8;
/// Products that estimate the columns' norms, which only enter an average.
const COLUMN_SAMPLES: usize = 2;
/// A bound on the variance that sampling alone gives the logarithm of a squared norm.
const SAMPLING_VARIANCE: f64 = 3.0 / (ROW_SAMPLES - 1) as f64;

#[derive(Debug, Default)]
pub(crate) struct Diagonal {
    /// Estimates of the squared norms of J's rows and columns. Empty if there are none.
    rows: Vec<f64>,
    columns: Vec<f64>,
    inverse: Vec<f64>,
}

impl Diagonal {
    /// The products that an estimate takes.
    pub const COST: usize = ROW_SAMPLES + COLUMN_SAMPLES;

    pub fn forget_estimate(&mut self) {
        self.rows.clear();
        self.columns.clear();
    }

    /// Estimates the norms of a Jacobian whose entries are not known.
    pub fn estimate(&mut self, products: &mut Products) -> Result<(), Stop> {
        let (m, n) = products.shape;
        for (squares, length, transposed, samples) in
            [(&mut self.rows, m, false, ROW_SAMPLES), (&mut self.columns, n, true, COLUMN_SAMPLES)]
        {
            refill(squares, length, 0.0);
            for _ in 0..samples {
                let result = products.apply_random(transposed)?;
                squares.iter_mut().zip(result).for_each(|(sum, v)| *sum += v * v / samples as f64);
            }
        }
        // Shrink towards the mean, or sampling error would spoil rows that were evenly scaled.
        let logs = self.rows.iter().filter(|v| v.is_normal()).map(|v| v.ln());
        let count = logs.clone().count() as f64;
        let mean = logs.clone().sum::<f64>() / count;
        let variance = logs.map(|log| (log - mean).powi(2)).sum::<f64>() / count;
        let trust = (1.0 - SAMPLING_VARIANCE / variance).max(0.0);
        for square in self.rows.iter_mut().filter(|v| v.is_normal()) {
            *square = (mean + trust * (square.ln() - mean)).exp();
        }
        Ok(())
    }

    /// From the estimate, with one average of D for all rows.
    pub fn factorize_estimate(&mut self, diagonal: &[f64], e: &[f64]) {
        let weighted: f64 = self.columns.iter().zip(diagonal).map(|(c, d)| c / d).sum();
        let average = weighted / self.columns.iter().sum::<f64>();
        let average = if average.is_finite() { average } else { 1.0 };
        let row = |i: usize| self.rows.get(i).map_or(1.0, |square| square * average);
        self.inverse.clear();
        self.inverse.extend(e.iter().enumerate().map(|(i, &e)| invert(row(i), e)));
    }

    /// From J's entries.
    pub fn factorize(&mut self, saddle: &Saddle) {
        let (pattern, values) = saddle.jacobian;
        self.inverse.clear();
        self.inverse.extend(saddle.e.iter().enumerate().map(|(i, &e)| {
            let row = pattern.row(i).iter().zip(&values[pattern.span(i)]);
            invert(row.map(|(&j, v)| v * v / saddle.diagonal[j]).sum(), e)
        }));
    }

    /// The inverse of each diagonal entry, which is 0 for a dropped row.
    pub fn inverse(&self) -> &[f64] {
        &self.inverse
    }

    pub fn bytes(&self) -> usize {
        held!(self.rows, self.columns, self.inverse)
    }
}

/// 1 / (`square` + `e`), or 1 for a row that gives no usable number.
fn invert(square: f64, e: f64) -> f64 {
    let inverse = 1.0 / (square + e);
    if e == f64::INFINITY {
        0.0
    } else if inverse > 0.0 && inverse.is_finite() {
        inverse
    } else {
        1.0
    }
}
