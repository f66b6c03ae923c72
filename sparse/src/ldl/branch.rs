//! The factor of one part of the tree, and what it exchanges with the parts below it.

use exapen_core::internal::{Threads, simd};

use super::blocks::{Blocks, Shape, make_room, resize};
use super::front::{Front, WIDE_FRONT};
use super::parts::{Import, Part};
use super::pivots::{Breakdown, Pivots, Rules};
use super::substitution;
use super::tree::{Tree, triangle};
use super::workspace::Workspace;
use crate::storage::{Lists, held};

/// Delayed pivots may double the largest front and add this many rows. Beyond that, less stable
/// pivots are the better bargain.
const SPARE_ROWS: usize = 200;
/// The bytes for each unknown on a border, in the part, its pivots, `local` and `work`.
const BYTES_PER_BORDER: usize = 4 + 17 + 4 + 8;

/// A symmetric matrix in the order of elimination.
#[derive(Debug, Default)]
pub(super) struct Symmetric {
    /// The rows of each column's entries below the diagonal, as the column's part numbers them.
    pub columns: Lists<u32>,
    pub values: Vec<f64>,
    pub diagonal: Vec<f64>,
}

/// One attempt at a factorization.
pub(super) struct Attempt<'a> {
    pub tree: &'a Tree,
    pub matrix: &'a Symmetric,
    /// Each constraint's diagonal entry is lowered to at most −`shift`.
    pub shift: f64,
    pub rules: Rules,
    pub threads: &'a Threads,
}

/// An unknown that a part below has delayed. Guests are numbered after the border.
#[derive(Clone, Copy, Debug)]
struct Guest {
    /// How many places earlier that part is listed, and its number for the unknown.
    back: u32,
    number: u32,
}

/// A part and its factor, all in the part's own numbers. Its methods take the branches `below` it,
/// which are those listed just before it.
#[derive(Debug)]
pub(super) struct Branch {
    pub part: Part,
    pub pivots: Pivots,
    /// Empty if there are branches below: the first of them lends its own.
    pub workspace: Workspace,
    factor: Blocks,
    /// In the end, the blocks of the part's roots.
    waiting: Blocks,
    /// Where the unknowns and the values of each root's block start.
    exports: Vec<[usize; 2]>,
    guests: Vec<Guest>,
    /// Where each unknown stands in the current front.
    local: Vec<u32>,
    /// The vector of a solve.
    work: Vec<f64>,
}

/// The block that a root left for its parent.
struct Export<'a> {
    from: &'a Part,
    delayed: &'a [u32],
    on_border: &'a [u32],
    values: &'a [f64],
}

impl Import {
    fn fetch<'a>(&self, below: &'a [Branch]) -> Export<'a> {
        let Branch { part, waiting, exports, .. } = &below[below.len() - self.back as usize];
        let root = self.root as usize;
        let (Shape { order, leading }, [unknowns, values]) = (waiting.shapes[root], exports[root]);
        let unknowns = &waiting.unknowns[unknowns..][..order as usize];
        let (delayed, on_border) = unknowns.split_at(leading as usize);
        Export { from: part, delayed, on_border, values: &waiting.values[values..] }
    }
}

impl Branch {
    /// `is_constraint` tells it for each place of the whole tree.
    pub fn new(part: Part, is_constraint: &[bool]) -> Self {
        let size = part.size();
        Self {
            pivots: Pivots::new(&is_constraint[part.places.clone()], size),
            workspace: Workspace::default(),
            factor: Blocks { shapes: Vec::with_capacity(part.nodes.len()), ..Blocks::default() },
            waiting: Blocks::default(),
            exports: Vec::with_capacity(part.exports),
            guests: Vec::new(),
            local: vec![0; size],
            work: vec![0.0; size],
            part,
        }
    }

    /// The bytes needed if no pivot is delayed, beside the workspace and those proportional to the
    /// matrix's order.
    pub fn bytes_needed(part: &Part) -> usize {
        let exports = size_of::<([usize; 2], Import)>() * part.exports;
        let border = BYTES_PER_BORDER * part.border.len();
        8 * (part.entries + part.waiting) + 4 * (part.rows - part.places.len()) + border + exports
    }

    /// Makes room for its fronts and blocks if no pivot is delayed.
    pub fn reserve(&mut self, spare: &mut usize) -> Result<(), Breakdown> {
        make_room(&mut self.factor.values, self.part.entries, spare)?;
        make_room(&mut self.factor.unknowns, self.part.rows, spare)?;
        make_room(&mut self.waiting.values, self.part.waiting, spare)?;
        self.workspace.fit(self.part.workspace, spare)
    }

