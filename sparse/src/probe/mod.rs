//! A sparse matrix kept up to date from what the problem offers: values, a pattern, or products.

mod block;
mod colouring;
mod diagonals;
mod products;
mod search;

use exapen_core::{Error, Pattern};

use crate::storage::{MOST_ENTRIES, entries, held, refill};
use colouring::Colouring;
use diagonals::{Diagonals, Structure};
pub(crate) use products::{Kind, Products, Stop, Vectors};
use products::{draws, oriented};
use search::{Entry, NOISE, merge, search};

/// A matrix with no more rows or columns than this is read line by line: a search costs more.
pub const FEW_LINES: usize = 24;
/// Bounds on the bytes for each entry and each row or column, while searching and colouring.
const BYTES_PER_ENTRY: usize = 64;
const BYTES_PER_LINE: usize = 64;
/// The bytes for each entry of a matrix whose values are offered.
const BYTES_PER_OFFERED_ENTRY: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Recovered {
    pattern: Option<Pattern>,
    values: Vec<f64>,
    /// Changes whenever the pattern does.
    pub version: u64,
    /// The products that the next load is expected to take.
    pub cost: usize,
    /// The colouring, if one pays, and the version that was coloured.
    colouring: Option<Colouring>,
    coloured: Option<u64>,
    /// Whether this solve has compared the pattern with the offered one.
    compared: bool,
    /// The mismatch of a random product that is put down to the products' own errors.
    noise: f64,
    /// Its values were last read by the products of one process.
    probed: bool,
    /// It is too full for a search or a colouring.
    pub dense: bool,
    /// Among several processes: the entries of this one's rows in the others' columns, and the rows
    /// that have more than the matrix above holds.
    foreign: Vec<Entry>,
    partial: Vec<u32>,
}

impl Recovered {
    /// Starts another solve, keeping the pattern.
    pub fn restart(&mut self) {
        (self.compared, self.noise) = (false, 0.0);
    }

    /// Frees everything.
    pub fn forget(&mut self) {
        *self = Self { version: self.version + 1, ..Self::default() };
    }

    pub fn matrix(&self) -> Option<(&Pattern, &[f64])> {
        let pattern = self.pattern.as_ref()?;
        (pattern.entries() == self.values.len()).then_some((pattern, &self.values))
    }

    /// Reads the matrix at the problem's current point, holding at most `bytes`.
    pub fn load(&mut self, products: &mut Products, bytes: usize) -> Result<(), Stop> {
        let (rows, columns) = products.shape;
        if products.source.share().is_some() {
            return self.load_block(products, bytes);
        }
        if rows + columns > MOST_ENTRIES {
            return Err(Stop::Memory);
        }
        self.probed = !self.load_offered(products, bytes)?;
        if !self.probed {
            self.cost = 1;
            let finite = self.values.iter().fold(true, |finite, v| finite & v.is_finite());
            return if finite { Ok(()) } else { Err(Stop::NotFinite) };
        }
        let room = bytes.checked_sub(BYTES_PER_LINE * (rows + columns)).ok_or(Stop::Memory)?;
        let most_entries = (room / BYTES_PER_ENTRY).min(MOST_ENTRIES);
        if !std::mem::replace(&mut self.compared, true) {
            self.adopt_offered_pattern(products, most_entries)?;
        }
        let count = self.pattern.as_ref().map_or(0, Pattern::entries);
        if count > most_entries {
            return Err(Stop::Memory);
        }
        refill(&mut self.values, count, 0.0);
        self.probe(products, most_entries)?;
        if self.coloured != Some(self.version) {
            // No colouring has fewer colours than a row has entries, and a greedy one has about twice that.
            self.cost = (2 * self.values.len().div_ceil(rows.max(1)) + 1).min(products.lines());
        }
        Ok(())
    }

