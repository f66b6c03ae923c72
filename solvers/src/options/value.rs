//! Option values as text.

use std::path::PathBuf;

use exapen_core::Error;

/// The kind of value that an option takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OptionKind {
    /// `true` or `false`; also `yes`, `no`, `1`, `0`.
    Flag,
    /// A whole number from 0 up.
    Count,
    /// A real number.
    Number,
    /// A file's path; empty for none.
    Path,
    /// One of these words.
    Choice(&'static [&'static str]),
}

impl std::fmt::Display for OptionKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Flag => f.write_str("true or false"),
            Self::Count => f.write_str("a whole number"),
            Self::Number => f.write_str("a number"),
            Self::Path => f.write_str("a path"),
            Self::Choice(words) => write!(f, "one of {}", words.join(", ")),
        }
    }
}

pub(super) trait Value: Sized {
    const KIND: OptionKind;
    fn read(text: &str) -> Option<Self>;
    fn show(&self) -> String;
}

pub(super) fn parse<V: Value>(key: &str, text: &str) -> Result<V, Error> {
    V::read(text).ok_or_else(|| {
        Error::InvalidInput(format!("option `{key}` takes {}, not `{text}`", V::KIND))
    })
}

pub(super) fn check<V: Value>(
    key: &str,
    value: &V,
    test: fn(&V) -> bool,
    range: &str,
) -> Result<(), Error> {
    if test(value) {
        return Ok(());
    }
    Err(Error::InvalidInput(format!("option `{key}` must be {range}, not {}", value.show())))
}

impl Value for bool {
    const KIND: OptionKind = OptionKind::Flag;

    fn read(text: &str) -> Option<Self> {
        let among = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let yes = among(["true", "yes", "1"]);
        (yes || among(["false", "no", "0"])).then_some(yes)
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for usize {
    const KIND: OptionKind = OptionKind::Count;

    /// Also takes `1e6` and `100.0`, as modelling languages write them.
    fn read(text: &str) -> Option<Self> {
        let whole = |number: &f64| *number >= 0.0 && number.fract() == 0.0;
        text.parse().ok().or_else(|| f64::read(text).filter(whole).map(|number| number as usize))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for f64 {
    const KIND: OptionKind = OptionKind::Number;

    fn read(text: &str) -> Option<Self> {
        text.parse().ok()
    }

    fn show(&self) -> String {
        format!("{self:?}")
    }
}

impl Value for PathBuf {
    const KIND: OptionKind = OptionKind::Path;

    fn read(text: &str) -> Option<Self> {
        Some(text.into())
    }

    fn show(&self) -> String {
        self.display().to_string()
    }
}

/// `None` is written `auto`.
impl<V: Value> Value for Option<V> {
    const KIND: OptionKind = V::KIND;

    fn read(text: &str) -> Option<Self> {
        if text == "auto" { Some(None) } else { V::read(text).map(Some) }
    }

    fn show(&self) -> String {
        self.as_ref().map_or_else(|| "auto".into(), V::show)
    }
}

/// Defines a public enum whose variants are an option's words.
macro_rules! choices {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)+
        }

        impl $name {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The word for this choice in options given as text.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl Value for $name {
            const KIND: OptionKind = OptionKind::Choice(&[$($word),+]);

            fn read(text: &str) -> Option<Self> {
                match text {
                    $($word => Some(Self::$variant),)+
                    _ => None,
                }
            }

            fn show(&self) -> String {
                self.name().into()
            }
        }
    };
}
pub(super) use choices;
