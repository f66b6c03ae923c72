//! The bytes of a checkpoint: a header, named records, and a checksum. `docs/checkpoints.md`
//! specifies them. Both directions stream, so a checkpoint takes no memory of its own size.

use std::io::{self, Read, Seek, Write};

use crc32fast::Hasher;
use exapen_core::Scalar;
use exapen_core::internal::Archive;

const MAGIC: &[u8; 8] = b"EXAPENCK";
const VERSION: u32 = 1;

/// No description that we write comes near this length.
const LONGEST_DESCRIPTION: usize = 4096;

/// Bytes that are converted at a time.
const CHUNK: usize = 1 << 13;

/// What a checkpoint says of itself before its records.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Header {
    pub iteration: u64,
    /// Words `key=value` that must match the solve that resumes.
    pub description: String,
}

fn invalid(text: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, text)
}

pub(super) struct Writer<W> {
    sink: W,
    checksum: Hasher,
    /// The first error. Nothing is written after it.
    result: io::Result<()>,
}

impl<W: Write> Writer<W> {
    pub fn new(sink: W, header: &Header) -> Self {
        let mut writer = Self { sink, checksum: Hasher::new(), result: Ok(()) };
        writer.put(MAGIC);
        writer.put(&VERSION.to_le_bytes());
        writer.put(&header.iteration.to_le_bytes());
        writer.put_text(&header.description);
        writer
    }

    /// Appends the checksum, and returns the sink or the first error.
    pub fn finish(mut self) -> io::Result<W> {
        self.put(&self.checksum.clone().finalize().to_le_bytes());
        self.result.map(|()| self.sink)
    }

    fn put(&mut self, bytes: &[u8]) {
        if self.result.is_ok() {
            self.checksum.update(bytes);
            self.result = self.sink.write_all(bytes);
        }
    }

    fn put_text(&mut self, text: &str) {
        self.put(&(text.len() as u16).to_le_bytes());
        self.put(text.as_bytes());
    }

    fn record<V: Scalar>(&mut self, name: &str, values: &[V]) {
        let (width, mut bytes) = (size_of::<V>(), [0; CHUNK]);
        self.put_text(name);
        self.put(&[width as u8]);
        self.put(&(values.len() as u64).to_le_bytes());
        for values in values.chunks(CHUNK / width) {
            for (bytes, value) in bytes.chunks_exact_mut(width).zip(values) {
                match width {
                    4 => bytes.copy_from_slice(&(value.widen() as f32).to_le_bytes()),
                    _ => bytes.copy_from_slice(&value.widen().to_le_bytes()),
                }
            }
            self.put(&bytes[..size_of_val(values)]);
        }
    }
}

impl<T: Scalar, W: Write> Archive<T> for Writer<W> {
    fn vector(&mut self, name: &str, values: &mut [T]) {
        self.record(name, values);
    }

    fn numbers(&mut self, name: &str, values: &mut [f64]) {
        self.record(name, values);
    }
}

pub(super) struct Reader<R> {
    /// Ends before the checksum.
    source: io::Take<R>,
    pub header: Header,
    /// The first error. Nothing is read after it.
    result: io::Result<()>,
}

impl<R: Read + Seek> Reader<R> {
    /// Verifies the whole file against its checksum, and reads the header.
    pub fn open(mut source: R) -> io::Result<Self> {
        if take::<8>(&mut source).ok().as_ref() != Some(MAGIC) {
            return Err(invalid("it is not an Exapen checkpoint".into()));
        }
        let damaged = || invalid("it is damaged or cut short: its checksum does not match".into());
        let body = source.seek(io::SeekFrom::End(0))? - 4;
        source.rewind()?;
        let (mut checksum, mut bytes, mut left) = (Hasher::new(), [0; CHUNK], body);
        while left > 0 {
            let bytes = &mut bytes[..left.min(CHUNK as u64) as usize];
            source.read_exact(bytes)?;
            checksum.update(bytes);
            left -= bytes.len() as u64;
        }
        if take(&mut source)? != checksum.finalize().to_le_bytes() {
            return Err(damaged());
        }
        source.rewind()?;
        let mut source = source.take(body);
        take::<8>(&mut source)?;
        let version = u32::from_le_bytes(take(&mut source)?);
        if version != VERSION {
            return Err(invalid(format!(
                "it has format version {version}, and this release reads version {VERSION}"
            )));
        }
        let header = Header {
            iteration: u64::from_le_bytes(take(&mut source)?),
            description: take_text(&mut source)?,
        };
        Ok(Self { source, header, result: Ok(()) })
    }

    /// The first error since the last call.
    pub fn check(&mut self) -> io::Result<()> {
        std::mem::replace(&mut self.result, Ok(()))
    }

    /// [`check`](Self::check), and that nothing is left unread.
    pub fn finish(mut self) -> io::Result<()> {
        self.check()?;
        match self.source.limit() {
            0 => Ok(()),
            left => Err(invalid(format!(
                "it has {left} bytes of state that this solve has no place for"
            ))),
        }
    }

    fn record<V: Scalar>(&mut self, name: &str, values: &mut [V]) -> io::Result<()> {
        let (source, width, mut bytes) = (&mut self.source, size_of::<V>(), [0; CHUNK]);
        let (found, [found_width], count) =
            (take_text(source)?, take(source)?, u64::from_le_bytes(take(source)?));
        if found != name || usize::from(found_width) != width || count != values.len() as u64 {
            return Err(invalid(format!(
                "it has {count} numbers called {found:?} where this solve needs {} called {name:?}",
                values.len()
            )));
        }
        for values in values.chunks_mut(CHUNK / width) {
            let bytes = &mut bytes[..size_of_val(values)];
            source.read_exact(bytes)?;
            match width {
                4 => values
                    .iter_mut()
                    .zip(bytes.as_chunks().0)
                    .for_each(|(v, b)| *v = V::narrow(f32::from_le_bytes(*b).into())),
                _ => values
                    .iter_mut()
                    .zip(bytes.as_chunks().0)
                    .for_each(|(v, b)| *v = V::narrow(f64::from_le_bytes(*b))),
            }
        }
        Ok(())
    }
}

impl<T: Scalar, R: Read + Seek> Archive<T> for Reader<R> {
    fn vector(&mut self, name: &str, values: &mut [T]) {
        self.result = self.check().and_then(|()| self.record(name, values));
    }

    fn numbers(&mut self, name: &str, values: &mut [f64]) {
        self.result = self.check().and_then(|()| self.record(name, values));
    }
}

fn take<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).map(|()| bytes)
}

fn take_text(source: &mut impl Read) -> io::Result<String> {
    let length = usize::from(u16::from_le_bytes(take(source)?));
    let mut bytes = vec![0; length.min(LONGEST_DESCRIPTION)];
    source.read_exact(&mut bytes)?;
    String::from_utf8(bytes).map_err(|_| invalid("it has a name that is not text".into()))
}
