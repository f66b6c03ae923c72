//! The ten lines of text that open every `.nl` file.

use super::source::{Encoding, Parsed, Source};

/// The format has room for this many options on the first line.
const MAX_OPTIONS: usize = 9;

/// No later line of the header has more numbers.
const MAX_COUNTS: usize = 6;

/// What the writer of a `.nl` file expects of the `.sol` file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Protocol {
    /// Numbers to be sent back as they came.
    pub options: Vec<f64>,
    /// AMPL's `vbtol`, which follows the options when the second is 3.
    pub bound_tolerance: Option<f64>,
    pub wants_suffixes: bool,
}

/// The sizes of a model. Each is known to fit in the file.
pub(super) struct Header {
    pub protocol: Protocol,
    pub variables: usize,
    pub constraints: usize,
    pub objectives: usize,
    pub defined_variables: usize,
    pub jacobian_entries: usize,
    pub gradient_entries: usize,
}

impl Header {
    /// Reads the header and sets `source` to the encoding of the body.
    pub fn read(source: &mut Source) -> Parsed<Self> {
        let binary = is_binary(source)?;
        let mut protocol = read_options(source)?;

        let [variables, constraints, objectives, _, _, logical] = counts(source, 3)?;
        check_room(source, variables, "variables")?;
        check_room(source, constraints, "constraints")?;
        check_room(source, objectives, "objectives")?;
        refuse(source, logical, "logical constraints")?;
        source.end_line()?;

        let [_, _, linear_pairs, nonlinear_pairs, ..] = counts(source, 2)?;
        refuse(source, linear_pairs.max(nonlinear_pairs), "complementarity constraints")?;
        source.end_line()?;

        // Network constraints and nonlinear variables: the body says the same.
        skip_line(source)?;
        skip_line(source)?;

        let [_, functions, arithmetic, flags, ..] = counts(source, 2)?;
        refuse(source, functions, "external functions")?;
        protocol.wants_suffixes = flags & 1 == 1;
        let encoding = match arithmetic {
            _ if !binary => Encoding::Text,
            0 if cfg!(target_endian = "big") => Encoding::BigEndian,
            0 | 1 => Encoding::LittleEndian,
            2 => Encoding::BigEndian,
            _ => return source.unsupported(format!("binary numbers of kind {arithmetic}")),
        };
        source.end_line()?;

        let discrete = total(counts(source, 2)?);
        refuse(source, discrete, "integer or binary variables")?;
        source.end_line()?;

        let [jacobian_entries, gradient_entries, ..] = counts(source, 2)?;
        check_room(source, jacobian_entries, "Jacobian entries")?;
        check_room(source, gradient_entries, "gradient entries")?;
        source.end_line()?;

        // The lengths of names.
        skip_line(source)?;

        let defined_variables = total(counts(source, 5)?);
        check_room(source, defined_variables, "defined variables")?;
        source.end_line()?;

        source.encoding = encoding;
        Ok(Self {
            protocol,
            variables,
            constraints,
            objectives,
            defined_variables,
            jacobian_entries,
            gradient_entries,
        })
    }
}

fn is_binary(source: &mut Source) -> Parsed<bool> {
    const WHAT: &str = "`g` or `b`, the first letter of a .nl file";
    match source.rest() {
        [] => return source.malformed("the file is empty"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'g', 0, ..] | [0, b'g', ..] => {
            return source.unsupported("UTF-16 or UTF-32 text; save the file as UTF-8");
        }
        [0x1f, 0x8b, ..] => return source.unsupported("gzip; decompress the file first"),
        _ => {}
    }
    match source.letter(WHAT)? {
        b'g' | b'G' => Ok(false),
        b'b' | b'B' => Ok(true),
        _ => source.wrong_letter(WHAT),
    }
}

fn read_options(source: &mut Source) -> Parsed<Protocol> {
    let mut protocol = Protocol::default();
    if source.has_field() {
        for _ in 0..source.index("a count of options", MAX_OPTIONS + 1)? {
            protocol.options.push(source.real()?);
        }
    }
    if protocol.options.get(1) == Some(&3.0) {
        protocol.bound_tolerance = Some(if source.has_field() { source.real()? } else { 0.0 });
    }
    skip_line(source)?;
    Ok(protocol)
}

/// The numbers of a line. Those after the `required` ones are 0 where the writer left them out.
fn counts(source: &mut Source, required: usize) -> Parsed<[usize; MAX_COUNTS]> {
    let mut counts = [0; MAX_COUNTS];
    for (i, count) in counts.iter_mut().enumerate() {
        if i < required || source.has_field() {
            *count = source.count("a count of the header")?;
        }
    }
    Ok(counts)
}

fn skip_line(source: &mut Source) -> Parsed<()> {
    while source.has_field() {
        source.real()?;
    }
    source.end_line()
}

fn total(counts: [usize; MAX_COUNTS]) -> usize {
    counts.into_iter().fold(0, usize::saturating_add)
}

/// Everything that is counted takes at least a byte, which bounds what a header can make us allocate.
fn check_room(source: &Source, count: usize, what: &str) -> Parsed<()> {
    match source.rest().len() {
        left if left < count => source.malformed(format!(
            "the header announces {count} {what}, but only {left} bytes follow"
        )),
        _ => Ok(()),
    }
}

fn refuse(source: &Source, count: usize, feature: &str) -> Parsed<()> {
    match count {
        0 => Ok(()),
        _ => source.unsupported(format!("{feature} (the model has {count})")),
    }
}
