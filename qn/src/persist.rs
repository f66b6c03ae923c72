//! Saving and restoring an operator.

use exapen_core::Scalar;
use exapen_core::internal::Archive;

use crate::slots::{Slots, with_columns};
use crate::solve::triangle;
use crate::{QuasiNewton, Scaling};

/// A rule's place here is its code in a checkpoint.
const SCALINGS: [Scaling; 4] =
    [Scaling::Fixed, Scaling::Secant, Scaling::Gradient, Scaling::Geometric];

impl<T: Scalar> QuasiNewton<T> {
    /// Visits the whole state. An operator of the same formula, size and memory that is restored
    /// from it continues with the same bits. Numbers that make no sense cost pairs, never a panic.
    #[doc(hidden)]
    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        let mut scaling = SCALINGS.iter().position(|&rule| rule == self.scaling).unwrap_or(0);
        let (mut damping, mut scale) = (self.damping, self.scale());
        archive.count("quasi_newton.scaling", &mut scaling);
        archive.number("quasi_newton.damping", &mut damping);
        archive.number("quasi_newton.scale", &mut scale);
        archive.count("quasi_newton.dimension", &mut self.compact.dimension);
        let mut buffer = self.weights.to_vec();
        archive.vector("quasi_newton.diagonal", &mut buffer);
        if buffer != *self.weights {
            self.weights.set(&self.kernels, &buffer);
        }
        let mut rounds = self.rounds();
        archive.flag("quasi_newton.rounds", &mut rounds);
        if rounds != self.rounds() {
            self.slots = Slots::new(buffer.len(), self.slots.len(), rounds);
        }
        let count = self.persist_pairs(archive, &mut buffer);

        let (n, prepared) = (self.weights.len(), &mut self.prepared);
        let mut is_ready = prepared.is_ready;
        archive.flag("quasi_newton.prepared", &mut is_ready);
        if is_ready {
            archive.number("quasi_newton.shift", &mut prepared.shift);
            archive.flag("quasi_newton.has_inverse", &mut prepared.has_diagonal);
            prepared.weighted.resize(triangle(count), [0.0; 4]);
            archive.numbers("quasi_newton.weighted", prepared.weighted.as_flattened_mut());
            if prepared.has_diagonal {
                prepared.fit(n);
                archive.vector("quasi_newton.inverse", &mut prepared.inverse);
            }
        }

        self.scaling = SCALINGS.get(scaling).copied().unwrap_or(self.scaling);
        self.set_damping(damping);
        self.set_scale(if scale > 0.0 && scale.is_finite() { scale } else { 1.0 });
        if is_ready && self.pairs() == count {
            self.factorize_prepared();
        }
    }

    /// Visits the pairs from oldest to newest, so that their slots are no part of the state.
    fn persist_pairs(&mut self, archive: &mut dyn Archive<T>, buffer: &mut [T]) -> usize {
        let mut count = self.pairs();
        archive.count("quasi_newton.pairs", &mut count);
        if count != self.pairs() {
            count = if count <= self.slots.len() { count } else { 0 };
            self.compact.order.clear();
            self.compact.order.extend(0..count);
        }
        let mut products = Vec::with_capacity(triangle(count));
        (0..count).for_each(|i| products.extend((0..=i).map(|j| self.compact.products(i, j))));
        archive.numbers("quasi_newton.products", products.as_flattened_mut());
        for i in 0..count {
            let slot = self.compact.order[i];
            for j in 0..=i {
                let older = self.compact.order[j];
                *self.compact.at(slot, older) = products[triangle(i) + j];
            }
            for (k, name) in ["step", "change"].into_iter().enumerate() {
                with_columns!(&self.slots, columns => columns[slot][k].load(buffer));
                archive.vector(&format!("quasi_newton.{name}.{i}"), buffer);
                self.store(slot, k, buffer);
            }
        }
        count
    }
}
