//! The loop that all methods share.
use crate::*;
pub(crate) struct Driver<T>(Report<T>);
impl<T: Scalar> Driver<T> {
    pub(crate) fn new(_: &Kernels, _: &Options) -> Result<Self, Error> {
        Ok(Self(Report::empty()))
    }
    pub(crate) fn into_report(self) -> Report<T> {
        self.0
    }
    pub(crate) fn report(&self) -> Option<&Report<T>> {
        None
    }
    pub(crate) fn solve(
        &mut self,
        _: &Kernels,
        _: &Options,
        _: Option<&std::sync::atomic::AtomicBool>,
        _: &mut dyn Problem<T>,
        _: Start<'_, T>,
        _: &mut dyn FnMut(&Progress<'_, T>) -> Control,
    ) -> Result<&Report<T>, Error> {
        Err(Error::InvalidInput("no method is implemented yet".into()))
    }
}
