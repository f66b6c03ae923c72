//! A rank's checkpoint on the disk. It is replaced atomically, and nothing else ever is.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use exapen_core::{Error, Kernels};

use super::format::MAGIC;

/// Linux follows no longer a chain of symbolic links. The system reports one that goes on.
const MOST_LINKS: usize = 40;

/// A rank's checkpoint, and the file in which its successor is written.
pub(super) struct Files {
    /// The checkpoint as the user named it.
    name: PathBuf,
    pub current: PathBuf,
    pub next: PathBuf,
}

impl Files {
    pub fn new(path: &Path, kernels: &Kernels) -> Self {
        let mut name = path.as_os_str().to_owned();
        if kernels.ranks() > 1 {
            name.push(format!(".{}", kernels.rank()));
        }
        let current = follow_links(name.as_ref());
        let mut next = current.clone().into_os_string();
        next.push(".partial");
        Self { name: name.into(), current, next: next.into() }
    }

    /// Whether there is nothing to resume from. A file that cannot be looked at may be something.
    pub fn is_vacant(&self) -> bool {
        first_bytes(&self.current).is_ok_and(|bytes| bytes.is_empty())
    }

    /// Tries all that a write needs but space.
    pub fn probe(&self) -> io::Result<()> {
        self.check_replaceable()?;
        // A successor that is already there may be needed to resume.
        if self.next.exists() { Ok(()) } else { self.create_next().map(|_| self.discard()) }
    }

    /// Writes the successor from these `parts`, or leaves none.
    pub fn write(&self, parts: &[&[u8]]) -> io::Result<()> {
        self.check_replaceable()?;
        let written = self.create_next().and_then(|mut file| {
            parts.iter().try_for_each(|part| file.write_all(part))?;
            file.sync_all()
        });
        written.inspect_err(|_| self.discard())
    }

    /// Removes the successor.
    pub fn discard(&self) {
        let _ = fs::remove_file(&self.next);
    }

    /// Makes the successor the checkpoint.
    pub fn commit(&self) -> io::Result<()> {
        self.check_replaceable()?;
        fs::rename(&self.next, &self.current)?;
        // Syncing the folder makes the rename survive a power cut. Not every system can.
        let folder = self.current.parent().filter(|folder| !folder.as_os_str().is_empty());
        let _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub fn failure(&self, action: &str, error: io::Error) -> Error {
        Error::Checkpoint(format!(
            "cannot {action} the checkpoint {}: {error}",
            self.name.display()
        ))
    }

    /// Makes a new file, so that nothing is written through a link that was left in its place.
    fn create_next(&self) -> io::Result<File> {
        self.discard();
        File::create_new(&self.next)
    }

    /// Refuses to overwrite anything but a checkpoint or an empty file.
    fn check_replaceable(&self) -> io::Result<()> {
        let (current, next) = (first_bytes(&self.current)?, first_bytes(&self.next)?);
        let foreign = if !(current.is_empty() || current == MAGIC) {
            &self.current
        // A kill may have cut the successor short, and a power cut may have left zeros in it.
        } else if !(MAGIC.starts_with(&next) || next == [0; MAGIC.len()]) {
            &self.next
        } else {
            return Ok(());
        };
        Err(io::Error::other(format!(
            "{} exists and is not an Exapen checkpoint, so it is not replaced",
            foreign.display()
        )))
    }
}

/// The end of a chain of symbolic links, which need not exist.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    path
}

/// Those bytes of a file that would mark a checkpoint: none if it does not exist.
fn first_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match fs::metadata(path) {
        Ok(kind) if kind.is_file() => {
            File::open(path)?.take(MAGIC.len() as u64).read_to_end(&mut bytes).map(|_| bytes)
        }
        Ok(kind) if kind.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // To open a pipe would wait for its other end.
        Ok(_) => Err(io::Error::other(format!("{} is not a regular file", path.display()))),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(bytes),
        Err(error) => Err(error),
    }
}