    /// Eliminates the part's nodes, allocating at most `spare` more bytes.
    pub fn factorize(
        &mut self,
        attempt: &Attempt,
        below: &[Self],
        workspace: &mut Workspace,
        spare: &mut usize,
    ) -> Result<(), Breakdown> {
        self.start(attempt, below, spare)?;
        let tree = attempt.tree;
        let (mut first, mut imported, mut guest) = (0, 0, self.part.size() as u32);
        for s in self.part.nodes.clone() {
            let (node, rows) = (tree.nodes[s], tree.below.list(s));
            let own = first..first + node.pivots;
            let count = self.part.imports[imported..].iter().take_while(|i| i.node == s as u32);
            let imports = imported..imported + count.count();
            let arrivals = self.part.imports[imports.clone()].iter().map(|i| i.fetch(below));
            let guests = guest..guest + arrivals.map(|e| e.delayed.len() as u32).sum::<u32>();
            (first, imported, guest) = (own.end, imports.end, guests.end);

            let children = self.waiting.shapes.iter().rev().take(node.children as usize);
            let delayed = children.map(|shape| shape.leading as usize).sum::<usize>();
            let summed = guests.len() + delayed + own.len();
            let order = summed + rows.len();
            if order > 2 * tree.largest_front + SPARE_ROWS {
                return Err(Breakdown::Crowded);
            }
            workspace.fit(order, spare)?;
            // With the delayed unknowns first, every child's lower triangle lands in the front's.
            workspace.unknowns.clear();
            workspace.unknowns.extend(guests);
            self.gather_delayed(node.children as usize, &mut workspace.unknowns);
            workspace.unknowns.extend(own.clone());
            workspace.unknowns.extend_from_slice(rows);
            workspace.unknowns.iter().zip(0..).for_each(|(&i, at)| self.local[i as usize] = at);

            workspace.clear();
            own.for_each(|j| self.set_column(j as usize, attempt, workspace));
            (0..node.children).for_each(|_| self.add_child(workspace));
            self.add_imports(&self.part.imports[imports], below, workspace);
            let done = self.eliminate(summed, workspace, attempt.threads)?;
            if done < summed && summed == order {
                return Err(Breakdown::NotFinite);
            }
            workspace.store([&mut self.factor, &mut self.waiting], done, summed, spare)?;
        }
        self.list_exports();
        Ok(())
    }

    /// Takes in the guests, and the terms that the parts below have summed into its pivots.
    fn start(
        &mut self,
        attempt: &Attempt,
        below: &[Self],
        spare: &mut usize,
    ) -> Result<(), Breakdown> {
        self.factor.clear();
        self.waiting.clear();
        self.guests.clear();
        for import in &self.part.imports {
            let delayed = import.fetch(below).delayed;
            let count = self.guests.len() + delayed.len();
            make_room(&mut self.guests, count, spare)?;
            self.guests.extend(delayed.iter().map(|&number| Guest { back: import.back, number }));
        }
        let size = self.part.size() + self.guests.len();
        resize(&mut self.local, size, 0, spare)?;
        resize(&mut self.work, size, 0.0, spare)?;
        let diagonal = &attempt.matrix.diagonal[self.part.places.clone()];
        self.pivots.start(diagonal, [size, diagonal.len() + self.guests.len()], spare)?;
        self.pivots.rules = attempt.rules;
        let Pivots { terms, is_constraint, .. } = &mut self.pivots;
        for Self { part, pivots, .. } in below {
            part.shared_with(&self.part)
                .for_each(|(there, here)| terms[here] += pivots.terms[there]);
        }
        for (guest, here) in self.guests.iter().zip(self.part.size()..) {
            let (from, there) = (&below[below.len() - guest.back as usize], guest.number as usize);
            terms[here] = from.pivots.terms[there];
            is_constraint[here] = from.pivots.is_constraint[there];
        }
        Ok(())
    }

    /// Lists the unknowns that the latest `children` have delayed.
    fn gather_delayed(&self, children: usize, unknowns: &mut Vec<u32>) {
        let mut end = self.waiting.unknowns.len();
        for shape in self.waiting.shapes.iter().rev().take(children) {
            end -= shape.order as usize;
            unknowns.extend(&self.waiting.unknowns[end..][..shape.leading as usize]);
        }
    }

