//! Solves with the states' block A and its transpose, to the accuracy that a step needs.
//!
//! The problem's own solve is only a preconditioner here. A product shows what it has left, and GCR
//! (Eisenstat, Elman and Schultz, 1983) calls it again until that is small, so it may be rough, and
//! need not be linear. An accurate one is called once.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use crate::engine::preconditioner::AutomaticSolves;
use crate::model::{Context, Selection};

/// The relative residual of a solve. More would be wasted: every solve is for a change, whose error
/// the next step sees and removes.
const ACCURACY: f64 = 0.02;

/// The same where stiff terms on the states magnify the error.
const STIFF_ACCURACY: f64 = 1e-6;

/// The directions after which GCR starts anew, and the most calls for one solve.
const DIRECTIONS: usize = 8;
const CALLS: usize = 200;

/// A solve that leaves more than this share of its residual is compared with the other solve, once.
const SUSPECT: f64 = 0.05;

/// It is refused if the two are not transposes to within this share, and the other leaves this much less.
const MISMATCH: f64 = 0.2;
const BETTER: f64 = 0.1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Block {
    /// A: from the state equations to the states.
    Forward,
    /// Aᵀ.
    Adjoint,
}

impl Block {
    fn other(self) -> Self {
        if self == Self::Forward { Self::Adjoint } else { Self::Forward }
    }

    fn name(self) -> &'static str {
        if self == Self::Forward { "state_solve" } else { "adjoint_solve" }
    }

    /// The places of the unknowns, and of the equations.
    fn places<'a, T: Scalar>(self, cx: &'a Context<'_, T>) -> [&'a Selection; 2] {
        let (states, equations) = (&cx.model.partition.states, &cx.model.partition.equations);
        if self == Self::Forward { [states, equations] } else { [equations, states] }
    }

    fn multiply<T: Scalar>(self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        if self == Self::Forward { cx.jacobian(v, out) } else { cx.jacobian_transpose(v, out) }
    }
}

#[derive(Default)]
pub(super) struct StateSolver<T> {
    /// The two solves have been compared.
    compared: bool,
    /// The present system has such terms.
    pub is_stiff: bool,
    automatic: AutomaticSolves<T>,
    /// As long as x and as long as c.
    whole: [Vec<T>; 2],
    /// As long as the states or their equations, whichever is longer.
    residual: Vec<T>,
    weights: Vec<T>,
    /// Directions and their products. They have no memory until they are needed.
    directions: [[Vec<T>; 2]; DIRECTIONS],
}

