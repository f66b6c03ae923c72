//! The Jacobian of the constraints as a sparse matrix.

use exapen::Pattern;

use super::gradients::Gradients;
use super::{Tape, times};

#[derive(Clone, Debug)]
pub(crate) struct Jacobian {
    pub pattern: Pattern,
    /// The matrix is the tail of these entries.
    gradients: Gradients,
    first_entry: usize,
}

impl Jacobian {
    /// Finds the pattern, unless the matrix is too much work.
    pub fn new(tape: &Tape) -> Option<Self> {
        let mut wanted = vec![false; tape.slots()];
        wanted[tape.rows()].fill(true);
        let gradients = Gradients::new(tape, wanted)?;
        let rows = tape.rows().map(|slot| gradients.entries(slot).start);
        let mut starts: Vec<_> = rows.chain([gradients.columns.len()]).collect();
        let first_entry = starts[0];
        starts.iter_mut().for_each(|start| *start -= first_entry);
        let columns = gradients.columns[first_entry..].iter().map(|&j| j as usize).collect();
        let pattern = Pattern::from_rows(tape.variables, starts, columns);
        Some(Self { pattern: pattern.expect("runs are sorted"), gradients, first_entry })
    }

    /// Computes the entries at the tape's point of linearization.
    pub fn update(&mut self, tape: &Tape) {
        self.gradients.update(tape);
    }

    pub fn values(&self) -> &[f64] {
        &self.gradients.values[self.first_entry..]
    }

    #[inline(always)]
    fn row(&self, i: usize) -> impl Iterator<Item = (&usize, &f64)> {
        self.pattern.row(i).iter().zip(&self.values()[self.pattern.span(i)])
    }

    pub fn product(&self, v: &[f64], out: &mut [f64]) {
        for (i, out) in out.iter_mut().enumerate() {
            *out = self.row(i).map(|(&j, &value)| times(value, v[j])).sum();
        }
    }

    pub fn transpose_product(&self, w: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (i, &weight) in w.iter().enumerate() {
            self.row(i).for_each(|(&j, &value)| out[j] += times(value, weight));
        }
    }
}
