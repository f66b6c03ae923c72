//! L-BFGS on the controls, over γ·M for any metric M (Byrd, Nocedal and Schnabel, 1994).
//!
//! The pairs are short and cheap beside the solves that they cost, so many are kept. They come from
//! steps, or from the directions of CG (Morales and Nocedal, 2000).

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use super::cholesky::Cholesky;
use super::columns::Columns;
use crate::model::Context;

/// The most pairs that may be kept.
pub(crate) const MOST: usize = 1000;

/// A σ below this share of γ is left out of a solve.
const NEGLIGIBLE_SHIFT: f64 = 1e-6;

/// An accurate solve ends when this share of its energy is left, or after so many iterations.
const REMAINDER: f64 = 1e-6;
const ITERATIONS: usize = 200;

/// Within the pairs, a held variable is this many times as stiff as γ·M.
const HELD: f64 = 1e6;

#[derive(Default)]
pub(in crate::engine) struct Pairs<T> {
    /// γ.
    pub scale: f64,
    steps: Columns,
    changes: Columns,
    capacity: usize,
    /// The slots, oldest first. Those beyond `used` have been added since the last [`prepare`](Self::prepare).
    order: Vec<usize>,
    used: usize,
    /// sᵢᵀyⱼ, sᵢᵀMsⱼ and sᵢᵀDsⱼ, by slots.
    products: [Vec<f64>; 3],
    /// σ and D of the prepared matrix, and whether it has a D.
    shift: f64,
    diagonal: Vec<T>,
    bounded: bool,
    /// The factor of γ·SᵀMS + L·diag(sᵀy)⁻¹·Lᵀ, and the γ for which it was computed.
    factor: Cholesky,
    factored: Option<f64>,
    small: [Vec<f64>; 2],
    work: [Vec<T>; 3],
    /// Those of CG.
    krylov: [Vec<T>; 4],
}