    /// Writes the matrix's column of unknown `j` into the front.
    #[inline]
    fn set_column(&self, j: usize, attempt: &Attempt, workspace: &mut Workspace) {
        let (Attempt { matrix, shift, .. }, place) = (attempt, self.part.places.start + j);
        let (order, at) = (workspace.unknowns.len(), self.local[j] as usize);
        let column = &mut workspace.front[at * order..][..order];
        let entry = matrix.diagonal[place];
        column[at] = if self.pivots.is_constraint[j] { entry.min(-shift) } else { entry };
        let span = matrix.columns.span(place);
        for (&i, value) in matrix.columns.list(place).iter().zip(&matrix.values[span]) {
            column[self.local[i as usize] as usize] = *value;
        }
    }

    /// Moves the latest waiting block into the front.
    #[inline]
    fn add_child(&mut self, workspace: &mut Workspace) {
        let Blocks { shapes, unknowns, values } = &mut self.waiting;
        let size = shapes.pop().map_or(0, |shape| shape.order as usize);
        let (kept_unknowns, kept_values) = (unknowns.len() - size, values.len() - triangle(size));
        workspace.rows.clear();
        workspace.rows.extend(unknowns[kept_unknowns..].iter().map(|&i| self.local[i as usize]));
        workspace.add(&values[kept_values..]);
        unknowns.truncate(kept_unknowns);
        values.truncate(kept_values);
    }

    /// Adds blocks from the parts below to the front, which starts with their delayed unknowns.
    fn add_imports(&self, imports: &[Import], below: &[Self], workspace: &mut Workspace) {
        let mut guests = 0..0;
        for import in imports {
            let Export { from, delayed, on_border, values } = import.fetch(below);
            guests = guests.end..guests.end + delayed.len() as u32;
            let places = on_border.iter().map(|&i| from.border[i as usize - from.places.len()]);
            workspace.rows.clear();
            workspace.rows.extend(guests.clone());
            workspace.rows.extend(places.map(|place| self.local[self.part.number(place) as usize]));
            workspace.add(values);
        }
    }

    #[inline]
    fn eliminate(
        &mut self,
        summed: usize,
        workspace: &mut Workspace,
        threads: &Threads,
    ) -> Result<usize, Breakdown> {
        let Workspace { front, panel, unknowns, .. } = workspace;
        let order = unknowns.len();
        let mut front =
            Front { matrix: &mut front[..order * order], panel, unknowns, summed, threads };
        if order < WIDE_FRONT {
            return front.eliminate(&mut self.pivots);
        }
        simd(
            #[inline(always)]
            || front.eliminate(&mut self.pivots),
        )
    }

    fn list_exports(&mut self) {
        self.exports.clear();
        let mut starts = [0, 0];
        for shape in &self.waiting.shapes[..self.part.exports] {
            self.exports.push(starts);
            starts = [starts[0] + shape.order as usize, starts[1] + triangle(shape.order as usize)];
        }
    }

    /// Solves with its columns of L and with D, or |D| if `definite`. `x` has its own places of the
    /// right-hand side, and the branches below must have had their turn.
    pub fn forward(
        &mut self,
        x: &[f64],
        definite: bool,
        below: &[Self],
        workspace: &mut Workspace,
    ) {
        let (own, others) = self.work.split_at_mut(x.len());
        own.copy_from_slice(x);
        others.fill(0.0);
        for Self { part, work, .. } in below {
            part.shared_with(&self.part).for_each(|(there, here)| self.work[here] += work[there]);
        }
        for (guest, value) in self.guests.iter().zip(&mut self.work[self.part.size()..]) {
            *value = below[below.len() - guest.back as usize].work[guest.number as usize];
        }
        substitution::forward(&self.factor, &mut self.work, &mut workspace.panel);
        self.pivots.solve(&mut self.work, definite);
    }

    /// Solves with its rows of Lᵀ, after the branches above, and writes its own places to `x`.
    pub fn backward(&mut self, x: &mut [f64], below: &mut [Self], workspace: &mut Workspace) {
        substitution::backward(&self.factor, &mut self.work, &mut workspace.panel);
        x.copy_from_slice(&self.work[..x.len()]);
        for Self { part, work, .. } in &mut *below {
            part.shared_with(&self.part).for_each(|(there, here)| work[there] = self.work[here]);
        }
        for (guest, &value) in self.guests.iter().zip(&self.work[self.part.size()..]) {
            below[below.len() - guest.back as usize].work[guest.number as usize] = value;
        }
    }

    pub fn bytes(&self) -> usize {
        let blocks = self.factor.bytes() + self.waiting.bytes() + self.workspace.bytes();
        let lists = held!(self.exports, self.guests, self.local, self.work);
        blocks + lists + self.part.bytes() + self.pivots.bytes()
    }
}
