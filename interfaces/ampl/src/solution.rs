//! The `.sol` file (Gay, "Hooking Your Solver to AMPL", 1997). It is always text.

use std::io::{self, Write};

use exapen::Problem;

use crate::Model;

/// The kind of a suffix with real values on variables.
const REAL_VARIABLE_SUFFIX: u32 = 4;

/// An answer to a model, with the multipliers of L = f + yᵀc + zᵀx. A vector may be empty.
#[derive(Clone, Copy, Debug)]
pub struct Solution<'a> {
    /// The model.
    pub model: &'a Model,
    /// What the modelling system shows to its user.
    pub message: &'a str,
    /// AMPL's `solve_result_num`.
    pub code: u32,
    /// The point.
    pub x: &'a [f64],
    /// y.
    pub multipliers: &'a [f64],
    /// z.
    pub bound_multipliers: &'a [f64],
}

impl Solution<'_> {
    /// The duals of the constraints, with AMPL's signs.
    pub fn duals(&self) -> impl Iterator<Item = f64> {
        // Adding zero turns −0 into 0.
        self.multipliers.iter().map(|y| self.model.dual_sign() * y + 0.0)
    }

    /// Writes the contents of the `.sol` file. Every number reads back to the same bits.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        // An empty line ends the message.
        for line in self.message.lines().filter(|line| !line.trim().is_empty()) {
            writeln!(out, "{line}")?;
        }
        writeln!(out)?;
        self.write_options(out)?;
        for value in self.duals().chain(self.x.iter().copied()) {
            writeln!(out, "{value:?}")?;
        }
        // A client that asks for no suffixes may count its lines from the end of the file.
        if !self.model.data.protocol.wants_suffixes {
            return Ok(());
        }
        writeln!(out, "objno 0 {}", self.code)?;
        self.write_bound_duals(out)
    }

    fn write_options(&self, out: &mut impl Write) -> io::Result<()> {
        let protocol = &self.model.data.protocol;
        if protocol.options.is_empty() {
            return Ok(());
        }
        // The tolerance counts as two options.
        let extra = if protocol.bound_tolerance.is_some() { 2 } else { 0 };
        writeln!(out, "Options\n{}", protocol.options.len() + extra)?;
        protocol.options.iter().try_for_each(|option| writeln!(out, "{option}"))?;
        writeln!(out, "{}\n{}", self.model.constraint_count(), self.multipliers.len())?;
        writeln!(out, "{}\n{}", self.model.variable_count(), self.x.len())?;
        protocol.bound_tolerance.iter().try_for_each(|tolerance| writeln!(out, "{tolerance:?}"))
    }

    /// All in one suffix, and by side in Ipopt's two. Those have an entry for each finite bound,
    /// since scripts look them up without asking.
    fn write_bound_duals(&self, out: &mut impl Write) -> io::Result<()> {
        let bounds = &self.model.data.variable_bounds;
        let all = || self.bound_multipliers.iter().copied().enumerate();
        let lower = all().filter(|&(j, _)| bounds.lower[j].is_finite());
        let upper = all().filter(|&(j, _)| bounds.upper[j].is_finite());
        self.write_suffix(out, "bound_dual", all().filter(|&(_, z)| z != 0.0))?;
        self.write_suffix(out, "ipopt_zL_out", lower.map(|(j, z)| (j, z.min(0.0))))?;
        self.write_suffix(out, "ipopt_zU_out", upper.map(|(j, z)| (j, z.max(0.0))))
    }

    fn write_suffix(
        &self,
        out: &mut impl Write,
        name: &str,
        mut multipliers: impl Iterator<Item = (usize, f64)> + Clone,
    ) -> io::Result<()> {
        let (count, name_bytes) = (multipliers.clone().count(), name.len() + 1);
        if count == 0 {
            return Ok(());
        }
        writeln!(out, "suffix {REAL_VARIABLE_SUFFIX} {count} {name_bytes} 0 0\n{name}")?;
        multipliers
            .try_for_each(|(j, z)| writeln!(out, "{j} {:?}", self.model.dual_sign() * z + 0.0))
    }
}
