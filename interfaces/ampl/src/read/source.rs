//! The fields of a `.nl` file. Text and binary files hold the same fields in the same order.

use crate::{Location, ReadError};

/// The error is boxed so that the result of reading a field fits in registers.
pub(super) type Parsed<T> = Result<T, Box<ReadError>>;

/// The most bytes of a bad field that an error quotes.
const QUOTED_BYTES: usize = 24;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
}

/// A position in a file.
pub(super) struct Source<'a> {
    bytes: &'a [u8],
    at: usize,
    pub encoding: Encoding,
}

fn ends_field(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'#')
}

impl<'a> Source<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let mark = "\u{feff}".as_bytes();
        let at = if bytes.starts_with(mark) { mark.len() } else { 0 };
        Self { bytes, at, encoding: Encoding::Text }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    fn is_text(&self) -> bool {
        self.encoding == Encoding::Text
    }

    fn location(&self) -> Location {
        if self.is_text() {
            Location::Line(1 + self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count())
        } else {
            Location::Offset(self.at)
        }
    }

    #[cold]
    pub fn malformed<T>(&self, cause: impl Into<String>) -> Parsed<T> {
        Err(Box::new(ReadError::Malformed { location: self.location(), cause: cause.into() }))
    }

    #[cold]
    pub fn unsupported<T>(&self, feature: impl Into<String>) -> Parsed<T> {
        Err(Box::new(ReadError::Unsupported { location: self.location(), feature: feature.into() }))
    }

    /// The error for finding something else than `what` here.
    #[cold]
    pub fn expected<T>(&self, what: &str) -> Parsed<T> {
        let rest = self.rest();
        if rest.is_empty() {
            return self.malformed(format!("the file is cut short: expected {what}"));
        }
        let length = rest.iter().take(QUOTED_BYTES).take_while(|&&byte| byte != b'\n').count();
        match rest[..length].trim_ascii() {
            [] => self.malformed(format!("expected {what}, found the end of the line")),
            found => self.malformed(format!("expected {what}, found `{}`", found.escape_ascii())),
        }
    }

    #[inline]
    fn peek(&self) -> Option<u8> {
        self.bytes.get(self.at).copied()
    }

    #[inline]
    fn skip_while(&mut self, skip: impl Fn(u8) -> bool) {
        while self.peek().is_some_and(&skip) {
            self.at += 1;
        }
    }

    #[inline]
    fn skip_blanks(&mut self) {
        self.skip_while(|byte| matches!(byte, b' ' | b'\t' | b'\r'));
    }

    /// The next field of a text line.
    #[inline]
    fn field(&mut self) -> &'a [u8] {
        self.skip_blanks();
        let start = self.at;
        self.skip_while(|byte| !ends_field(byte));
        &self.bytes[start..self.at]
    }

    /// The next N bytes of a binary file, least significant first.
    #[inline]
    fn binary<const N: usize>(&mut self, what: &str) -> Parsed<[u8; N]> {
        let Some(mut field) = self.rest().first_chunk::<N>().copied() else {
            self.at = self.bytes.len();
            return self.expected(what);
        };
        self.at += N;
        if self.encoding == Encoding::BigEndian {
            field.reverse();
        }
        Ok(field)
    }

    /// Whether the text line has another field.
    pub fn has_field(&mut self) -> bool {
        self.skip_blanks();
        self.peek().is_some_and(|byte| !ends_field(byte))
    }

    /// Whether anything but blank lines is left.
    pub fn has_segment(&mut self) -> bool {
        if self.is_text() {
            self.skip_while(|byte| byte.is_ascii_whitespace());
        }
        self.at < self.bytes.len()
    }

    /// Passes a comment and the line break. The last line needs its break too: nothing else tells
    /// a whole number from one that lost its last digits.
    #[inline(always)]
    pub fn end_line(&mut self) -> Parsed<()> {
        if !self.is_text() {
            return Ok(());
        }
        if self.peek() != Some(b'\n') {
            self.skip_blanks();
            if self.peek() == Some(b'#') {
                self.skip_while(|byte| byte != b'\n');
            }
            if self.peek() != Some(b'\n') {
                return self.missing_break();
            }
        }
        self.at += 1;
        Ok(())
    }

    #[cold]
    fn missing_break(&self) -> Parsed<()> {
        if !self.bytes.contains(&b'\n') && self.bytes.trim_ascii_end().contains(&b'\r') {
            self.unsupported("lines that end with CR alone; save the file with LF or CR LF")
        } else if self.rest().is_empty() {
            self.malformed("the file is cut short, or its last line lacks a line break")
        } else {
            self.expected("a line break")
        }
    }

    /// The character that opens a line.
    #[inline(always)]
    pub fn letter(&mut self, what: &str) -> Parsed<u8> {
        if self.is_text() {
            self.skip_blanks();
        }
        Ok(self.binary::<1>(what)?[0])
    }

    /// The error for a [`letter`](Self::letter) that does not open `what`.
    pub fn wrong_letter<T>(&mut self, what: &str) -> Parsed<T> {
        self.at -= 1;
        self.expected(what)
    }

    /// An integer that is not negative.
    #[inline(always)]
    pub fn count(&mut self, what: &str) -> Parsed<usize> {
        if !self.is_text() {
            let value = i32::from_le_bytes(self.binary(what)?);
            return usize::try_from(value)
                .or_else(|_| self.malformed(format!("expected {what}, found {value}")));
        }
        self.skip_blanks();
        let (start, mut value) = (self.at, 0usize);
        while let Some(digit @ b'0'..=b'9') = self.peek() {
            value = value.saturating_mul(10).saturating_add(usize::from(digit - b'0'));
            self.at += 1;
        }
        if self.at == start || value == usize::MAX || !self.peek().is_none_or(ends_field) {
            self.at = start;
            return self.expected(what);
        }
        Ok(value)
    }

    /// An integer below `limit`.
    #[inline(always)]
    pub fn index(&mut self, what: &str, limit: usize) -> Parsed<usize> {
        match self.count(what)? {
            index if index < limit => Ok(index),
            index => self.malformed(format!("expected {what} below {limit}, found {index}")),
        }
    }

    /// A real number. It may be infinite, but not NaN.
    #[inline(always)]
    pub fn real(&mut self) -> Parsed<f64> {
        const WHAT: &str = "a number";
        let start = self.at;
        let value = if self.is_text() {
            match self.field() {
                &[digit @ b'0'..=b'9'] => f64::from(digit - b'0'),
                &[b'-', digit @ b'0'..=b'9'] => -f64::from(digit - b'0'),
                field => str::from_utf8(field)
                    .ok()
                    .and_then(|text| text.parse().ok())
                    .unwrap_or(f64::NAN),
            }
        } else {
            f64::from_le_bytes(self.binary(WHAT)?)
        };
        if value.is_nan() {
            self.at = start;
            return self.expected(WHAT);
        }
        Ok(value)
    }

    /// A number that a binary file stores as a 16-bit integer.
    pub fn short(&mut self) -> Parsed<f64> {
        if self.is_text() {
            return self.real();
        }
        Ok(i16::from_le_bytes(self.binary("an integer")?).into())
    }

    /// A number that a binary file stores as a 32-bit integer.
    pub fn long(&mut self) -> Parsed<f64> {
        if self.is_text() {
            return self.real();
        }
        Ok(i32::from_le_bytes(self.binary("an integer")?).into())
    }

    /// The name of a suffix.
    pub fn name(&mut self) -> Parsed<&'a [u8]> {
        if self.is_text() {
            return Ok(self.field());
        }
        let length = self.count("the length of a name")?;
        let Some(name) = self.rest().get(..length) else {
            return self.malformed(format!("the file is cut short in a name of {length} bytes"));
        };
        self.at += length;
        Ok(name)
    }
}