    /// Takes the values, if the problem offers them.
    fn load_offered(&mut self, products: &mut Products, bytes: usize) -> Result<bool, Stop> {
        let (shape, kind) = (products.shape, products.kind);
        let Some(offered) = products.offered_pattern() else { return Ok(false) };
        let found = (offered.rows(), offered.columns());
        if found != shape {
            return Err(Stop::Failed(Error::InvalidInput(format!(
                "the {kind:?}'s pattern is {} by {}, but {} by {} is needed",
                found.0, found.1, shape.0, shape.1
            ))));
        }
        let count = offered.entries();
        if count > MOST_ENTRIES || BYTES_PER_OFFERED_ENTRY * count + 8 * shape.0 > bytes {
            return Err(Stop::Memory);
        }
        // A factor reads the lower triangle. Products supply what only the upper one has.
        let lacks_mirror = |(i, j)| i < j && offered.position(j, i).is_none();
        if kind == Kind::Hessian && entries(offered).any(lacks_mirror) {
            return Ok(false);
        }
        refill(&mut self.values, count, 0.0);
        if !products.offered_values(&mut self.values)? {
            return Ok(false);
        }
        let offered = products.offered_pattern();
        if offered != self.pattern.as_ref() {
            self.pattern = offered.cloned();
            self.version += 1;
        }
        Ok(true)
    }

    /// Starts from the offered pattern, unless ours already covers it.
    fn adopt_offered_pattern(
        &mut self,
        products: &mut Products,
        most_entries: usize,
    ) -> Result<(), Stop> {
        let symmetric = products.kind == Kind::Hessian;
        let Some(offered) = products.offered_pattern() else { return Ok(()) };
        if offered.entries() * (1 + usize::from(symmetric)) > most_entries {
            return Err(Stop::Memory);
        }
        let mirrored = entries(offered).filter(|_| symmetric).map(|(i, j)| (j, i));
        let all = entries(offered).chain(mirrored);
        let covers = |own: &Pattern| all.clone().all(|(i, j)| own.position(i, j).is_some());
        if !self.pattern.as_ref().is_some_and(covers) {
            self.pattern = Some(Pattern::from_entries(offered.rows(), offered.columns(), all)?);
            self.version += 1;
        }
        Ok(())
    }

    /// Gets ready for the next load, if that will take products: at most so many.
    pub fn expect_loads(&mut self, budget: usize) {
        if self.probed
            && let Some(pattern) = &self.pattern
        {
            self.colour(pattern.rows().min(pattern.columns()), budget);
        }
    }

    /// Brings the colouring up to date with the pattern.
    fn colour(&mut self, lines: usize, budget: usize) {
        if self.coloured.replace(self.version) != Some(self.version) {
            // The check takes one product more.
            let limit = (lines.saturating_sub(1)).min(budget);
            let pattern = self.pattern.as_ref().filter(|_| lines > FEW_LINES);
            self.colouring = None;
            self.colouring = pattern.and_then(|pattern| Colouring::new(pattern, limit));
        }
        self.cost = self.colouring.as_ref().map_or(lines, |colouring| colouring.products() + 1);
    }

    fn probe(&mut self, products: &mut Products, most_entries: usize) -> Result<(), Stop> {
        let lines = products.lines();
        self.colour(lines, products.budget);
        let mut known = Vec::new();
        if let Some(colouring) = &self.colouring {
            if self.cost > products.budget {
                return Err(Stop::Products);
            }
            colouring.read(products, &mut self.values)?;
            if products.mismatch((false, 0.0), self.known())? <= self.noise {
                return Ok(());
            }
            known.extend(self.known().map(|(at, value)| Entry::new(at, value, true)));
        } else if self.pattern.is_some() || lines <= FEW_LINES {
            return self.read_lines(products, most_entries);
        } else {
            match Structure::sample(products, most_entries)? {
                Structure::Dense => {
                    self.dense = true;
                    // A Hessian changes at every step, and CG needs far fewer products than it has lines.
                    return match products.kind {
                        Kind::Hessian => Err(Stop::Products),
                        Kind::Jacobian => self.read_lines(products, most_entries),
                    };
                }
                Structure::Diagonals(diagonals) => {
                    if self.read_diagonals(products, &diagonals, &mut known)? {
                        return Ok(());
                    }
                }
                Structure::Irregular => {}
            }
        }

        // A search never costs more than reading line by line would.
        products.spent = 0;
        let most_products = products.budget.min(lines);
        match search(products, &mut known, &mut self.noise, most_products, most_entries) {
            Ok(()) => self.replace(products.shape, &known),
            Err(Stop::Products) => {
                drop(known);
                self.read_lines(products, most_entries)
            }
            Err(stop) => Err(stop),
        }
    }

