//! The multifrontal LDLᵀ factorization with delayed pivots (Duff and Reid, 1983), and its solves.

use exapen_core::internal::simd;

use super::front::{Front, PANEL, subtract};
use super::pivots::{Breakdown, Pivots};
use super::tree::{Tree, triangle};
use crate::storage::{Lists, held};

/// Delayed pivots may double the largest front and add this many rows. Beyond that, less stable
/// pivots are the better bargain.
const SPARE_ROWS: usize = 200;
/// From this order on, a front is worth vector instructions and a contiguous copy of its unknowns.
const WIDE_FRONT: usize = 16;

/// A symmetric matrix in the order of elimination.
#[derive(Debug, Default)]
pub(super) struct Symmetric {
    /// The rows of each column's entries below the diagonal.
    pub columns: Lists<u32>,
    pub values: Vec<f64>,
    pub diagonal: Vec<f64>,
}

/// A front's order, and how many of its unknowns it eliminated (in the factor) or delayed (while
/// it waits for its parent).
#[derive(Clone, Copy, Debug)]
struct Shape {
    order: u32,
    leading: u32,
}

/// Dense lower trapezoids end to end, by columns.
#[derive(Debug, Default)]
struct Blocks {
    shapes: Vec<Shape>,
    unknowns: Vec<u32>,
    values: Vec<f64>,
}

impl Blocks {
    fn clear(&mut self) {
        self.shapes.clear();
        self.unknowns.clear();
        self.values.clear();
    }

    fn bytes(&self) -> usize {
        held!(self.shapes, self.unknowns, self.values)
    }
}

#[derive(Debug, Default)]
pub(super) struct Multifrontal {
    pub pivots: Pivots,
    factor: Blocks,
    waiting: Blocks,
    front: Vec<f64>,
    panel: Vec<f64>,
    unknowns: Vec<u32>,
    /// Where each unknown stands in the current front.
    local: Vec<u32>,
}

/// Makes `vector` able to hold `length` entries, if the `spare` bytes allow.
#[inline]
fn make_room<T>(vector: &mut Vec<T>, length: usize, spare: &mut usize) -> Result<(), Breakdown> {
    if length > vector.capacity() {
        // The old entries and the new are both held while they are copied.
        let most = *spare / size_of::<T>();
        if length > most {
            return Err(Breakdown::Crowded);
        }
        let capacity = length + (length / 4 + 64).min((most - length) / 4);
        *spare -= (capacity - vector.capacity()) * size_of::<T>();
        vector.try_reserve_exact(capacity - vector.len()).map_err(|_| Breakdown::Crowded)?;
    }
    Ok(())
}

impl Multifrontal {
    /// For matrices with this tree, whose constraints follow `n` variables.
    pub fn new(tree: &Tree, n: usize) -> Self {
        let mut is_constraint = vec![false; tree.place.len()];
        tree.place[n..].iter().for_each(|&at| is_constraint[at as usize] = true);
        Self {
            pivots: Pivots::new(is_constraint),
            factor: Blocks { shapes: Vec::with_capacity(tree.nodes.len()), ..Blocks::default() },
            unknowns: Vec::with_capacity(2 * tree.largest_front + SPARE_ROWS),
            local: vec![0; tree.place.len()],
            ..Self::default()
        }
    }

    /// The bytes needed if no pivot is delayed, beside those proportional to the matrix's order.
    pub fn bytes_needed(tree: &Tree) -> usize {
        let front = tree.largest_front * (tree.largest_front + PANEL + 2);
        8 * (tree.entries + tree.waiting + front) + 4 * tree.below.items.len()
    }

