//! One level of a hierarchy, in the order of its colours. No two unknowns of one colour are coupled,
//! so Gauss-Seidel gives the same bits however the threads share them.

use std::ops::Range;

use exapen_core::internal::Threads;

use super::matrix::{Matrix, Rows, build, transpose};
use super::slices::Slices;
use crate::shared::update;
use crate::storage::{Lists, NONE, held};

/// An order of the unknowns by colours.
pub(super) struct Order {
    /// The unknowns of each colour.
    pub colours: Lists<u32>,
    /// The place of each unknown.
    pub places: Vec<u32>,
}

impl Order {
    /// Colours greedily, first the unknowns that have `coarse` numbers. Smoothing then ends on the
    /// fine ones before a correction, and begins with them after it.
    pub fn new(matrix: &Matrix, coarse: &[u32], symmetric: bool) -> Self {
        let size = matrix.len();
        let mirror = (!symmetric).then(|| transpose(&matrix.others, 0..size, size));
        let (mut colour, mut barred_for) = (vec![NONE; size], Vec::new());
        let those = |kept: bool| (0..size).filter(move |&i| (coarse[i] != NONE) == kept);
        for i in those(true).chain(those(false)) {
            for rows in [Some(&matrix.others), mirror.as_ref()].into_iter().flatten() {
                for &(j, _) in rows.list(i) {
                    if let Some(barred) = barred_for.get_mut(colour[j as usize] as usize) {
                        *barred = i;
                    }
                }
            }
            colour[i] = barred_for.iter().position(|&k| k != i).unwrap_or_else(|| {
                barred_for.push(i);
                barred_for.len() - 1
            }) as u32;
        }
        let colours =
            Lists::group(barred_for.len(), colour.iter().map(|&c| c as usize).zip(0u32..));
        colours.items.iter().zip(0u32..).for_each(|(&i, place)| colour[i as usize] = place);
        Self { colours, places: colour }
    }

    /// The `rows` in this order and with their columns in that order, but of each only the columns
    /// that are `kept` at its place.
    pub fn arrange(
        &self,
        threads: &Threads,
        (rows, columns): (&Rows, &[u32]),
        kept: impl Fn(usize) -> Range<usize> + Sync,
    ) -> Rows {
        let fill = |place: usize, _: &mut (), row: &mut Vec<_>| {
            let entries = rows.list(self.colours.items[place] as usize).iter();
            let entries = entries.map(|&(j, value)| (columns[j as usize], value));
            let kept = kept(place);
            row.extend(entries.filter(|entry| kept.contains(&(entry.0 as usize))));
        };
        build(threads, self.places.len(), || (), fill).0
    }
}

/// The rows of one colour.
#[derive(Debug)]
struct Colour {
    places: Range<usize>,
    /// Their entries in earlier colours and in later ones; then those of the transpose, if it differs.
    sides: Vec<[Slices; 2]>,
}

impl Colour {
    fn side(&self, transposed: bool) -> &[Slices; 2] {
        &self.sides[usize::from(transposed) % self.sides.len()]
    }
}

#[derive(Debug, Default)]
pub(super) struct Level {
    colours: Vec<Colour>,
    /// From the coarser level, and its transpose. Both leave out the last colour, on which the first
    /// sweep leaves no residual and the last one begins.
    prolongation: Slices,
    restriction: Slices,
    /// The restriction from the last colour.
    rest: Slices,
    diagonal: Vec<f64>,
    /// One over the diagonal plus a shift.
    inverse: Vec<f64>,
    pub right_side: Vec<f64>,
    pub solution: Vec<f64>,
    residual: Vec<f64>,
}

impl Level {
    /// A level without its transfers, or `None` if a diagonal entry is negative.
    pub fn new(threads: &Threads, matrix: &Matrix, order: &Order, symmetric: bool) -> Option<Self> {
        let size = matrix.len();
        let diagonal =
            Vec::from_iter(order.colours.items.iter().map(|&i| matrix.diagonal[i as usize]));
        if !diagonal.iter().all(|&entry| entry >= 0.0 && entry.is_finite()) {
            return None;
        }
        // Rounding can leave an entry without its mirror image, and so within a colour.
        let (starts, whole) = (&order.colours.starts, (&matrix.others, &order.places[..]));
        let earlier =
            |i: usize| 0..starts[starts.partition_point(|&start| start as usize <= i) - 1] as usize;
        let lower = order.arrange(threads, whole, earlier);
        let triangles = if symmetric {
            let upper = transpose(&lower, 0..size, size);
            vec![[lower, upper]]
        } else {
            let upper = order.arrange(threads, whole, |i| i + 1..size);
            let mirror = [&upper, &lower].map(|rows| transpose(rows, 0..size, size));
            vec![[lower, upper], mirror]
        };
        let colour = |places: Range<usize>| {
            let side = |[lower, upper]: &[Rows; 2]| {
                [
                    Slices::new(lower, places.clone(), 0..places.start),
                    Slices::new(upper, places.clone(), places.end..size),
                ]
            };
            Colour { sides: triangles.iter().map(side).collect(), places }
        };
        let colours = (0..order.colours.count()).map(|c| colour(order.colours.span(c))).collect();
        let [inverse, right_side, solution, residual] = [(); 4].map(|()| vec![0.0; size]);
        Some(Self { colours, diagonal, inverse, right_side, solution, residual, ..Self::default() })
    }

