//! Writing checkpoints. A solve can end within an iteration, when its state is in no shape to be
//! saved, so the state between iterations is held in memory.

use std::io::{self, Write};

use exapen_core::internal::Archive;
use exapen_core::{Error, Kernels, Scalar};

use super::describe;
use super::files::Files;
use super::format::{Header, Writer, checksum};
use crate::Options;
use crate::model::Context;

/// The checkpoints of one solve.
pub(crate) struct Saver {
    files: Files,
    /// Its description is made once, since that takes a pass over the bounds and weights.
    header: Option<Header>,
    /// The file of the last whole iteration without its checksum, unless it is on the disk.
    held: Vec<u8>,
    /// The writes that failed without ending the solve.
    pub failures: usize,
    /// The last write failed, and the user has been told.
    is_failing: bool,
}

impl Saver {
    /// None without the `checkpoint` option. A file that cannot be written is refused here, before
    /// any work is at stake.
    pub fn new(options: &Options, kernels: &Kernels) -> Result<Option<Self>, Error> {
        if !options.saves() {
            return Ok(None);
        }
        let files = Files::new(&options.checkpoint, kernels);
        kernels.agree(files.probe().map_err(|error| files.failure("write", error)))?;
        Ok(Some(Self { files, header: None, held: Vec::new(), failures: 0, is_failing: false }))
    }

    /// Holds what `visit` lists, in place of the last iteration.
    pub fn hold<T: Scalar>(
        &mut self,
        cx: &mut Context<'_, T>,
        iteration: usize,
        visit: impl FnOnce(&mut Context<'_, T>, &mut dyn Archive<T>),
    ) {
        let header =
            self.header.get_or_insert_with(|| Header { iteration: 0, description: describe(cx) });
        header.iteration = iteration as u64;
        self.held.clear();
        visit(cx, &mut Writer::new(&mut self.held, header));
    }

    /// Saves what is held. No rank replaces its file until every rank has written the next.
    pub fn save(&mut self, kernels: &Kernels) -> Result<(), Error> {
        if self.held.is_empty() {
            return Ok(());
        }
        self.write(kernels)?;
        self.commit(kernels)
    }

    /// [`save`](Self::save), but a failure that leaves the last checkpoint whole is only a warning.
    pub fn save_or_warn(&mut self, kernels: &Kernels) -> Result<(), Error> {
        if self.held.is_empty() {
            return Ok(());
        }
        match self.write(kernels) {
            Err(error @ (Error::Checkpoint(_) | Error::OtherRank)) => {
                self.failures += 1;
                let is_news = !std::mem::replace(&mut self.is_failing, true);
                if is_news && matches!(error, Error::Checkpoint(_)) {
                    tracing::warn!(%error);
                    let _ = writeln!(io::stderr(), "exapen: warning: {error}");
                }
                Ok(())
            }
            written => written.and_then(|()| self.commit(kernels)),
        }
    }

    /// Writes the successors of all ranks, or of none.
    fn write(&self, kernels: &Kernels) -> Result<(), Error> {
        let written = self.files.write(&[&self.held, &checksum(&self.held)]);
        let is_written = written.is_ok();
        let agreed = kernels.agree(written.map_err(|error| self.files.failure("write", error)));
        // If the all-reduce itself failed, other ranks may have gone on to commit.
        if is_written && matches!(agreed, Err(Error::OtherRank)) {
            self.files.discard();
        }
        agreed
    }

    fn commit(&mut self, kernels: &Kernels) -> Result<(), Error> {
        self.held.clear();
        self.is_failing = false;
        kernels.agree(self.files.commit().map_err(|error| self.files.failure("write", error)))
    }
}
