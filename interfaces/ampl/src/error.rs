//! Why a file is refused.

use std::fmt;

/// Why a `.nl` file was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The file could not be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file is damaged, or is no `.nl` file.
    #[error("{location}: {cause}")]
    #[non_exhaustive]
    Malformed {
        /// Where reading stopped.
        location: Location,
        /// What is wrong there.
        cause: String,
    },
    /// The model needs something that Exapen does not offer.
    #[error("{location}: not supported: {feature}")]
    #[non_exhaustive]
    Unsupported {
        /// Where the file asks for it.
        location: Location,
        /// Its name.
        feature: String,
    },
}

/// A place in a `.nl` file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// A line of text, counted from 1.
    Line(usize),
    /// A byte in the body of a binary file, counted from 0 at the start of the file.
    Offset(usize),
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Offset(offset) => write!(f, "offset {offset}"),
        }
    }
}