    /// Factorizes `matrix` with each constraint's diagonal entry lowered to at most
    /// −`shift`, allocating at most `spare` more bytes.
    pub fn factorize(
        &mut self,
        tree: &Tree,
        matrix: &Symmetric,
        shift: f64,
        mut spare: usize,
    ) -> Result<(), Breakdown> {
        let spare = &mut spare;
        self.factor.clear();
        self.waiting.clear();
        self.pivots.start(&matrix.diagonal);
        make_room(&mut self.factor.values, tree.entries, spare)?;
        make_room(&mut self.factor.unknowns, tree.place.len() + tree.below.items.len(), spare)?;
        make_room(&mut self.waiting.values, tree.waiting, spare)?;
        let mut first = 0;
        for (s, node) in tree.nodes.iter().enumerate() {
            let own = first..first + node.pivots;
            first = own.end;
            self.gather_delayed(node.children as usize);
            self.unknowns.extend(own.clone());
            let summed = self.unknowns.len();
            self.unknowns.extend_from_slice(tree.below.list(s));
            let order = self.unknowns.len();
            if order > 2 * tree.largest_front + SPARE_ROWS {
                return Err(Breakdown::Crowded);
            }
            self.clear_front(spare)?;
            for j in own.map(|j| j as usize) {
                let at = self.local[j] as usize;
                let column = &mut self.front[at * order..][..order];
                let entry = matrix.diagonal[j];
                column[at] = if self.pivots.is_constraint[j] { entry.min(-shift) } else { entry };
                let span = matrix.columns.span(j);
                for (&i, value) in matrix.columns.list(j).iter().zip(&matrix.values[span]) {
                    column[self.local[i as usize] as usize] = *value;
                }
            }
            (0..node.children).for_each(|_| self.add_child());
            let mut front = Front {
                matrix: &mut self.front[..order * order],
                panel: &mut self.panel,
                unknowns: &mut self.unknowns,
                summed,
            };
            let pivots = &mut self.pivots;
            let done = if order < WIDE_FRONT {
                front.eliminate(pivots)
            } else {
                simd(
                    #[inline(always)]
                    || front.eliminate(pivots),
                )
            }?;
            if done < summed && summed == order {
                return Err(Breakdown::NotFinite);
            }
            self.store(done, summed, spare)?;
        }
        Ok(())
    }

    /// Starts a front's unknowns with those that its children delayed. With these first, every
    /// child's lower triangle lands in the front's.
    fn gather_delayed(&mut self, children: usize) {
        self.unknowns.clear();
        let mut end = self.waiting.unknowns.len();
        for shape in self.waiting.shapes.iter().rev().take(children) {
            end -= shape.order as usize;
            self.unknowns.extend(&self.waiting.unknowns[end..][..shape.leading as usize]);
        }
    }

    fn clear_front(&mut self, spare: &mut usize) -> Result<(), Breakdown> {
        let order = self.unknowns.len();
        for (vector, columns) in [(&mut self.front, order), (&mut self.panel, PANEL + 2)] {
            if vector.len() < order * columns {
                make_room(vector, order * columns, spare)?;
                vector.resize(order * columns, 0.0);
            }
        }
        if order < WIDE_FRONT {
            self.front[..order * order].fill(0.0);
        } else {
            (0..order).for_each(|j| self.front[j * order..][j..order].fill(0.0));
        }
        self.unknowns.iter().zip(0..).for_each(|(&i, at)| self.local[i as usize] = at);
        Ok(())
    }

    /// Moves the latest waiting block into the front.
    fn add_child(&mut self) {
        let Blocks { shapes, unknowns, values } = &mut self.waiting;
        let size = shapes.pop().map_or(0, |shape| shape.order as usize);
        let (kept_unknowns, kept_values) = (unknowns.len() - size, values.len() - triangle(size));
        let places = &mut unknowns[kept_unknowns..];
        places.iter_mut().for_each(|i| *i = self.local[*i as usize]);
        let (order, mut start) = (self.unknowns.len(), kept_values);
        for (k, &j) in places.iter().enumerate() {
            let column = &mut self.front[j as usize * order..][..order];
            places[k..].iter().zip(&values[start..]).for_each(|(&i, v)| column[i as usize] += v);
            start += size - k;
        }
        unknowns.truncate(kept_unknowns);
        values.truncate(kept_values);
    }

