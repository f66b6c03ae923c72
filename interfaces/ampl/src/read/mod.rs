//! The `.nl` format (Gay, "Writing .nl Files", 2005): a header, then segments in any order.

mod expression;
mod header;
mod source;

use std::ops::Range;

use crate::ReadError;
use crate::tape::{Slot, Tape, Term};
use expression::Expressions;
use header::Header;
pub(crate) use header::Protocol;
use source::{Parsed, Source};

/// Every slot and edge of the tape takes at least a byte of the file, so 32 bits can count them.
pub(crate) const MAX_FILE_BYTES: u64 = 4_000_000_000;

/// Modellers write numbers from this size on to say "no bound".
const NO_BOUND: f64 = 1e19;

#[derive(Clone, Debug, Default)]
pub(crate) struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// What a file holds besides its functions.
#[derive(Clone, Debug, Default)]
pub(crate) struct Data {
    pub protocol: Protocol,
    pub maximizes: bool,
    pub start: Vec<f64>,
    /// With AMPL's signs.
    pub start_duals: Option<Vec<f64>>,
    pub variable_bounds: Bounds,
    pub constraint_bounds: Bounds,
    /// From the suffix `scaling_factor`: for the variables, the constraints and the objectives.
    pub scales: [Option<Vec<f64>>; 3],
}

/// Reads a whole file. The tape's objective is the one to minimize.
pub(crate) fn read(bytes: &[u8]) -> Result<(Data, Tape), ReadError> {
    Reader::new(bytes).and_then(Reader::read).map_err(|error| *error)
}

/// A constraint or an objective. Its two parts come in different segments.
#[derive(Clone, Default)]
struct Function {
    constant: f64,
    nonlinear: Option<Range<u32>>,
    linear: Option<Range<u32>>,
}

#[derive(Clone, Copy)]
enum Role {
    Constraint,
    Objective,
}

struct Reader<'a> {
    source: Source<'a>,
    header: Header,
    expressions: Expressions,
    data: Data,
    /// The functions and the linear entries that were read, by [`Role`].
    functions: [Vec<Function>; 2],
    entries: [usize; 2],
    /// The terms of all functions.
    terms: Vec<Term>,
}

impl<'a> Reader<'a> {
    fn new(bytes: &'a [u8]) -> Parsed<Self> {
        let mut source = Source::new(bytes);
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return source.unsupported(format!("files of more than {MAX_FILE_BYTES} bytes"));
        }
        let header = Header::read(&mut source)?;
        Ok(Self {
            source,
            expressions: Expressions::new(header.variables, header.defined_variables),
            data: Data { start: vec![0.0; header.variables], ..Data::default() },
            functions: [header.constraints, header.objectives]
                .map(|count| vec![Function::default(); count]),
            entries: [0; 2],
            terms: Vec::new(),
            header,
        })
    }

    fn read(mut self) -> Parsed<(Data, Tape)> {
        while self.source.has_segment() {
            self.segment()?;
        }
        if let Some(missing) = self.first_gap() {
            return self.source.malformed(format!("the file is cut short or damaged: {missing}"));
        }
        let mut builder = self.expressions.builder;
        let [constraints, objectives] = &self.functions;
        let part = |range: &Option<Range<u32>>| match range {
            Some(range) => &self.terms[range.start as usize..range.end as usize],
            None => &[],
        };
        let zero = Function::default();
        for function in [objectives.first().unwrap_or(&zero)].into_iter().chain(constraints) {
            builder.output(
                part(&function.nonlinear).iter().chain(part(&function.linear)),
                function.constant,
            );
        }
        // A G segment may come before the O segment that gives its sense.
        let tape = builder.finish(constraints.len(), self.data.maximizes);
        Ok((Data { protocol: self.header.protocol, ..self.data }, tape))
    }

    fn segment(&mut self) -> Parsed<()> {
        const WHAT: &str = "the letter of a segment";
        let Self { source, header, data, .. } = self;
        match source.letter(WHAT)? {
            b'C' => self.nonlinear_part(Role::Constraint),
            b'O' => self.nonlinear_part(Role::Objective),
            b'J' => self.linear_part(Role::Constraint),
            b'G' => self.linear_part(Role::Objective),
            b'V' => self.expressions.define(source),
            b'b' => read_bounds(source, header.variables, &mut data.variable_bounds),
            b'r' => read_bounds(source, header.constraints, &mut data.constraint_bounds),
            b'x' => read_start(source, "a variable", &mut data.start),
            b'd' => {
                let duals = data.start_duals.get_or_insert_with(|| vec![0.0; header.constraints]);
                read_start(source, "a constraint", duals)
            }
            b'k' => skip_column_counts(source),
            b'S' => read_suffix(source, header, data),
            b'F' => source.unsupported("external functions"),
            b'L' => source.unsupported("logical constraints"),
            _ => source.wrong_letter(WHAT),
        }
    }

    fn function_index(&mut self, role: Role) -> Parsed<usize> {
        let what = ["a constraint", "an objective"][role as usize];
        self.source.index(what, self.functions[role as usize].len())
    }

    /// A C or O segment.
    fn nonlinear_part(&mut self, role: Role) -> Parsed<()> {
        let index = self.function_index(role)?;
        let function = &mut self.functions[role as usize][index];
        if function.nonlinear.is_some() {
            return self.source.malformed(format!("a second expression for function {index}"));
        }
        if let Role::Objective = role {
            let maximizes = self.source.index("the sense of an objective", 2)? == 1;
            self.data.maximizes |= maximizes && index == 0;
        }
        self.source.end_line()?;
        self.expressions.read(&mut self.source)?;
        let first = self.terms.len() as u32;
        function.constant = self.expressions.builder.pop_into(&mut self.terms);
        function.nonlinear = Some(first..self.terms.len() as u32);
        Ok(())
    }

    /// A J or G segment. Its zeros mark nonlinear variables, which the tape knows anyway.
    fn linear_part(&mut self, role: Role) -> Parsed<()> {
        let index = self.function_index(role)?;
        let function = &mut self.functions[role as usize][index];
        if function.linear.is_some() {
            return self.source.malformed(format!("a second linear part for function {index}"));
        }
        let first = self.terms.len() as u32;
        let (variables, terms) = (self.header.variables, &mut self.terms);
        self.entries[role as usize] +=
            read_pairs(&mut self.source, "a variable", variables, |j, coefficient| {
                if coefficient != 0.0 {
                    terms.push(Term { slot: j as Slot, coefficient });
                }
            })?;
        function.linear = Some(first..self.terms.len() as u32);
        Ok(())
    }

    /// What the header announces and the body does not hold.
    fn first_gap(&self) -> Option<String> {
        let Self { header, data, .. } = self;
        for (letter, functions) in ["C", "O"].iter().zip(&self.functions) {
            if let Some(index) = functions.iter().position(|function| function.nonlinear.is_none())
            {
                return Some(format!("segment {letter}{index} is missing"));
            }
        }
        let counts = [
            ("constraint bounds (r)", data.constraint_bounds.lower.len(), header.constraints),
            ("variable bounds (b)", data.variable_bounds.lower.len(), header.variables),
            ("Jacobian entries (J)", self.entries[0], header.jacobian_entries),
            ("gradient entries (G)", self.entries[1], header.gradient_entries),
        ];
        let (what, found, announced) = counts.iter().find(|(_, found, count)| found != count)?;
        Some(format!("it has {found} {what}, but the header announces {announced}"))
    }
}

