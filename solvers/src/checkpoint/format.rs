//! The bytes of a checkpoint: a header, named records, and a checksum. `docs/checkpoints.md`
//! specifies them.

use exapen_core::Scalar;
use exapen_core::internal::Archive;

pub(super) const MAGIC: &[u8; 8] = b"EXAPENCK";
pub(super) const VERSION: u32 = 2;

/// Bytes that are converted at a time.
pub(super) const CHUNK: usize = 1 << 13;

/// What a checkpoint says of itself before its records.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Header {
    pub iteration: u64,
    /// Words `key=value` that must match the solve that resumes.
    pub description: String,
}

/// Writes all but the [`checksum`].
pub(super) struct Writer<'a> {
    sink: &'a mut Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(sink: &'a mut Vec<u8>, header: &Header) -> Self {
        let mut writer = Self { sink };
        writer.put(MAGIC);
        writer.put(&VERSION.to_le_bytes());
        writer.put(&header.iteration.to_le_bytes());
        writer.put_text(&header.description);
        writer
    }

    fn put(&mut self, bytes: &[u8]) {
        self.sink.extend_from_slice(bytes);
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

/// The last bytes of a file with these `contents`.
pub(super) fn checksum(contents: &[u8]) -> [u8; 4] {
    crc32fast::hash(contents).to_le_bytes()
}

impl<T: Scalar> Archive<T> for Writer<'_> {
    fn vector(&mut self, name: &str, values: &mut [T]) {
        self.record(name, values);
    }

    fn numbers(&mut self, name: &str, values: &mut [f64]) {
        self.record(name, values);
    }
}