impl<T: Scalar> Pairs<T> {
    pub fn resize(&mut self, length: usize, capacity: usize) {
        self.capacity = capacity;
        [&mut self.steps, &mut self.changes]
            .into_iter()
            .for_each(|columns| columns.resize(capacity));
        self.products.iter_mut().for_each(|v| reset(v, capacity * capacity));
        self.factor.resize(capacity);
        self.small.iter_mut().for_each(|v| reset(v, 3 * capacity));
        self.work
            .iter_mut()
            .chain(&mut self.krylov)
            .chain([&mut self.diagonal])
            .for_each(|v| reset(v, length));
        self.clear();
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn clear(&mut self) {
        self.keep(0);
    }

    /// Forgets all but so many of the newest pairs, which all count from now on.
    pub fn keep(&mut self, count: usize) {
        self.order.drain(..self.order.len().saturating_sub(count));
        (self.used, self.factored) = (self.order.len(), None);
    }

    /// Makes room for so many more pairs, but for no more than half of all.
    pub fn reserve(&mut self, count: usize) {
        self.keep(self.capacity - count.min(self.capacity.div_ceil(2)));
    }

    /// Adds a pair of positive curvature, which does not count yet. If there is no room, it takes the
    /// place of the oldest such pair.
    pub fn push(&mut self, cx: &Context<'_, T>, s: &[T], y: &[T]) -> Result<(), Error> {
        let (kernels, capacity) = (cx.kernels, self.capacity);
        let slot = match (0..capacity).find(|slot| !self.order.contains(slot)) {
            Some(free) => free,
            None if self.used < capacity => self.order.remove(self.used),
            None => return Ok(()),
        };
        self.order.push(slot);
        // The products are those of the rounded pair, but the caller's recurrences need all digits.
        let [measured, step, change] = &mut self.work;
        kernels.map([step, change], [s, y], |_, pair| pair);
        self.steps.store(kernels, slot, step)?;
        self.changes.store(kernels, slot, change)?;
        cx.metric_product(step, measured)?;
        let count = self.order.len();
        let dots = &mut self.small[0][..3 * count];
        self.steps.project(kernels, &self.order, [change, measured], &mut dots[..2 * count]);
        self.changes.project(kernels, &self.order, [step], &mut dots[2 * count..]);
        kernels.all_sum(dots)?;
        let [sy, sms, _] = &mut self.products;
        for (k, &other) in self.order.iter().enumerate() {
            (sy[other * capacity + slot], sy[slot * capacity + other]) =
                (dots[k], dots[2 * count + k]);
            sms[other * capacity + slot] = dots[count + k];
            sms[slot * capacity + other] = dots[count + k];
        }
        if !(dots[count - 1] > 0.0 && dots.iter().all(|dot| dot.is_finite())) {
            self.order.pop();
        }
        Ok(())
    }

    /// The product of the i-th and j-th pairs: 0 for sᵀy, 1 for sᵀMs, 2 for sᵀDs.
    fn at(&self, kind: usize, i: usize, j: usize) -> f64 {
        self.products[kind][self.order[i] * self.capacity + self.order[j]]
    }

    /// Factorizes the small matrix of a product, without the oldest pairs if rounding defeats that.
    fn factorize(&mut self) {
        let mut factor = std::mem::take(&mut self.factor);
        while self.factored.is_none_or(|scale| scale.to_bits() != self.scale.to_bits()) {
            let entry = |i, j| {
                let coupling = |k| self.at(0, i, k) * self.at(0, j, k) / self.at(0, k, k);
                self.scale * self.at(1, i, j) + (0..j).map(coupling).sum::<f64>()
            };
            if factor.factorize(self.used, entry) {
                self.factored = Some(self.scale);
            } else {
                self.used -= self.order.drain(..self.used.div_ceil(2)).len();
            }
        }
        self.factor = factor;
    }

    /// out ← G·v.
    pub fn multiply(&mut self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        self.factorize();
        let (kernels, count, scale, mut small) =
            (cx.kernels, self.used, self.scale, std::mem::take(&mut self.small[0]));
        let result = (|| {
            cx.metric_product(v, out)?;
            self.steps.project(kernels, &self.order[..count], [out], &mut small[..count]);
            self.changes.project(kernels, &self.order[..count], [v], &mut small[count..2 * count]);
            kernels.all_sum(&mut small[..2 * count])?;
            let (a, b) = small[..2 * count].split_at_mut(count);
            for (i, a) in a.iter_mut().enumerate() {
                *a = scale * *a
                    + (0..i).map(|k| self.at(0, i, k) * b[k] / self.at(0, k, k)).sum::<f64>();
            }
            self.factor.solve(a);
            for (k, b) in b.iter_mut().enumerate() {
                *b = (*b - (k + 1..count).map(|i| self.at(0, i, k) * a[i]).sum::<f64>())
                    / self.at(0, k, k);
            }
            let rest = &mut self.work[0];
            kernels.map([rest], [v], |_, [v]| [scale * v]);
            self.steps.combine(kernels, &self.order[..count], (-scale, a), rest);
            cx.metric_product(rest, out)?;
            self.changes.combine(kernels, &self.order[..count], (1.0, b), out);
            Ok(())
        })();
        self.small[0] = small;
        result
    }

    /// Gets ready for solves with G + `shift`·M + D, where D is the controls' part of `diagonal`.
    pub fn prepare(
        &mut self,
        cx: &Context<'_, T>,
        shift: f64,
        diagonal: Option<&[T]>,
    ) -> Result<(), Error> {
        let kernels = cx.kernels;
        self.shift = if shift > NEGLIGIBLE_SHIFT * self.scale { shift } else { 0.0 };
        self.bounded = false;
        let Some(diagonal) = diagonal else { return Ok(()) };
        cx.model.partition.controls.gather(diagonal, &mut self.diagonal);
        self.bounded = kernels.norm_max(&self.diagonal)? > 0.0;
        if !self.bounded {
            return Ok(());
        }
        let ([s, stiffness, _], held) = (&mut self.work, HELD * (self.scale + self.shift));
        cx.metric_diagonal(stiffness);
        kernels.map([stiffness], [&self.diagonal], |[m], [d]| {
            [if d.is_finite() { d } else { held * m }]
        });
        let sds = &mut self.products[2];
        sds.fill(0.0);
        for (j, &slot) in self.order[..self.used].iter().enumerate() {
            self.steps.load(slot, s);
            kernels.map([s], [stiffness], |[s], [d]| [d * s]);
            let dots = &mut self.small[0][..=j];
            self.steps.project(kernels, &self.order[..=j], [s], dots);
            self.order
                .iter()
                .zip(dots)
                .for_each(|(other, dot)| sds[other * self.capacity + slot] = *dot);
        }
        kernels.all_sum(sds)
    }

    /// Whether [`solve`](Self::solve) is the inverse of the prepared matrix, not only near it.
    pub fn is_exact(&self) -> bool {
        !self.bounded && self.shift == 0.0
    }

    /// v ← the inverse of the L-BFGS matrix of the pairs (s, y + σ·M·s + D·s), times v. That is one
    /// positive definite map until the next [`prepare`](Self::prepare). It starts from the inverse
    /// that the pairs `below` give, or else from about (γ·M + σ·M + D)⁻¹.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        v: &mut [T],
        below: Option<&mut Self>,
    ) -> Result<(), Error> {
        let (kernels, count, mut small) =
            (cx.kernels, self.used, std::mem::take(&mut self.small[1]));
        let result = (|| {
            let (alpha, rest) = small.split_at_mut(count);
            self.release(cx, v);
            self.steps.project(kernels, &self.order[..count], [v], alpha);
            kernels.all_sum(alpha)?;
            for i in (0..count).rev() {
                let known: f64 = (i + 1..count).map(|j| self.curvature(i, j) * alpha[j]).sum();
                alpha[i] = (alpha[i] - known) / self.curvature(i, i);
            }
            self.changes.combine(kernels, &self.order[..count], (-1.0, alpha), v);
            if !self.is_exact() {
                kernels.fill(&mut self.work[0], 0.0);
                self.steps.combine(kernels, &self.order[..count], (1.0, alpha), &mut self.work[0]);
                self.stiffen(cx)?;
                kernels.axpy(v, -1.0, &self.work[0]);
            }
            match below {
                Some(below) => below.solve_accurately(cx, v)?,
                None => self.solve_first(cx, v)?,
            }
            let (beta, more) = rest[..2 * count].split_at_mut(count);
            self.changes.project(kernels, &self.order[..count], [v], beta);
            if !self.is_exact() {
                kernels.copy(&mut self.work[0], v);
                self.stiffen(cx)?;
                self.steps.project(kernels, &self.order[..count], [&self.work[0]], more);
                beta.iter_mut().zip(more).for_each(|(sum, more)| *sum += *more);
            }
            kernels.all_sum(beta)?;
            for j in 0..count {
                let known: f64 = (0..j).map(|i| self.curvature(i, j) * beta[i]).sum();
                beta[j] = alpha[j] - (beta[j] + known) / self.curvature(j, j);
            }
            self.steps.combine(kernels, &self.order[..count], (1.0, beta), v);
            self.release(cx, v);
            Ok(())
        })();
        self.small[1] = small;
        result
    }

