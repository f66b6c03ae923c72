//! Taking in a pair: scaling, damping and skipping.

use std::mem::take;

use exapen_core::{Error, Scalar};

use crate::column::rounded;
use crate::compact::{MIN_COSINE, Products};
use crate::slots::{blocks, cut, with_columns};
use crate::solve::triangle;
use crate::sweeps::combine;
use crate::{Formula, QuasiNewton, Scaling, Update};

/// The factor by which SR1 keeps γ away from the two values at which it breaks down.
const SR1_MARGIN: f64 = 1.1;

impl<T: Scalar> QuasiNewton<T> {
    /// Takes in a step and its change of gradient, in place of the oldest pair if memory is full.
    ///
    /// A pair that is not finite, or whose update is undefined, is skipped. A first pair that sets
    /// γ is not damped, since there is no curvature yet to hold it against. It takes one pass over
    /// the pairs and one all-reduce, or three passes and two all-reduces with damping.
    pub fn update(&mut self, s: &[T], y: &[T]) -> Result<Update, Error> {
        let checked = self.check([("the step", s.len()), ("the change of gradient", y.len())]);
        let own = if self.rounds() {
            self.measure(checked, [s, y], rounded)?
        } else {
            self.measure(checked, [s, y], |value| value)?
        };
        let [ss, sy, _, yy] = own;
        let is_finite = self.work.sums.iter().all(|sum| sum.is_finite());
        if !(is_finite && ss.is_normal() && (yy / ss).is_finite()) {
            return Ok(Update::Skipped);
        }
        let scale = self.scale_for(own);
        if self.slots.is_empty() {
            scale.inspect(|&scale| self.set_scale(scale));
            return Ok(if scale.is_some() { Update::Accepted } else { Update::Skipped });
        }
        if self.compact.formula == Formula::Bfgs {
            if self.damping > 0.0 && (self.pairs() > 0 || scale.is_none()) {
                let curvature = self.curvature_along_step(ss);
                if curvature > 0.0 && sy < self.damping * curvature {
                    return self.damp(s, y, own, curvature);
                }
            }
            if !has_curvature(own) {
                return Ok(Update::Skipped);
            }
        }
        // A new γ can be what makes an SR1 update undefined, so the old one gets its turn.
        let slot = self.next_slot();
        if !(self.admit(slot, scale) || (scale.is_some() && self.admit(slot, None))) {
            return Ok(Update::Skipped);
        }
        self.store(slot, 0, s);
        self.store(slot, 1, y);
        Ok(Update::Accepted)
    }

    /// Lets `change` rewrite W, to positive and finite entries, and keeps the pairs. γ stays.
    #[doc(hidden)]
    pub fn reweigh(&mut self, change: impl FnOnce(&mut [T])) -> Result<(), Error> {
        change(self.weights.make_mut(&self.kernels));
        let Self { kernels, weights, slots, compact, work, .. } = self;
        let (w, order) = (&weights[..], &compact.order[..]);
        work.reduce(kernels, Ok(()), 4 * triangle(compact.order.len()), |sums, blocks| {
            kernels.local_blocks::<T, 0>(w.len(), [], sums, blocks, &|range, [], sums| {
                for i in 0..order.len() {
                    let (older, sums) =
                        ((&order[..=i], range.clone()), &mut sums[4 * triangle(i)..]);
                    slots.project(older, cut([w], &range), with_newest, sums);
                }
            });
        })?;
        let mut products = work.sums.as_chunks().0.iter();
        for i in 0..compact.order.len() {
            for (j, products) in (0..=i).zip(&mut products) {
                *compact.at(compact.order[i], compact.order[j]) = *products;
            }
        }
        self.refresh();
        Ok(())
    }

    /// Makes `values` the step or the change, for `k` = 0 or 1, in a slot.
    pub(crate) fn store(&mut self, slot: usize, k: usize, values: &[T]) {
        with_columns!(&mut self.slots, columns => {
            columns[slot][k].store(&self.kernels, &mut self.work.blocks, values);
        });
    }

    /// The slot, without vectors, of the pair on trial.
    fn trial(&self) -> usize {
        self.slots.len()
    }

    /// Puts (s, y) on trial, with its entries as they would be `kept`: records its products with the
    /// pairs in use, and returns its own.
    fn measure(
        &mut self,
        checked: Result<(), Error>,
        [s, y]: [&[T]; 2],
        kept: impl Fn(f64) -> f64 + Copy + Sync,
    ) -> Result<Products, Error> {
        let Self { kernels, weights, slots, compact, work, .. } = self;
        let (w, order, count) = (&weights[..], &compact.order[..], compact.order.len());
        work.reduce(kernels, checked, 4 * count + 5, |sums, blocks| {
            kernels.local_blocks::<T, 0>(w.len(), [], sums, blocks, &|range, [], sums| {
                let factors = move |[s, y, w]: [f64; 3], _| with_newest([w], [kept(s), kept(y)]);
                slots.project((order, range.clone()), cut([s, y, w], &range), factors, sums);
            });
            let [ss, sy, yy] = kernels.local_map_sum([], [s, y, w], move |[], [s, y, w]| {
                let [s, y] = [kept(s), kept(y)];
                ([], [s * (w * s), s * y, y * (y / w)])
            });
            sums[4 * count..].copy_from_slice(&[ss, sy, sy, yy, w.len() as f64]);
        })?;
        compact.dimension = work.sums[4 * count + 4] as usize;
        Ok(self.record_trial())
    }