impl<T: Scalar> StateSolver<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let [unknowns, equations] = Block::Forward.places(cx).map(Selection::len);
        let (n, m) = if cx.model.partition.has_states { cx.lengths() } else { (0, 0) };
        reset(&mut self.whole[0], n);
        reset(&mut self.whole[1], m);
        let short = self.directions.as_flattened_mut().iter_mut();
        short
            .chain([&mut self.residual, &mut self.weights])
            .for_each(|v| reset(v, unknowns.max(equations)));
        self.compared = !cx.options.check_adjoint || cx.options.automatic_solves;
        self.automatic.forget();
    }

    /// Changes the unknowns in `v` until `product` + `offset` is small in the block's equations: by
    /// the usual factor, or else below `target`, but not below `enough`. `product` is J·v or Jᵀ·v,
    /// and is kept so. Returns whether that worked.
    pub fn eliminate(
        &mut self,
        cx: &Context<'_, T>,
        block: Block,
        [v, product]: [&mut [T]; 2],
        offset: Option<&[T]>,
        [target, enough]: [f64; 2],
    ) -> Result<bool, Error> {
        if !cx.model.partition.has_states {
            return Ok(true);
        }
        let (kernels, [unknowns, equations]) = (cx.kernels, block.places(cx));
        let (k, l) = (unknowns.len(), equations.len());
        equations.gather(product, &mut self.residual);
        if let Some(offset) = offset {
            equations.read(offset, &mut self.residual, |sum, more| *sum += more);
        }
        self.load_weights(cx, block);
        let [square] =
            kernels.sum([&self.residual[..l], &self.weights[..l]], |[r, w]| [w * r * r])?;
        let (first, mut left) = (square.sqrt(), square.sqrt());
        let [rough, fine] = [ACCURACY, STIFF_ACCURACY].map(|share| share.max(cx.precision.sqrt()));
        let accuracy = if self.is_stiff { fine } else { rough };
        let goal = if target.is_finite() {
            target.max(cx.precision.sqrt() * first)
        } else {
            accuracy * first
        }
        .max(enough);
        let mut at_restart = first;
        for call in 0..CALLS {
            if !(left > goal && left.is_finite()) {
                break;
            }
            let slot = call % DIRECTIONS;
            if slot == 0 && call > 0 && left > 0.9 * std::mem::replace(&mut at_restart, left) {
                break;
            }
            let error = self.call(cx, block, call)?;
            let is_suspect = call == 0 && error > SUSPECT && !self.compared;
            if is_suspect {
                self.compare(cx, block, error)?;
            }
            let (older, [[z, p], ..]) = self.directions.split_at_mut(slot) else { break };
            let (z, p, r, w) =
                (&mut z[..k], &mut p[..l], &mut self.residual[..l], &self.weights[..l]);
            for [old_z, old_p] in older {
                let [overlap, size] =
                    kernels.sum([p, &old_p[..l], w], |[p, q, w]| [w * p * q, w * q * q])?;
                kernels.axpy(p, -overlap / size, &old_p[..l]);
                kernels.axpy(z, -overlap / size, &old_z[..k]);
            }
            let [slope, size] = kernels.sum([p, r, w], |[p, r, w]| [w * p * r, w * p * p])?;
            let length = -slope / size;
            if !length.is_finite() {
                break;
            }
            let [square] = kernels.map_sum([r], [p, w], |[r], [p, w]| {
                ([r + length * p], [w * (r + length * p).powi(2)])
            })?;
            left = square.sqrt();
            unknowns.write(z, v, |v, z| *v += T::narrow(length) * z);
            if call == 0 && left <= goal && !is_suspect {
                kernels.axpy(product, length, &self.whole[usize::from(block == Block::Forward)]);
                return Ok(true);
            }
        }
        if left != first {
            block.multiply(cx, v, product)?;
        }
        Ok(left.is_finite() && left <= goal.max(rough.sqrt() * first))
    }

    /// The weights of the residual's norm.
    fn load_weights(&mut self, cx: &Context<'_, T>, block: Block) {
        let equations = block.places(cx)[1];
        match block {
            Block::Forward => equations.gather(&cx.model.scales.row_weights, &mut self.weights),
            Block::Adjoint => {
                equations
                    .read(cx.model.metric.diagonal(), &mut self.weights, |to, w| *to = w.recip())
            }
        }
    }

    /// Makes a direction of the problem's solve for the residual, in the `call`-th call from 0. Returns
    /// its relative residual.
    fn call(&mut self, cx: &Context<'_, T>, block: Block, call: usize) -> Result<f64, Error> {
        let ([k, l], slot) = (block.places(cx).map(Selection::len), call % DIRECTIONS);
        let (z, r) = (&mut self.directions[slot][0][..k], &self.residual[..l]);
        if cx.options.automatic_solves {
            self.automatic.solve(cx, (block == Block::Adjoint, call), r, z)?;
        } else {
            cx.calls().state_solve(block == Block::Adjoint, &cx.model.at.x, r, z)?;
        }
        self.measure(cx, block, [slot; 2])
    }

    /// Puts the block times one slot's direction into another's product. Returns how far that is from
    /// the residual, as a share of it.
    fn measure(
        &mut self,
        cx: &Context<'_, T>,
        block: Block,
        [direction, product]: [usize; 2],
    ) -> Result<f64, Error> {
        let ([unknowns, equations], [variables, rows]) = (block.places(cx), &mut self.whole);
        let (from, to) =
            if block == Block::Forward { (variables, rows) } else { (rows, variables) };
        cx.kernels.fill(from, 0.0);
        unknowns.scatter(&self.directions[direction][0], from);
        block.multiply(cx, from, to)?;
        let (l, p) = (equations.len(), &mut self.directions[product][1]);
        let r = &self.residual[..l];
        equations.gather(to, p);
        let [error, size] = cx
            .kernels
            .sum([&p[..l], r, &self.weights[..l]], |[p, r, w]| [w * (p - r).powi(2), w * r * r])?;
        Ok((error / size).sqrt())
    }

    /// Tells a rough solve from a wrong one, by one call of the other. The first direction is its
    /// answer to the residual, with this relative `error`.
    fn compare(&mut self, cx: &Context<'_, T>, block: Block, error: f64) -> Result<(), Error> {
        self.compared = true;
        let [k, l] = block.places(cx).map(Selection::len);
        let (name, other) = (block.name(), block.other().name());
        if !cx.kernels.any(k != l)? {
            let swapped_error = self.measure(cx, block.other(), [0, 1])?;
            if swapped_error < BETTER * error.min(SUSPECT) {
                return Err(Error::InconsistentDerivatives(format!(
                    "`{name}` is not the transpose of `{other}`: it solves that one's system, with a relative \
                     residual of {swapped_error:.1e}, and leaves {error:.1e} in its own (check_adjoint=false skips this test)"
                )));
            }
        }
        // The other solve borrows the next two directions, which are not in use yet.
        self.exchange_residual();
        self.load_weights(cx, block.other());
        let [own] = cx.kernels.map_sum(
            [&mut self.residual[..k]],
            [&self.directions[0][0][..k], &self.weights[..k]],
            |_, [z, w]| ([z / w], [z * z / w]),
        )?;
        let other_error = self.call(cx, block.other(), 1)?;
        self.exchange_residual();
        let transposed = cx.kernels.dot(&self.directions[1][0][..l], &self.residual[..l])?;
        if (own - transposed).abs() > MISMATCH * own && other_error < BETTER * error {
            return Err(Error::InconsistentDerivatives(format!(
                "`{name}` is not the transpose of `{other}`: for some v and w, wᵀ·{name}(v) = {own:.6e} but \
                 vᵀ·{other}(w) = {transposed:.6e}, and by the Jacobian's products their relative residuals \
                 are {error:.1e} and {other_error:.1e} (check_adjoint=false skips this test)"
            )));
        }
        Ok(())
    }

    /// Swaps the residual and its weights with the third direction.
    fn exchange_residual(&mut self) {
        let [residual, weights] = &mut self.directions[2];
        std::mem::swap(residual, &mut self.residual);
        std::mem::swap(weights, &mut self.weights);
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.flag("null_space.compared", &mut self.compared);
    }
}