    /// v ← (G + σ·M + D)⁻¹·v, by CG on [`solve`](Self::solve). A barrier's steps jam unless D is
    /// treated exactly, and this costs none of the problem's state solves. The residual is measured
    /// by the preconditioner, since no diagonal norm suits an operator.
    pub fn solve_accurately(&mut self, cx: &Context<'_, T>, v: &mut [T]) -> Result<(), Error> {
        if !self.bounded {
            return self.solve(cx, v, None);
        }
        self.factorize();
        let (kernels, mut vectors) = (cx.kernels, std::mem::take(&mut self.krylov));
        let result = (|| {
            let [r, z, p, q] = &mut vectors;
            kernels.map([r, p, v], [], |[_, _, v], []| [v, 0.0, 0.0]);
            let (mut first, mut last) = (None, 1.0);
            for _ in 0..cx.options.max_krylov_iterations.min(ITERATIONS) {
                kernels.copy(z, r);
                self.solve(cx, z, None)?;
                let left = kernels.dot(r, z)?;
                if !(left > REMAINDER * *first.get_or_insert(left)) {
                    break;
                }
                let beta = left / std::mem::replace(&mut last, left);
                kernels.map([p], [z], |[p], [z]| [z + beta * p]);
                self.multiply(cx, p, q)?;
                kernels.copy(&mut self.work[0], p);
                self.stiffen(cx)?;
                kernels.axpy(q, 1.0, &self.work[0]);
                let length = left / kernels.dot(p, q)?;
                kernels.map([v, r], [p, q], |[v, r], [p, q]| [v + length * p, r - length * q]);
            }
            Ok(())
        })();
        self.krylov = vectors;
        result
    }

    /// sᵢᵀ(yⱼ + σ·M·sⱼ + D·sⱼ), for i ≤ j.
    fn curvature(&self, i: usize, j: usize) -> f64 {
        self.at(0, i, j)
            + self.shift * self.at(1, i, j)
            + if self.bounded { self.at(2, i, j) } else { 0.0 }
    }