    /// Adds the front's first `done` columns to the factor, and leaves the rest for its parent.
    fn store(&mut self, done: usize, summed: usize, spare: &mut usize) -> Result<(), Breakdown> {
        let order = self.unknowns.len();
        for (blocks, columns, leading, skip) in [
            (&mut self.factor, 0..done, done, 1),
            (&mut self.waiting, done..order, summed - done, 0),
        ] {
            let unknowns = &self.unknowns[columns.start..];
            let added = triangle(unknowns.len()) - triangle(order - columns.end);
            let lengths = (blocks.values.len() + added, blocks.unknowns.len() + unknowns.len());
            make_room(&mut blocks.values, lengths.0, spare)?;
            make_room(&mut blocks.unknowns, lengths.1, spare)?;
            blocks.shapes.push(Shape { order: unknowns.len() as u32, leading: leading as u32 });
            blocks.unknowns.extend_from_slice(unknowns);
            for j in columns {
                blocks.values.extend_from_slice(&self.front[j * order..][j + skip..order]);
            }
        }
        Ok(())
    }

    /// x ← (L D Lᵀ)⁻¹x, with |D| for D if `definite`.
    pub fn solve(&mut self, x: &mut [f64], definite: bool) {
        simd(
            #[inline(always)]
            || {
                self.forward(x);
                self.pivots.solve(x, definite);
                self.backward(x);
            },
        );
    }

    #[inline(always)]
    fn forward(&mut self, x: &mut [f64]) {
        let (mut all_unknowns, mut values) = (&self.factor.unknowns[..], &self.factor.values[..]);
        for shape in &self.factor.shapes {
            let (order, unknowns, mut column);
            order = shape.order as usize;
            (unknowns, all_unknowns) = all_unknowns.split_at(order);
            if order < WIDE_FRONT {
                for k in 0..shape.leading as usize {
                    (column, values) = values.split_at(order - k - 1);
                    let pivot = x[unknowns[k] as usize];
                    let rows = unknowns[k + 1..].iter().zip(column);
                    rows.for_each(|(&i, l)| x[i as usize] -= l * pivot);
                }
                continue;
            }
            let dense = &mut self.panel[..order];
            dense.iter_mut().zip(unknowns).for_each(|(v, &i)| *v = x[i as usize]);
            for k in 0..shape.leading as usize {
                (column, values) = values.split_at(order - k - 1);
                let pivot = dense[k];
                subtract(&mut dense[k + 1..], pivot, column);
            }
            dense.iter().zip(unknowns).for_each(|(v, &i)| x[i as usize] = *v);
        }
    }

    #[inline(always)]
    fn backward(&mut self, x: &mut [f64]) {
        let (mut all_unknowns, mut values) = (&self.factor.unknowns[..], &self.factor.values[..]);
        for shape in self.factor.shapes.iter().rev() {
            let (order, unknowns, mut column);
            order = shape.order as usize;
            (all_unknowns, unknowns) = all_unknowns.split_at(all_unknowns.len() - order);
            let dense = &mut self.panel[..order];
            if order >= WIDE_FRONT {
                dense.iter_mut().zip(unknowns).for_each(|(v, &i)| *v = x[i as usize]);
            }
            for k in (0..shape.leading as usize).rev() {
                (values, column) = values.split_at(values.len() - (order - k - 1));
                if order < WIDE_FRONT {
                    let rows = unknowns[k + 1..].iter().zip(column).rev();
                    x[unknowns[k] as usize] -= rows.map(|(&i, l)| l * x[i as usize]).sum::<f64>();
                } else {
                    dense[k] -= dot(column, &dense[k + 1..]);
                    x[unknowns[k] as usize] = dense[k];
                }
            }
        }
    }

    pub fn bytes(&self) -> usize {
        let work = held!(self.front, self.panel, self.unknowns, self.local);
        work + self.pivots.bytes() + self.factor.bytes() + self.waiting.bytes()
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    a.iter().zip(b).for_each(|(a, b)| (0..8).for_each(|k| sums[k] += a[k] * b[k]));
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
