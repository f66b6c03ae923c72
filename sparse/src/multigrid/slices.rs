//! A sparse matrix laid out for products: eight rows side by side, so that short rows cost no
//! branches and no chains of additions (Kreutzer, Hager, Wellein, Fehske and Bishop, 2014).

use std::ops::Range;

use exapen_core::internal::{Threads, simd};

use super::matrix::Rows;
use crate::storage::{Lists, NONE};

const LANES: usize = 8;

/// Fewer entries than this, over the lanes, stay on one thread.
const SHARED: usize = 1 << 12;

/// The columns and values of one entry in each lane. A row that has ended has zeros.
type Entries = ([u32; LANES], [f32; LANES]);

/// The first of consecutive columns, one for each lane, and the values there. On a grid most entries
/// lie so, and take half the memory and a single load.
type Run = (u32, [f32; LANES]);

/// Each slice has either runs or scattered entries.
#[derive(Debug, Default)]
pub(super) struct Slices {
    runs: Lists<Run>,
    scattered: Lists<Entries>,
}

impl Slices {
    /// Takes a `range` of the rows, whose entries lie in these `columns` and are counted from the first.
    pub fn new(rows: &Rows, range: Range<usize>, columns: Range<usize>) -> Self {
        let mut slices = Self::default();
        let (Self { runs, scattered }, mut places) = (&mut slices, vec![NONE; columns.len()]);
        (runs.starts, scattered.starts) = (vec![0], vec![0]);
        for start in range.clone().step_by(LANES) {
            let slice = start..(start + LANES).min(range.end);
            let width = slice.clone().map(|i| rows.span(i).len()).max().unwrap_or(0);
            let lane = |i: usize| {
                rows.list(i)
                    .iter()
                    .map(move |&(j, value)| (i - start, j as usize - columns.start, value))
            };
            let first = runs.items.len();
            let fits = slice.clone().flat_map(lane).all(|(lane, j, value)| {
                if j < lane || j - lane + LANES > columns.len() {
                    return false;
                }
                if places[j - lane] == NONE {
                    places[j - lane] = runs.items.len() as u32;
                    runs.items.push(((j - lane) as u32, [0.0; LANES]));
                }
                runs.items[places[j - lane] as usize].1[lane] = value;
                runs.items.len() - first <= 2 * width
            });
            runs.items[first..].iter().for_each(|run| places[run.0 as usize] = NONE);
            if !fits {
                runs.items.truncate(first);
                let first = scattered.items.len();
                scattered.items.resize(first + width, Entries::default());
                for i in slice {
                    for (entries, (lane, j, value)) in
                        scattered.items[first..].iter_mut().zip(lane(i))
                    {
                        (entries.0[lane], entries.1[lane]) = (j as u32, value);
                    }
                }
            }
            runs.starts.push(runs.items.len() as u32);
            scattered.starts.push(scattered.items.len() as u32);
        }
        runs.shrink();
        scattered.shrink();
        slices
    }

    /// Replaces the i-th entry of `out` by `f(it, the i-th row times x, the i-th entries of inputs)`.
    pub fn apply<const R: usize>(
        &self,
        threads: &Threads,
        (x, inputs): (&[f64], [&[f64]; R]),
        out: &mut [f64],
        f: impl Fn(f64, f64, [f64; R]) -> f64 + Sync,
    ) {
        self.share(threads, (0, out), &|first, out| {
            simd(
                #[inline(always)]
                || {
                    let (whole, rest) = out.as_chunks_mut::<LANES>();
                    let (last, chunks) =
                        (first + whole.len(), inputs.map(|input| input.as_chunks::<LANES>().0));
                    for (slice, out) in (first..).zip(whole) {
                        let (sums, mut given) = (self.sums(slice, x), [[0.0; LANES]; R]);
                        (0..R).for_each(|k| given[k] = chunks[k][slice]);
                        for l in 0..LANES {
                            out[l] = f(out[l], sums[l], given.map(|input| input[l]));
                        }
                    }
                    if !rest.is_empty() {
                        for ((out, sum), i) in
                            rest.iter_mut().zip(self.sums(last, x)).zip(last * LANES..)
                        {
                            *out = f(*out, sum, inputs.map(|input| input[i]));
                        }
                    }
                },
            )
        });
    }

    /// A slice's rows times `x`.
    #[inline(always)]
    fn sums(&self, slice: usize, x: &[f64]) -> [f64; LANES] {
        let mut sums = [0.0; LANES];
        for (first, values) in self.runs.list(slice) {
            let terms = &x[*first as usize..][..LANES];
            (0..LANES).for_each(|l| sums[l] += f64::from(values[l]) * terms[l]);
        }
        for (columns, values) in self.scattered.list(slice) {
            let terms = columns.map(|j| x[j as usize]);
            (0..LANES).for_each(|l| sums[l] += f64::from(values[l]) * terms[l]);
        }
        sums
    }

    /// Calls `run` on parts of `out`, each with the number of its first slice.
    fn share(
        &self,
        threads: &Threads,
        (first, out): (usize, &mut [f64]),
        run: &(dyn Fn(usize, &mut [f64]) + Sync),
    ) {
        let count = out.len().div_ceil(LANES);
        let span = |starts: &[u32]| (starts[first + count] - starts[first]) as usize;
        let work = span(&self.runs.starts) + span(&self.scattered.starts) + count;
        if work < SHARED || count < 2 || threads.count() == 1 {
            return run(first, out);
        }
        let (low, high) = out.split_at_mut(count / 2 * LANES);
        threads.both(&mut || self.share(threads, (first, low), run), &mut || {
            self.share(threads, (first + count / 2, high), run)
        });
    }

    pub fn entries(&self) -> usize {
        LANES * (self.runs.items.len() + self.scattered.items.len())
    }

    pub fn bytes(&self) -> usize {
        self.runs.bytes() + self.scattered.bytes()
    }
}