    /// Sets the entries of held variables to 0.
    fn release(&self, cx: &Context<'_, T>, v: &mut [T]) {
        if self.bounded {
            cx.kernels.map([v], [&self.diagonal], |[v], [d]| [if d.is_finite() { v } else { 0.0 }]);
        }
    }

    /// Multiplies the first work vector by σ·M + D.
    fn stiffen(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let ([v, product, diagonal], shift) = (&mut self.work, self.shift);
        if shift > 0.0 {
            cx.metric_product(v, product)?;
        }
        if self.bounded {
            let held = HELD * (self.scale + shift);
            cx.metric_diagonal(diagonal);
            cx.kernels.map([v], [diagonal, &self.diagonal], |[v], [m, d]| {
                [v * if d.is_finite() { d } else { held * m }]
            });
        } else {
            cx.kernels.fill(v, 0.0);
        }
        if shift > 0.0 {
            cx.kernels.axpy(v, shift, product);
        }
        Ok(())
    }

    /// v ← about (γ·M + σ·M + D)⁻¹·v. Each entry is shared between M⁻¹ and the inverse of the whole
    /// diagonal, by how much of that diagonal is M's. For a diagonal M that is exact.
    fn solve_first(&mut self, cx: &Context<'_, T>, v: &mut [T]) -> Result<(), Error> {
        let (kernels, [g, solved, shares], scale) =
            (cx.kernels, &mut self.work, self.scale + self.shift);
        if !self.bounded {
            kernels.copy(g, v);
            return cx.metric_solve(1.0 / scale, g, v);
        }
        cx.metric_diagonal(shares);
        kernels.map([shares, g, v], [&self.diagonal], |[m, _, v], [d]| {
            let share = scale * m / (scale * m + d);
            [share, share * v, (1.0 - share) * v / (scale * m + d)]
        });
        cx.metric_solve(1.0 / scale, g, solved)?;
        kernels.map([v], [shares, solved], |[v], [share, solved]| [v + share * solved]);
        Ok(())
    }

    /// Visits the pairs from oldest to newest, under names that begin with `name`.
    pub fn persist(&mut self, name: &str, archive: &mut dyn Archive<T>) {
        let (mut count, mut scale) = (self.order.len(), self.scale);
        archive.count(&format!("{name}.pairs"), &mut count);
        archive.number(&format!("{name}.scale"), &mut scale);
        if scale > 0.0 && scale.is_finite() {
            self.scale = scale;
        }
        // A file may hold more pairs than there is room for now.
        let (skipped, count) = (count.saturating_sub(self.capacity), count.min(self.capacity));
        if count != self.order.len() {
            self.order = (0..count).collect();
        }
        let mut row = vec![0.0; 3 * (count + skipped.min(MOST)) + 2];
        for (i, &slot) in self.order.iter().enumerate() {
            let (number, [sy, sms, _]) = (skipped + i, &mut self.products);
            let places = |j: usize| {
                [slot * self.capacity + self.order[j], self.order[j] * self.capacity + slot]
            };
            let Some(row) = row.get_mut(..3 * (number + 1) + 2) else { break };
            let (sizes, products) = row.split_at_mut(2);
            sizes.copy_from_slice(&[self.steps.sizes[slot], self.changes.sizes[slot]]);
            for (j, three) in products[3 * skipped..].as_chunks_mut().0.iter_mut().enumerate() {
                *three = [sy[places(j)[0]], sy[places(j)[1]], sms[places(j)[0]]];
            }
            archive.numbers(&format!("{name}.products.{number}"), row);
            for (j, three) in row[2 + 3 * skipped..].as_chunks().0.iter().enumerate() {
                [sy[places(j)[0]], sy[places(j)[1]], sms[places(j)[0]]] = *three;
                sms[places(j)[1]] = three[2];
            }
            let buffer = &mut self.work[0];
            self.steps.persist(slot, row[0], (&format!("{name}.step.{number}"), archive), buffer);
            self.changes.persist(
                slot,
                row[1],
                (&format!("{name}.change.{number}"), archive),
                buffer,
            );
        }
        let is_sound = |i: usize| self.at(0, i, i) > 0.0 && self.at(1, i, i) > 0.0;
        let sound =
            (0..count).all(is_sound) && self.products.iter().flatten().all(|p| p.is_finite());
        self.keep(if sound { count } else { 0 });
    }
}