    /// The place at which the last colour begins.
    fn last(&self) -> usize {
        self.colours.last().map_or(0, |colour| colour.places.start)
    }

    /// Takes the `prolongation`, by places, from a coarser level with so many unknowns.
    pub fn connect(&mut self, prolongation: &Rows, coarse: usize) {
        let restriction = |rows| {
            Slices::new(&transpose(prolongation, rows, coarse), 0..coarse, 0..self.diagonal.len())
        };
        (self.restriction, self.rest) =
            (restriction(0..self.last()), restriction(self.last()..self.diagonal.len()));
        self.prolongation = Slices::new(prolongation, 0..self.last(), 0..coarse);
    }

    /// Shifts the diagonal by the right side, and restricts that to the `coarse` level's.
    pub fn shift(&mut self, threads: &Threads, coarse: Option<&mut Self>) {
        let (diagonal, shift) = (&self.diagonal, &self.right_side[..]);
        update(threads, (0, &mut self.inverse), &|i, _| {
            let inverse = 1.0 / (diagonal[i] + shift[i]);
            if inverse.is_finite() { inverse } else { 0.0 }
        });
        if let Some(Self { right_side, .. }) = coarse {
            self.restriction.apply(threads, (shift, []), right_side, |_, sum, []| sum);
            self.rest.apply(threads, (shift, []), right_side, |first, sum, []| first + sum);
        }
    }

    /// A forward sweep from 0, whose residual becomes the `coarse` level's right side.
    pub fn descend(&mut self, threads: &Threads, transposed: bool, coarse: Option<&mut Self>) {
        let Self { colours, inverse, right_side, solution, residual, .. } = self;
        for colour in &*colours {
            let (before, own) = solution[..colour.places.end].split_at_mut(colour.places.start);
            let inputs = [&right_side[before.len()..], &inverse[before.len()..]];
            colour.side(transposed)[0].apply(
                threads,
                (before, inputs),
                own,
                |_, sum, [b, inverse]| inverse * (b - sum),
            );
        }
        let Some(coarse) = coarse else { return };
        for colour in &colours[..colours.len() - 1] {
            let (after, own) =
                (&solution[colour.places.end..], &mut residual[colour.places.clone()]);
            colour.side(transposed)[1].apply(threads, (after, []), own, |_, sum, []| -sum);
        }
        self.restriction.apply(threads, (residual, []), &mut coarse.right_side, |_, sum, []| sum);
    }

    /// The `coarse` level's correction, and a backward sweep.
    pub fn ascend(&mut self, threads: &Threads, transposed: bool, coarse: Option<&Self>) {
        let last = self.last();
        let Self { colours, inverse, right_side, solution, .. } = self;
        if let Some(coarse) = coarse {
            self.prolongation.apply(
                threads,
                (&coarse.solution, []),
                &mut solution[..last],
                |x, sum, []| x + sum,
            );
        }
        for colour in colours.iter().rev() {
            let (rest, after) = solution.split_at_mut(colour.places.end);
            let ((before, own), [lower, upper]) =
                (rest.split_at_mut(colour.places.start), colour.side(transposed));
            let (b, inverse) = (&right_side[before.len()..], &inverse[before.len()..]);
            lower.apply(threads, (before, [b]), own, |_, sum, [b]| b - sum);
            upper.apply(threads, (after, [inverse]), own, |left, sum, [inverse]| {
                inverse * (left - sum)
            });
        }
    }

    /// Makes the right side the shifted matrix times `x`.
    pub fn multiply(&mut self, threads: &Threads, x: &[f64], transposed: bool) {
        for colour in &self.colours {
            let (places, [lower, upper]) = (&colour.places, colour.side(transposed));
            let (own, inputs) = (
                &mut self.right_side[places.clone()],
                [&x[places.start..], &self.inverse[places.start..]],
            );
            lower.apply(threads, (x, inputs), own, |_, sum, [x, inverse]| {
                sum + if inverse > 0.0 { x / inverse } else { 0.0 }
            });
            upper.apply(threads, (&x[places.end..], []), own, |first, sum, []| first + sum);
        }
    }

    /// The entries that a cycle reads.
    pub fn work(&self) -> usize {
        let entries: usize =
            self.colours.iter().flat_map(|colour| &colour.sides[0]).map(Slices::entries).sum();
        2 * entries
            + self.prolongation.entries()
            + self.restriction.entries()
            + 10 * self.diagonal.len()
    }

    pub fn bytes(&self) -> usize {
        let Self { colours, diagonal, inverse, right_side, solution, residual, .. } = self;
        let sides = colours.iter().flat_map(|colour| colour.sides.iter().flatten());
        let matrices = sides.chain([&self.prolongation, &self.restriction, &self.rest]);
        matrices.map(|slices| slices.bytes() + size_of::<Slices>()).sum::<usize>()
            + held!(*colours, *diagonal, *inverse, *right_side, *solution, *residual)
    }
}
