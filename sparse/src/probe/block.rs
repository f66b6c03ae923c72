//! One process's diagonal block of a Jacobian that several share.
//!
//! Its own rows and columns are kept as entries. What its rows have beyond them counts as a diagonal,
//! which products measure, so nothing but all-reduces passes between the processes.

use super::search::{Entry, merge, search};
use super::{BYTES_PER_ENTRY, BYTES_PER_LINE, Products, Recovered, Stop};
use crate::storage::MOST_ENTRIES;

/// The random products that measure that diagonal. One is exact for a row with one entry beyond.
const SAMPLES: usize = 4;

impl Recovered {
    /// Searches for this process's rows, from their last entries. All processes fail alike.
    pub(super) fn load_block(&mut self, products: &mut Products, bytes: usize) -> Result<(), Stop> {
        let ((rows, columns), (own, total)) = (products.shape, products.columns(false));
        let room = bytes.saturating_sub(BYTES_PER_LINE * (rows + columns));
        let mut too_large = [f64::from(rows + columns > MOST_ENTRIES || total > u32::MAX as usize)];
        products.source.all_sum(&mut too_large)?;
        if too_large[0] > 0.0 {
            return Err(Stop::Memory);
        }
        let mut known = std::mem::take(&mut self.foreign);
        known.extend(
            self.known().map(|((i, j), value)| Entry::new((i, own.start + j), value, true)),
        );
        merge(&mut known, 0.0);
        let (most_products, most_entries) =
            (products.budget, (room / BYTES_PER_ENTRY).min(MOST_ENTRIES));
        search(products, &mut known, &mut self.noise, most_products, most_entries)?;

        self.foreign.extend(known.extract_if(.., |entry| !own.contains(&entry.parts().0.1)));
        products.mismatch((false, 0.0), known.iter().map(Entry::parts))?;
        self.partial.clear();
        self.partial
            .extend((0..rows as u32).filter(|&i| products.vectors.output[i as usize] != 0.0));
        self.cost = products.spent;
        known.iter_mut().for_each(|entry| entry.position.1 -= own.start as u32);
        self.replace(products.shape, &known)
    }

    /// Adds to `e` the diagonal of J·diag(`diagonal`)⁻¹·Jᵀ that the block leaves out.
    pub fn add_remainder(
        &self,
        products: &mut Products,
        diagonal: &[f64],
        e: &mut [f64],
    ) -> Result<(), Stop> {
        let Some((pattern, values)) = self.matrix() else { return Ok(()) };
        for _ in 0..SAMPLES {
            let (seed, first) = (products.random.bits(), products.columns(false).0.start);
            let entry = |j: usize| {
                diagonal[j].sqrt().recip().copysign(super::draws(seed, first + j).probe())
            };
            let result = products.apply(false, (0..diagonal.len()).map(|j| (j, entry(j))))?;
            for i in self.partial.iter().map(|&i| i as usize) {
                let row = pattern.row(i).iter().zip(&values[pattern.span(i)]);
                let own: f64 = row.map(|(&j, value)| value * entry(j)).sum();
                e[i] += (result[i] - own).powi(2) / SAMPLES as f64;
            }
        }
        Ok(())
    }
}
