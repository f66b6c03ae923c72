//! The problem's states and controls, and its own metric on the controls.

use std::cell::RefCell;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use super::{Bounds, Context, Model, Selection};

#[derive(Default)]
pub(crate) struct Partition<T> {
    pub states: Selection,
    /// All other variables.
    pub controls: Selection,
    pub equations: Selection,
    /// All other rows.
    pub others: Selection,
    /// Over all processes: there are states; rows beside their equations; an operator as the metric.
    pub has_states: bool,
    pub has_others: bool,
    pub has_operator: bool,
    /// No state has a bound, and there are no other rows.
    pub binds_controls_alone: bool,
    /// The share of all variables that are controls.
    pub control_share: f64,
    /// The method has a model of the controls alone, in their metric. Unless this is set, nothing
    /// else here matters.
    pub in_use: bool,
    /// There are solves or a metric, and the method can use them.
    pub is_usable: bool,
    pub(super) calibration: super::controls::Calibration,
    /// Of the controls' length.
    pub(super) work: RefCell<[Vec<T>; 2]>,
    /// For loading the selections.
    taken: Vec<bool>,
}

impl<T: Scalar> Partition<T> {
    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        let mut in_use = self.in_use;
        archive.flag("reduced", &mut in_use);
        self.in_use &= in_use;
    }

    /// A checksum of the states and their equations, if there are any, or a metric.
    pub fn checksum(&self) -> Option<u32> {
        let mut checksum = crc32fast::Hasher::new();
        for place in self.states.places().chain(self.equations.places()) {
            checksum.update(&(place as u64).to_le_bytes());
        }
        checksum.update(&[u8::from(self.has_operator)]);
        (self.has_states || self.has_operator).then(|| checksum.finalize())
    }
}

impl<T: Scalar> Context<'_, T> {
    /// Reads and checks the problem's states, and asks for its metric. They are put to use if the
    /// method is `able` to.
    pub fn load_partition(&mut self, able: bool) -> Result<(), Error> {
        let (kernels, (n, m)) = (self.kernels, self.lengths());
        let (calls, Model { partition, variables, rows, trial, at, .. }) =
            (self.evaluator.get_mut(), &mut *self.model);
        let Partition { states, controls, equations, others, taken, .. } = partition;
        let (given, given_rows) = (calls.problem().states(), calls.problem().state_equations());
        let named = kernels.any(given.is_some() || given_rows.is_some())?;
        [&mut *states, controls, equations, others].into_iter().for_each(Selection::clear);
        let mut totals = [0.0; 4];
        if named && kernels.any(given.is_none())? {
            return Err(Error::InvalidInput(
                "`states` is missing, but there are `state_equations`, or other ranks have states; a rank without any gives an empty list".into(),
            ));
        }
        if named {
            let mut load = || {
                states.load(
                    ("states", n),
                    given.into_iter().flatten().copied(),
                    controls,
                    taken,
                )?;
                match given_rows {
                    Some(rows) => {
                        equations.load(("state_equations", m), rows.iter().copied(), others, taken)
                    }
                    None => equations.load(("state_equations", m), 0..m, others, taken),
                }?;
                check_equalities(equations, rows)
            };
            kernels.agree(load())?;
            let is_bounded = |&i: &usize| {
                variables
                    .get()
                    .is_some_and(|(lower, upper)| lower[i].is_finite() || upper[i].is_finite())
            };
            let bounded = states.places().filter(is_bounded).count();
            totals =
                [states.len(), equations.len(), others.len(), bounded].map(|count| count as f64);
            kernels.all_sum(&mut totals)?;
            if totals[0] != totals[1] {
                return Err(Error::InvalidInput(format!(
                    "there are {} `states` but {} state equations; `state_equations` names them if they are not all rows",
                    totals[0], totals[1]
                )));
            }
        }
        // Trying a product is the only way to ask. ∇f has no value yet, and lends its memory.
        let count = n - states.len();
        let (v, out) = (&trial.x[..count], &mut at.gradient[..count]);
        let offered = able && calls.metric_product(v, out)?;
        let has_operator = kernels.any(offered)?;
        if has_operator && kernels.any(!offered)? {
            return Err(Error::InvalidInput("some ranks have a metric, and some do not".into()));
        }
        if able && !has_operator && kernels.any(calls.has_metric_solve(v, out)?)? {
            return Err(Error::InvalidInput(
                "there is a `metric_solve`, but no `metric_product`".into(),
            ));
        }
        if has_operator && !named {
            states.load(("states", n), 0..0, controls, taken)?;
        }
        (partition.has_states, partition.has_others) = (totals[0] > 0.0, totals[2] > 0.0);
        (partition.has_operator, partition.control_share) =
            (has_operator, 1.0 - totals[0] / self.sizes[0] as f64);
        partition.binds_controls_alone = totals[2] + totals[3] == 0.0;
        partition.is_usable = able && (partition.has_states || has_operator);
        partition.in_use = partition.is_usable;
        partition.calibration = Default::default();
        let length = partition.controls.len();
        partition.work.get_mut().iter_mut().for_each(|v| reset(v, length));
        Ok(())
    }

    /// Whether curvature is modelled on the controls alone, and steps are measured in their metric.
    pub fn is_reduced(&self) -> bool {
        self.model.partition.in_use
    }

    /// Whether steps are taken in the null space of the state equations, which is all of space in a
    /// problem without rows.
    pub fn is_in_null_space(&self) -> bool {
        self.is_reduced() && (self.model.partition.has_states || self.sizes[1] == 0)
    }

    /// Σ wᵢ·entry(i)² over the states.
    pub fn state_square(&self, entry: impl Fn(usize) -> T) -> Result<f64, Error> {
        let w = self.model.metric.diagonal();
        let mut sum =
            [self.model.partition.states.sum(|i| w[i].widen() * entry(i).widen().powi(2))];
        self.kernels.all_sum(&mut sum).map(|()| sum[0])
    }
}

fn check_equalities<T: Scalar>(rows: &Selection, bounds: &Bounds<T>) -> Result<(), Error> {
    let is_open = |&i: &usize| bounds.get().is_none_or(|(lower, upper)| lower[i] < upper[i]);
    if let Some(i) = rows.places().find(is_open) {
        return Err(Error::InvalidInput(format!(
            "constraint {i} is no equality, so it cannot be a state equation; `state_equations` names those that are"
        )));
    }
    Ok(())
}
