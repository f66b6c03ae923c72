//! W, which may be a vector that its owner shares.

use std::ops::Deref;
use std::rc::Rc;

use exapen_core::internal::zeros;
use exapen_core::{Kernels, Scalar};

#[derive(Debug)]
pub(crate) struct Weights<T> {
    /// Untouched for as long as a shared vector serves.
    own: Vec<T>,
    pub shared: Option<Rc<Vec<T>>>,
}

impl<T: Scalar> Weights<T> {
    /// `length` zeros.
    pub fn new(length: usize) -> Self {
        Self { own: zeros(length), shared: None }
    }

    /// The entries, in memory of their own.
    pub fn make_mut(&mut self, kernels: &Kernels) -> &mut [T] {
        if let Some(shared) = self.shared.take() {
            kernels.copy(&mut self.own, &shared);
        }
        &mut self.own
    }

    pub fn set(&mut self, kernels: &Kernels, w: &[T]) {
        self.shared = None;
        kernels.copy(&mut self.own, w);
    }
}

impl<T> Deref for Weights<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.shared.as_deref().unwrap_or(&self.own)
    }
}
