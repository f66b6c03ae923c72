//! A model from a file, as a problem for the solvers.

use std::cell::OnceCell;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use exapen::{CallbackError, CallbackResult, Pattern, Problem};

use crate::ReadError;
use crate::read::{Data, MAX_FILE_BYTES, read};
use crate::tape::{Hessian, Jacobian, Tape};

/// A model from a `.nl` file.
///
/// As a [`Problem`] it always minimizes: the objective of a model that
/// [maximizes](Self::maximizes) has its sign changed. Where a function is undefined, its value is
/// NaN or infinite. A Jacobian or Hessian that is too dense to store has no pattern, and its
/// products still work.
///
/// ```no_run
/// let mut model = exapen_ampl::Model::read("model.nl")?;
/// let start = model.start().to_vec();
/// let mut solver = exapen::Solver::new(exapen::Options::default())?;
/// println!("{}", solver.solve(&mut model, &start)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Model {
    pub(crate) data: Data,
    tape: Tape,
    /// The points that `values`, the tape's derivatives and `adjoints` belong to.
    evaluated: Point,
    linearized: Point,
    multipliers: Point,
    /// By slot. The last two are scratch space for products by the tape.
    values: Vec<f64>,
    adjoints: Vec<f64>,
    tangents: Vec<f64>,
    scratch: Vec<f64>,
    /// Each is planned at its first use, and is `None` if it is too large.
    jacobian: OnceCell<Option<Jacobian>>,
    hessian: OnceCell<Option<Hessian>>,
    jacobian_is_current: bool,
    hessian_is_current: bool,
}

/// The vector that a cached result belongs to.
#[derive(Clone, Debug)]
struct Point {
    entries: Vec<f64>,
    is_set: bool,
}

impl Point {
    fn new(length: usize) -> Self {
        Self { entries: vec![0.0; length], is_set: false }
    }

    /// Moves to `x`, and tells whether that changed a bit.
    fn move_to(&mut self, x: &[f64]) -> CallbackResult<bool> {
        check_length(x, self.entries.len())?;
        let changes = self.entries.iter().zip(x).map(|(a, b)| a.to_bits() ^ b.to_bits());
        let moved = !self.is_set || changes.fold(0, |all, bits| all | bits) != 0;
        if moved {
            self.entries.copy_from_slice(x);
            self.is_set = true;
        }
        Ok(moved)
    }
}

fn check_length(vector: &[f64], expected: usize) -> CallbackResult {
    match vector.len() {
        length if length == expected => Ok(()),
        length => Err(format!("a vector has length {length}, but {expected} is needed").into()),
    }
}

fn copy(from: &[f64], to: &mut [f64]) -> CallbackResult {
    check_length(to, from.len()).map(|()| to.copy_from_slice(from))
}

impl Model {
    /// Reads a text or binary `.nl` file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        let file = File::open(path)?;
        let limit = MAX_FILE_BYTES + 1;
        let mut bytes = Vec::new();
        let size = file.metadata()?.len().min(limit) as usize;
        bytes.try_reserve_exact(size).map_err(std::io::Error::from)?;
        file.take(limit).read_to_end(&mut bytes)?;
        Self::parse(&bytes)
    }

    /// Reads the contents of a text or binary `.nl` file.
    pub fn parse(bytes: &[u8]) -> Result<Self, ReadError> {
        let (data, tape) = read(bytes)?;
        let by_slot = || vec![0.0; tape.slots()];
        Ok(Self {
            evaluated: Point::new(tape.variables),
            linearized: Point::new(tape.variables),
            multipliers: Point::new(tape.constraints),
            values: by_slot(),
            adjoints: by_slot(),
            tangents: by_slot(),
            scratch: by_slot(),
            jacobian: OnceCell::new(),
            hessian: OnceCell::new(),
            jacobian_is_current: false,
            hessian_is_current: false,
            data,
            tape,
        })
    }

    /// The file's starting point, with 0 where it gives no value.
    pub fn start(&self) -> &[f64] {
        &self.data.start
    }

    /// The file's starting duals, if it has any, as multipliers of L = f + yᵀc. Those that it
    /// leaves out are 0: all of them, if it has only duals of variable bounds.
    pub fn start_multipliers(&self) -> Option<Vec<f64>> {
        let duals = self.data.start_duals.as_ref()?;
        Some(duals.iter().map(|dual| self.dual_sign() * dual).collect())
    }

    /// Whether the file maximizes its objective, which is then the negative of this problem's.
    pub fn maximizes(&self) -> bool {
        self.data.maximizes
    }

    /// AMPL's dual, the derivative of the file's optimal value by a bound, over our multiplier.
    pub(crate) fn dual_sign(&self) -> f64 {
        if self.maximizes() { 1.0 } else { -1.0 }
    }

    /// Where the functions, or else their derivatives, were last asked for.
    pub(crate) fn last_point(&self, of_derivatives: bool) -> Option<&[f64]> {
        let point = if of_derivatives { &self.linearized } else { &self.evaluated };
        point.is_set.then_some(&point.entries)
    }

    fn evaluate(&mut self, x: &[f64]) -> CallbackResult {
        if self.evaluated.move_to(x)? {
            self.values[..x.len()].copy_from_slice(x);
            self.tape.evaluate(&mut self.values);
        }
        Ok(())
    }

    /// J(x), if it is stored.
    fn jacobian(&mut self, x: &[f64]) -> CallbackResult<Option<&Jacobian>> {
        self.linearize(x)?;
        self.jacobian_pattern();
        let Some(Some(jacobian)) = self.jacobian.get_mut() else { return Ok(None) };
        if !std::mem::replace(&mut self.jacobian_is_current, true) {
            jacobian.update(&self.tape);
        }
        Ok(Some(jacobian))
    }

    /// Brings the adjoints to (x, y).
    fn weigh(&mut self, x: &[f64], y: &[f64]) -> CallbackResult {
        self.linearize(x)?;
        if self.multipliers.move_to(y)? {
            self.tape.adjoints(1.0, y, &mut self.adjoints);
            self.hessian_is_current = false;
        }
        Ok(())
    }

    fn planned_hessian(&self) -> Option<&Hessian> {
        self.hessian.get_or_init(|| Hessian::new(&self.tape)).as_ref()
    }

    /// The Hessian at the point of the adjoints, if it is stored.
    fn hessian(&mut self) -> CallbackResult<&Hessian> {
        self.planned_hessian();
        let Some(Some(hessian)) = self.hessian.get_mut() else {
            return Err(CallbackError::Unsupported);
        };
        if !std::mem::replace(&mut self.hessian_is_current, true) {
            hessian.update(&self.tape, &self.adjoints);
        }
        Ok(hessian)
    }
}

