//! Checkpoint files: one for each rank, replaced atomically, and matched to the solve they resume.

mod files;
mod format;
mod migration;
mod reader;
mod saver;

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use exapen_core::internal::Archive;
use exapen_core::{Error, Kernels, Scalar};
use files::Files;
use reader::Reader;
pub(crate) use saver::Saver;

use crate::Options;
use crate::model::Context;

/// The options of a solve that `resume_if_exists` sends to its own checkpoint, if any rank has one.
pub(crate) fn requeued(options: &Options, kernels: &Kernels) -> Result<Option<Options>, Error> {
    let path = &options.checkpoint;
    let exists = options.resume_if_exists && kernels.any(!Files::new(path, kernels).is_vacant())?;
    Ok(exists.then(|| options.clone().resume(path)))
}

/// A checkpoint that is being read.
pub(crate) struct Resumption {
    files: Files,
    reader: Reader<BufReader<File>>,
}

impl Resumption {
    /// Opens the `resume` option's file, and checks that it is whole and of this kind of solve.
    pub fn open<T: Scalar>(cx: &Context<'_, T>) -> Result<Self, Error> {
        let (kernels, files) = (cx.kernels, Files::new(&cx.options.resume, cx.kernels));
        let open = |path: &Path| Reader::open(BufReader::new(File::open(path)?));
        let iteration = |reader: &io::Result<Reader<_>>| {
            reader.as_ref().map_or(-1.0, |r| r.header.iteration as f64)
        };
        let mut reader = open(&files.current);
        let mut newest = [iteration(&reader)];
        kernels.all_max(&mut newest)?;
        if iteration(&reader) < newest[0] {
            // The run was killed while the ranks renamed their files, and this rank was late.
            let next = open(&files.next);
            reader = if iteration(&next) == newest[0] {
                files.commit().and(next)
            } else {
                reader.and(Err(io::Error::other(
                    "it is from another iteration than the other ranks' files",
                )))
            };
        }
        let reader = reader
            .and_then(|reader| compare(&reader.header.description, &describe(cx)).map(|()| reader));
        match reader {
            Ok(reader) => kernels.agree(Ok(())).map(|()| Self { files, reader }),
            Err(error) => Err(kernels
                .agree(Err(files.failure("resume from", error)))
                .err()
                .unwrap_or(Error::OtherRank)),
        }
    }

    /// The saved iteration, kept clear of overflow.
    pub fn iteration(&self) -> usize {
        usize::try_from(self.reader.header.iteration).unwrap_or(usize::MAX).min(usize::MAX / 4)
    }

    /// Restores what `visit` lists.
    pub fn read<T: Scalar>(
        &mut self,
        kernels: &Kernels,
        visit: impl FnOnce(&mut dyn Archive<T>),
    ) -> Result<(), Error> {
        visit(&mut self.reader);
        kernels.agree(self.reader.check().map_err(|error| self.files.failure("resume from", error)))
    }

    pub fn refusal(&self, reason: &str) -> Error {
        self.files.failure("resume from", io::Error::other(reason))
    }
}

/// What a solve must share with a checkpoint to resume from it. Tolerances and limits may differ.
fn describe<T: Scalar>(cx: &Context<'_, T>) -> String {
    let (options, model, (n, m)) = (cx.options, &cx.model, cx.lengths());
    let mut checksum = crc32fast::Hasher::new();
    let bounds = [model.variables.get(), model.rows.get()]
        .into_iter()
        .flatten()
        .flat_map(|(lower, upper)| [lower, upper]);
    for value in bounds.chain([model.metric.masses(), model.scales.row_masses()]).flatten() {
        checksum.update(&(value.widen() + 0.0).to_le_bytes());
    }
    let states = model.partition.checksum().map(|checksum| format!(" states={checksum:08x}"));
    format!(
        "ranks={} rank={} variables={n} constraints={m} bits={} method={} preset={} hessian={} memory={} bounds_and_weights={:08x}{}",
        cx.kernels.ranks(),
        cx.kernels.rank(),
        8 * size_of::<T>(),
        options.method,
        options.preset,
        options.hessian,
        options.memory,
        checksum.finalize(),
        states.unwrap_or_default()
    )
}

fn compare(saved: &str, own: &str) -> io::Result<()> {
    let words = |text| str::split(text, ' ').chain(["nothing"]);
    match words(saved).zip(words(own)).find(|(saved, own)| saved != own) {
        Some((saved, own)) => Err(io::Error::other(format!(
            "it is from another problem or other options: it has {}, and this solve has {own}",
            saved.escape_debug()
        ))),
        None => Ok(()),
    }
}