/// A count, then as many lines of an index and a number. Returns the count.
fn read_pairs(
    source: &mut Source,
    what: &str,
    limit: usize,
    mut take: impl FnMut(usize, f64),
) -> Parsed<usize> {
    let count = source.count("a count of entries")?;
    source.end_line()?;
    for _ in 0..count {
        take(source.index(what, limit)?, source.real()?);
        source.end_line()?;
    }
    Ok(count)
}

fn read_start(source: &mut Source, what: &str, values: &mut [f64]) -> Parsed<()> {
    read_pairs(source, what, values.len(), |index, value| values[index] = value).map(drop)
}

fn read_bounds(source: &mut Source, count: usize, bounds: &mut Bounds) -> Parsed<()> {
    const WHAT: &str = "a kind of bound from 0 to 4";
    if !bounds.lower.is_empty() {
        return source.malformed("these bounds are given twice");
    }
    source.end_line()?;
    for _ in 0..count {
        let (lower, upper) = match source.letter(WHAT)? {
            b'0' => (source.real()?, source.real()?),
            b'1' => (f64::NEG_INFINITY, source.real()?),
            b'2' => (source.real()?, f64::INFINITY),
            b'3' => (f64::NEG_INFINITY, f64::INFINITY),
            b'4' => source.real().map(|value| (value, value))?,
            b'5' => return source.unsupported("complementarity constraints"),
            _ => return source.wrong_letter(WHAT),
        };
        source.end_line()?;
        let open = |bound: f64| lower != upper && bound >= NO_BOUND;
        bounds.lower.push(if open(-lower) { f64::NEG_INFINITY } else { lower });
        bounds.upper.push(if open(upper) { f64::INFINITY } else { upper });
    }
    Ok(())
}

fn skip_column_counts(source: &mut Source) -> Parsed<()> {
    for _ in 0..source.count("a count of columns")? {
        source.end_line()?;
        source.count("a count of Jacobian entries")?;
    }
    source.end_line()
}

/// Suffixes are hints, except those that declare special ordered sets. A `scaling_factor` is the
/// inverse of a typical size; one of 0 is AMPL's way of giving none. Duals of variable bounds ask
/// for a warm start, which derives their values from x and y.
fn read_suffix(source: &mut Source, header: &Header, data: &mut Data) -> Parsed<()> {
    const OWNER: usize = 3;
    const REAL: usize = 4;
    let kind = source.count("the kind of a suffix")?;
    let count = source.count("a count of entries")?;
    let name = source.name()?;
    if count > 0 && matches!(name, b"sos" | b"sosno") {
        return source.unsupported(format!("SOS constraints (suffix {})", name.escape_ascii()));
    }
    if count > 0 && kind & OWNER == 0 && matches!(name, b"ipopt_zL_in" | b"ipopt_zU_in") {
        data.start_duals.get_or_insert_with(|| vec![0.0; header.constraints]);
    }
    let mut scales = data.scales.get_mut(kind & OWNER).filter(|_| name == b"scaling_factor");
    let owners = [header.variables, header.constraints, header.objectives, 1][kind & OWNER];
    for _ in 0..count {
        source.end_line()?;
        let owner = source.index("the owner of a suffix", owners)?;
        let scale = if kind & REAL == 0 { source.long() } else { source.real() }?.abs().recip();
        if let Some(scales) = scales.as_mut().filter(|_| scale.is_normal()) {
            scales.get_or_insert_with(|| vec![1.0; owners])[owner] = scale;
        }
    }
    source.end_line()
}