impl Problem for Model {
    fn variable_count(&self) -> usize {
        self.tape.variables
    }

    fn constraint_count(&self) -> usize {
        self.tape.constraints
    }

    fn variable_scales(&self) -> Option<&[f64]> {
        self.data.scales[0].as_deref()
    }

    fn constraint_scales(&self) -> Option<&[f64]> {
        self.data.scales[1].as_deref()
    }

    fn objective_scale(&self) -> Option<f64> {
        self.data.scales[2].as_ref()?.first().copied()
    }

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        self.evaluate(x)?;
        Ok(self.values[self.tape.objective()])
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        self.evaluate(x)?;
        copy(&self.values[self.tape.rows()], c)
    }

    fn linearize(&mut self, x: &[f64]) -> CallbackResult {
        if self.linearized.move_to(x)? {
            self.evaluate(x)?;
            self.tape.linearize(&self.values);
            self.jacobian_is_current = false;
            self.multipliers.is_set = false;
        }
        Ok(())
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        self.linearize(x)?;
        self.tape.adjoints(1.0, &[], &mut self.scratch);
        copy(&self.scratch[..x.len()], gradient)
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        check_length(v, self.tape.variables)?;
        check_length(out, self.tape.constraints)?;
        if let Some(jacobian) = self.jacobian(x)? {
            jacobian.product(v, out);
            return Ok(());
        }
        self.tape.tangents(v, &mut self.tangents);
        copy(&self.tangents[self.tape.rows()], out)
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        check_length(w, self.tape.constraints)?;
        check_length(out, self.tape.variables)?;
        if let Some(jacobian) = self.jacobian(x)? {
            jacobian.transpose_product(w, out);
            return Ok(());
        }
        self.tape.adjoints(0.0, w, &mut self.scratch);
        copy(&self.scratch[..x.len()], out)
    }

    fn hessian_product(
        &mut self,
        x: &[f64],
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        check_length(v, self.tape.variables)?;
        check_length(out, self.tape.variables)?;
        self.weigh(x, y)?;
        if self.planned_hessian().is_some_and(|hessian| hessian.beats(&self.tape)) {
            self.hessian()?.product(v, out);
            return Ok(());
        }
        self.tape.tangents(v, &mut self.tangents);
        self.tape.adjoint_tangents(&self.adjoints, &self.tangents, &mut self.scratch);
        copy(&self.scratch[..x.len()], out)
    }

    fn variable_bounds(&self) -> Option<(&[f64], &[f64])> {
        let bounds = &self.data.variable_bounds;
        let bounded = bounds.lower.iter().any(|&lower| lower > f64::NEG_INFINITY)
            || bounds.upper.iter().any(|&upper| upper < f64::INFINITY);
        bounded.then_some((&bounds.lower, &bounds.upper))
    }

    fn constraint_bounds(&self) -> Option<(&[f64], &[f64])> {
        Some((&self.data.constraint_bounds.lower, &self.data.constraint_bounds.upper))
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        let jacobian = self.jacobian.get_or_init(|| Jacobian::new(&self.tape));
        jacobian.as_ref().map(|jacobian| &jacobian.pattern)
    }

    fn jacobian_values(&mut self, x: &[f64], values: &mut [f64]) -> CallbackResult {
        copy(self.jacobian(x)?.ok_or(CallbackError::Unsupported)?.values(), values)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        self.planned_hessian().map(|hessian| &hessian.pattern)
    }

    fn hessian_values(&mut self, x: &[f64], y: &[f64], values: &mut [f64]) -> CallbackResult {
        self.weigh(x, y)?;
        copy(&self.hessian()?.values, values)
    }
}