    /// [`measure`](Self::measure) for the pair in a slot that is not in use.
    fn measure_stored(&mut self, slot: usize) -> Result<Products, Error> {
        let Self { kernels, weights, slots, compact, work, .. } = self;
        compact.order.push(slot);
        let (w, order) = (&weights[..], &compact.order[..]);
        let reduced = work.reduce(kernels, Ok(()), 4 * order.len(), |sums, blocks| {
            kernels.local_blocks::<T, 0>(w.len(), [], sums, blocks, &|range, [], sums| {
                slots.project((order, range.clone()), cut([w], &range), with_newest, sums);
            });
        });
        compact.order.pop();
        reduced.map(|()| self.record_trial())
    }

    /// Takes the sums for the products of the pair on trial, and returns its own.
    fn record_trial(&mut self) -> Products {
        let (trial, compact) = (self.trial(), &mut self.compact);
        for (index, products) in self.work.sums.as_chunks().0.iter().enumerate() {
            let older = compact.order.get(index).copied().unwrap_or(trial);
            *compact.at(trial, older) = *products;
        }
        *compact.at(trial, trial)
    }

    /// The γ that a pair with these products asks for, if any.
    fn scale_for(&self, own: Products) -> Option<f64> {
        let [ss, sy, _, yy] = own;
        let has_margin = self.compact.formula == Formula::Sr1 && !self.slots.is_empty();
        let margin = if has_margin { SR1_MARGIN } else { 1.0 };
        let scale = match self.scaling {
            Scaling::Fixed => return None,
            Scaling::Secant => sy / ss / margin,
            Scaling::Gradient => yy / sy * margin,
            Scaling::Geometric => (yy / ss).sqrt(),
        };
        (has_curvature(own) && scale.is_normal()).then_some(scale)
    }

    /// sᵀB·s for the pair just measured. It leaves N⁻¹Uᵀs in the workspace.
    fn curvature_along_step(&mut self, ss: f64) -> f64 {
        let products = self.work.sums.as_chunks().0.iter().map(|&[ss, sy, _, _]| [ss, sy]);
        self.compact.gather(products, &mut self.work.small);
        self.compact.scale * ss - self.compact.divide(&mut self.work.small)
    }

    /// Takes in s with the mix of y and B·s whose curvature is the threshold's share of sᵀB·s.
    fn damp(&mut self, s: &[T], y: &[T], own: Products, curvature: f64) -> Result<Update, Error> {
        let [ss, sy, _, yy] = own;
        let share = (1.0 - self.damping) * curvature / (curvature - sy);
        if !has_curvature([ss, self.damping * curvature, 0.0, share * share * yy]) {
            return Ok(Update::Skipped);
        }
        let (slot, is_full) = (self.next_slot(), self.pairs() == self.slots.len());
        let Self { kernels, weights, slots, compact, work, .. } = self;
        compact.scatter(&work.small, share - 1.0, &mut work.coefficients);
        // With full memory the mix overwrites the oldest y, which is one of its own terms.
        let keep = if is_full { take(&mut work.coefficients[0][1]) } else { 0.0 };
        let (order, coefficients) = (&compact.order[..], &work.coefficients[..]);
        let (w, along) = (&weights[..], (1.0 - share) * compact.scale);
        let finish = move |old: f64, sum: f64, [s, y, w]: [f64; 3]| {
            share * y + along * w * s + sum + if is_full { keep * old } else { 0.0 }
        };
        with_columns!(slots, columns => {
            let mut damped = take(&mut columns[slot][1]);
            damped.edit(kernels, &mut work.blocks, |range, out| {
                let inputs @ [_, _, w] = cut([s, y, w], &range);
                let terms = blocks(columns, order, range).zip(coefficients.iter().copied());
                combine(terms, w, inputs, out, finish);
            });
            columns[slot][1] = damped;
        });
        if is_full {
            self.compact.order.remove(0);
        }
        self.store(slot, 0, s);
        let measured = self.measure_stored(slot);
        let admitted = match measured {
            Ok(mixed) if has_curvature(mixed) => {
                self.admit(slot, self.scale_for(mixed).filter(|_| has_curvature(own)))
            }
            _ => false,
        };
        if !admitted {
            self.refresh();
        }
        measured.map(|_| if admitted { Update::Damped } else { Update::Skipped })
    }

    /// A free slot, or else that of the oldest pair.
    fn next_slot(&self) -> usize {
        let order = &self.compact.order;
        (0..self.slots.len()).find(|slot| !order.contains(slot)).unwrap_or_else(|| order[0])
    }

    /// Makes the pair on trial the newest, in `slot` and with a new γ if one is given. If its
    /// update is undefined, B stays as it was.
    fn admit(&mut self, slot: usize, scale: Option<f64>) -> bool {
        let (trial, compact) = (self.trial(), &mut self.compact);
        let old_scale = compact.scale;
        self.work.order.clone_from(&compact.order);
        compact.order.retain(|&other| other != slot);
        compact.order.push(trial);
        compact.scale = scale.unwrap_or(old_scale);
        compact.factorize();
        if compact.order.pop() != Some(trial) {
            compact.order.clone_from(&self.work.order);
            compact.scale = old_scale;
            compact.factorize();
            return false;
        }
        for index in 0..compact.order.len() {
            let older = compact.order[index];
            *compact.at(slot, older) = *compact.at(trial, older);
        }
        *compact.at(slot, slot) = *compact.at(trial, trial);
        compact.order.push(slot);
        self.prepared.is_ready = false;
        true
    }
}

/// The factors on an older pair that give its [`Products`] with (s, y).
#[inline(always)]
fn with_newest([w]: [f64; 1], [s, y]: [f64; 2]) -> ([[f64; 2]; 2], f64) {
    ([[w * s, s], [y, y / w]], 0.0)
}

/// Whether sᵀy is positive by more than rounding.
fn has_curvature([ss, sy, _, yy]: Products) -> bool {
    sy > MIN_COSINE * ss.sqrt() * yy.sqrt()
}