    /// Returns whether the `diagonals` are the whole matrix. If not, `known` gets the rows that have no
    /// other entries.
    fn read_diagonals(
        &mut self,
        products: &mut Products,
        diagonals: &Diagonals,
        known: &mut Vec<Entry>,
    ) -> Result<bool, Stop> {
        let (pattern, values) = diagonals.read(products)?;
        let all = || with_values(&pattern, &values);
        let columns_match = products.mismatch((true, NOISE), all())? <= self.noise;
        if products.mismatch((false, 0.0), all())? <= self.noise && columns_match {
            (self.pattern, self.values) = (Some(pattern), values);
            self.version += 1;
            return Ok(true);
        }
        let matching = all().filter(|((i, _), _)| products.vectors.output[*i] == 0.0);
        known.extend(matching.map(|(at, value)| Entry::new(at, value, false)));
        Ok(false)
    }

    /// One product for each row or each column, whichever are fewer.
    fn read_lines(&mut self, products: &mut Products, most_entries: usize) -> Result<(), Stop> {
        if products.lines() > products.budget {
            return Err(Stop::Products);
        }
        let transposed = products.shape.0 < products.shape.1;
        let mut fresh = Vec::new();
        self.values.fill(0.0);
        for line in 0..products.lines() {
            let result = products.apply(transposed, [(line, 1.0)])?;
            for (across, &value) in result.iter().enumerate().filter(|(_, v)| **v != 0.0) {
                let (i, j) = oriented(transposed, (across, line));
                match self.pattern.as_ref().and_then(|pattern| pattern.position(i, j)) {
                    Some(at) => self.values[at] = value,
                    None if self.values.len() + fresh.len() >= most_entries => {
                        return Err(Stop::Memory);
                    }
                    None => fresh.push(Entry::new((i, j), value, true)),
                }
            }
        }
        if fresh.is_empty() && self.pattern.is_some() {
            return Ok(());
        }
        fresh.extend(self.known().map(|(at, value)| Entry::new(at, value, true)));
        merge(&mut fresh, 0.0);
        self.replace(products.shape, &fresh)
    }

    fn known(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        self.pattern.iter().flat_map(|pattern| with_values(pattern, &self.values))
    }

    /// Becomes the matrix with these sorted entries.
    fn replace(&mut self, (rows, columns): (usize, usize), sorted: &[Entry]) -> Result<(), Stop> {
        let mut starts = vec![0; rows + 1];
        sorted.iter().for_each(|entry| starts[entry.position.0 as usize + 1] += 1);
        (0..rows).for_each(|i| starts[i + 1] += starts[i]);
        let indices = sorted.iter().map(|entry| entry.position.1 as usize).collect();
        let pattern = Some(Pattern::from_rows(columns, starts, indices)?);
        self.version += u64::from(pattern != self.pattern);
        self.pattern = pattern;
        self.values = sorted.iter().map(|entry| entry.value).collect();
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let indices = self.pattern.as_ref().map_or(0, |p| p.rows() + 1 + p.entries());
        let colouring = self.colouring.as_ref().map_or(0, Colouring::bytes);
        indices * size_of::<usize>() + held!(self.values, self.foreign, self.partial) + colouring
    }
}

/// The position and the value of each entry.
fn with_values(pattern: &Pattern, values: &[f64]) -> impl Iterator<Item = ((usize, usize), f64)> {
    (0..pattern.rows()).flat_map(move |i| {
        let row = pattern.row(i).iter().zip(&values[pattern.span(i)]);
        row.map(move |(&j, &value)| ((i, j), value))
    })
}
