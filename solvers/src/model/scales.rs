//! Weights and scales. The problem is never rescaled: its scales enter as weights, so products and
//! preconditioners stay in the user's units and cost no extra pass.

use exapen_core::internal::{Archive, check_length, occupy};
use exapen_core::{Error, Kernels, Problem, Scalar};

use super::or_zeros;

/// Gradients between 1 and this, and rows of J between [`SMALLEST_ROW`] and this, are left alone.
const LARGEST: f64 = 100.0;
const SMALLEST_ROW: f64 = 0.1;

/// No row is scaled by more than this, so that its weight is a number in `f32` too.
const WIDEST_SCALING: f64 = 1e15;

#[derive(Default)]
pub(crate) struct Scales<T> {
    /// With ‖c‖² = Σ wᵢcᵢ²: the user's, or else from the sizes of J's rows.
    pub row_weights: Vec<T>,
    /// The factor on each row's violation in the stopping test.
    pub row_test: Vec<T>,
    /// The share of the problem that each row stands for, which weighs its complementarity: the
    /// user's weight, or else 1.
    row_masses: Vec<T>,
    /// The problem's own scales of the rows, or nothing; and of the objective, or 1.
    given_row_scales: Vec<T>,
    pub given_unit: f64,
    /// The row weights are the user's.
    pub given_row_weights: bool,
    /// The slope of f, per scale and mass, that counts as 1 for the parameters of a method.
    pub unit: f64,
    /// The slope of f, per scale and mass, that counts as 1 in the stopping test. It is below 1 for a small objective.
    pub floor: f64,
}

impl<T: Scalar> Scales<T> {
    pub(super) fn load(&mut self, problem: &dyn Problem<T>) -> Result<(), Error> {
        let m = problem.constraint_count();
        load_positive(
            ("constraint", "weight"),
            &mut self.row_weights,
            problem.constraint_weights(),
            m,
        )?;
        let scales = problem.constraint_scales();
        load_positive(
            ("constraint", "scale"),
            &mut self.given_row_scales,
            scales,
            scales.map_or(0, |_| m),
        )?;
        self.given_unit = problem.objective_scale().unwrap_or(1.0);
        if !(self.given_unit > 0.0 && self.given_unit.is_finite()) {
            let scale = self.given_unit;
            return Err(Error::InvalidInput(format!(
                "the objective has scale {scale}, which is not positive and finite"
            )));
        }
        self.given_row_weights = problem.constraint_weights().is_some();
        (self.unit, self.floor) = (1.0, 1.0);
        Ok(())
    }

    /// Derives what depends on the weights of all processes.
    pub(super) fn agree(&mut self, kernels: &Kernels) -> Result<(), Error> {
        self.given_row_weights = kernels.any(self.given_row_weights)?;
        let mut unit = [self.given_unit];
        kernels.all_max(&mut unit)?;
        [self.given_unit] = unit;
        let heaviest = kernels.norm_max(&self.row_weights)?;
        occupy(&mut self.row_test, self.row_weights.len());
        kernels.map([&mut self.row_test], [&self.row_weights], |_, [w]| [(w / heaviest).sqrt()]);
        self.row_masses.clear();
        if !self.given_row_weights {
            self.row_masses.resize(self.row_weights.len(), T::one());
        }
        Ok(())
    }

    pub fn row_masses(&self) -> &[T] {
        if self.given_row_weights { &self.row_weights } else { &self.row_masses }
    }

    /// Sets the objective's scale from the size of ∇f/W at and near the start.
    pub fn scale_objective(&mut self, slope: f64) {
        let given = self.given_unit;
        self.unit = if slope > 0.0 { given.min(slope).max(slope / LARGEST) } else { given };
        self.floor = self.unit.min(1.0);
    }

    /// Sets the rows' weights from the sizes of J's rows and of the violations. A row is scaled up
    /// only if both are small, because a small gradient alone may be an accident of the start.
    pub fn scale_rows(
        &mut self,
        kernels: &Kernels,
        sizes: &[T],
        violations: &[T],
    ) -> Result<(), Error> {
        if self.given_row_weights {
            // They stay, and only the stopping test learns of it if all rows are small.
            let (weights, heaviest) = (&self.row_weights[..], kernels.norm_max(&self.row_weights)?);
            let [reach] = kernels.max([sizes, violations, weights], |[size, violation, w]| {
                [size.max(violation.abs()) * (w / heaviest).sqrt()]
            })?;
            let factor =
                if reach > 0.0 { (SMALLEST_ROW / reach).clamp(1.0, WIDEST_SCALING) } else { 1.0 };
            kernels.map([&mut self.row_test], [weights], |_, [w]| [factor * (w / heaviest).sqrt()]);
            return Ok(());
        }
        let given = Some(&self.given_row_scales[..]).filter(|given| !given.is_empty());
        let (given, present) = or_zeros(given, sizes);
        kernels.map(
            [&mut self.row_weights, &mut self.row_test],
            [sizes, violations, given],
            |_, [size, violation, given]| {
                let (reach, prior) = (size.max(violation.abs()), present * given + (1.0 - present));
                let scale = if reach > 0.0 {
                    prior.min(reach / SMALLEST_ROW).max(size / LARGEST)
                } else {
                    prior
                };
                let factor = scale.recip().clamp(1.0 / WIDEST_SCALING, WIDEST_SCALING);
                [factor * factor, factor.max(1.0)]
            },
        );
        Ok(())
    }

    /// Goes back to the norms in which the user stated the constraints. The stopping test stays.
    pub fn unscale_rows(&mut self, kernels: &Kernels) {
        if !self.given_row_weights {
            kernels.fill(&mut self.row_weights, 1.0);
        }
    }

    /// Whether scales that were read from a file are such as a solve could have chosen. Others
    /// could loosen the stopping test.
    pub fn are_sound(&self, kernels: &Kernels) -> Result<bool, Error> {
        let (weights, masses) = (&self.row_weights[..], self.row_masses());
        let heaviest = kernels.norm_max(masses)?;
        let [wrong] = kernels.sum([weights, &self.row_test, masses], |[w, test, mass]| {
            let strict = test >= 0.5 * (mass / heaviest).sqrt();
            [f64::from(!(strict && w > 0.0 && (w + test).is_finite()))]
        })?;
        let ordered = 0.0 < self.floor && self.floor <= self.unit.min(1.0) && self.unit.is_finite();
        Ok(!kernels.any(wrong > 0.0 || !ordered)?)
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.vector("row_weights", &mut self.row_weights);
        archive.vector("row_test", &mut self.row_test);
        archive.number("unit", &mut self.unit);
        archive.number("floor", &mut self.floor);
    }
}

/// Copies and checks the `given` numbers, of which a variable or a constraint has one. Without any,
/// they are 1.
pub(super) fn load_positive<T: Scalar>(
    (owner, kind): (&str, &str),
    numbers: &mut Vec<T>,
    given: Option<&[T]>,
    length: usize,
) -> Result<(), Error> {
    occupy(numbers, length);
    let Some(given) = given else {
        numbers.fill(T::one());
        return Ok(());
    };
    if given.len() != length {
        return check_length(&format!("the vector of {owner} {kind}s"), given.len(), length);
    }
    if let Some(i) = given.iter().position(|&w| !(w > T::zero() && w.is_finite())) {
        return Err(Error::InvalidInput(format!(
            "{owner} {i} has {kind} {}, which is not positive and finite",
            given[i]
        )));
    }
    numbers.copy_from_slice(given);
    Ok(())
}
