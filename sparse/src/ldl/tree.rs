//! Symbolic analysis: the order of elimination, and the tree of dense fronts that follows from it.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::storage::{Lists, NONE, held};

/// A factorization with more multiplications than this is slower than any likely Krylov solve, whose
/// own cost grows with the number of unknowns.
fn most_operations(unknowns: usize) -> f64 {
    (5e5 * unknowns as f64).max(1e11)
}
/// Fronts merge freely up to this order, where their overhead outweighs their arithmetic.
const SMALL_FRONT: usize = 6;
/// Larger fronts merge while at most one stored entry in this many is a known zero.
const ENTRIES_PER_ZERO: usize = 8;

/// One front. Its pivots follow those of the node before it, and its children are the latest
/// nodes that have no parent yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub pivots: u32,
    pub children: u32,
}

impl Node {
    /// The entries of its columns, with this many rows `below` its pivots.
    pub fn entries(self, below: usize) -> usize {
        triangle(below + self.pivots as usize) - triangle(below)
    }

    /// The multiplications of its elimination, likewise.
    pub fn operations(self, below: usize) -> f64 {
        (below..below + self.pivots as usize).map(|k| triangle(k) as f64).sum()
    }
}

/// An order of elimination, and what it costs if no pivot is delayed.
#[derive(Debug, Default)]
pub(super) struct Tree {
    /// The place of each unknown in the order.
    pub place: Vec<u32>,
    pub nodes: Vec<Node>,
    /// For each node, the later places that its pivots touch, ascending. A factor rewrites them
    /// as the numbers that the node's part gives them.
    pub below: Lists<u32>,
    pub entries: usize,
    pub operations: f64,
    pub largest_front: usize,
}

impl Tree {
    /// Orders a symmetric matrix with the off-diagonal entries `edges`. Unknowns with the same
    /// `group` share a front. `None` if the factor would pass `most_entries`.
    pub fn new(
        group: &[u32],
        groups: usize,
        edges: &[(u32, u32)],
        most_entries: usize,
    ) -> Option<Self> {
        let members = Lists::group(groups, group.iter().zip(0u32..).map(|(&g, i)| (g as usize, i)));
        let links = edges.iter().map(|&(i, j)| (group[i as usize], group[j as usize]));
        let links = links.filter(|(a, b)| a != b);
        let (order, rank) = minimum_degree(groups, links.clone())?;
        let weight = |k: usize| members.span(order[k] as usize).len();
        let ranked = links.map(|(a, b)| (rank[a as usize], rank[b as usize]));
        let earlier = Lists::group(groups, ranked.map(|(a, b)| (a.max(b) as usize, a.min(b))));
        let (parent, count) = elimination_tree(&earlier, weight, most_entries)?;
        drop(earlier);

        let mut tree = Self { place: vec![0; group.len()], ..Self::default() };
        let mut children = vec![0; groups];
        parent.iter().filter(|&&p| p != NONE).for_each(|&p| children[p as usize] += 1);
        let (mut placed, mut zeros, mut previous) = (0, 0, None::<usize>);
        for k in postorder(&parent).into_iter().map(|k| k as usize) {
            for &member in members.list(order[k] as usize) {
                tree.place[member as usize] = placed;
                placed += 1;
            }
            let child = previous.replace(k).filter(|&child| parent[child] as usize == k);
            if let (Some(child), Some(node)) = (child, tree.nodes.last_mut()) {
                let (pivots, rest) = (node.pivots as usize, weight(k) + count[k] as usize);
                let added = pivots * (rest - count[child] as usize);
                let stored = pivots * (pivots + 2 * rest) / 2;
                let sparing = (zeros + added) * ENTRIES_PER_ZERO <= stored;
                if added == 0 || pivots + rest <= SMALL_FRONT || sparing {
                    zeros += added;
                    node.pivots += weight(k) as u32;
                    node.children += children[k] - 1;
                    continue;
                }
            }
            zeros = 0;
            tree.nodes.push(Node { pivots: weight(k) as u32, children: children[k] });
        }
        tree.nodes.shrink_to_fit();
        tree.find_fronts(edges);
        (tree.entries <= most_entries && tree.operations <= most_operations(group.len()))
            .then_some(tree)
    }

    /// The (column, row) of an entry in the lower triangle of the reordered matrix.
    pub fn lower(&self, (i, j): (u32, u32)) -> (usize, u32) {
        let (a, b) = (self.place[i as usize], self.place[j as usize]);
        (a.min(b) as usize, a.max(b))
    }

    fn find_fronts(&mut self, edges: &[(u32, u32)]) {
        let size = self.place.len();
        let columns = Lists::group(size, edges.iter().map(|&edge| self.lower(edge)));
        let mut below = Lists { starts: Vec::with_capacity(self.nodes.len() + 1), items: vec![] };
        below.starts.push(0);
        let (mut seen, mut orphans, mut rows) = (vec![NONE; size], Vec::new(), Vec::new());
        let mut first = 0;
        for (s, node) in self.nodes.iter().enumerate() {
            let end = first + node.pivots as usize;
            let mut add = |list: &[u32]| {
                for &i in list.iter().filter(|&&i| i as usize >= end) {
                    if std::mem::replace(&mut seen[i as usize], s as u32) != s as u32 {
                        rows.push(i);
                    }
                }
            };
            (first..end).for_each(|j| add(columns.list(j)));
            for child in orphans.drain(orphans.len() - node.children as usize..) {
                add(below.list(child));
            }
            orphans.push(s);
            self.largest_front = self.largest_front.max(rows.len() + node.pivots as usize);
            self.entries += node.entries(rows.len());
            self.operations += node.operations(rows.len());
            rows.sort_unstable();
            below.items.append(&mut rows);
            below.starts.push(below.items.len() as u32);
            first = end;
        }
        below.items.shrink_to_fit();
        self.below = below;
    }

    pub fn bytes(&self) -> usize {
        held!(self.place, self.nodes) + self.below.bytes()
    }
}

/// The entries of a triangle of this order, with its diagonal.
pub(super) fn triangle(order: usize) -> usize {
    order * (order + 1) / 2
}

/// The approximate minimum degree order of a graph, and its inverse.
fn minimum_degree(
    size: usize,
    links: impl Iterator<Item = (u32, u32)> + Clone,
) -> Option<(Vec<u32>, Vec<u32>)> {
    let graph = Lists::group(size, links.map(|(a, b)| (a.max(b) as usize, a.min(b))));
    let lengths: Vec<u32> = graph.starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
    let (starts, items) = (&graph.starts, &graph.items);
    let matrix =
        SymbolicSparseColMatRef::new_unsorted_checked(size, size, starts, Some(&lengths), items);
    let scratch = amd::order_maybe_unsorted_scratch::<u32>(size, items.len());
    let mut memory = MemBuffer::try_new(scratch).ok()?;
    let (mut order, mut rank) = (vec![0; size], vec![0; size]);
    let stack = MemStack::new(&mut memory);
    let cost =
        amd::order_maybe_unsorted(&mut order, &mut rank, matrix, amd::Control::default(), stack);
    (cost.ok()?.n_mult_subs_ldl <= most_operations(size)).then_some((order, rank))
}

/// Each column's parent and the weight of the rows below its diagonal, from the subtree that each
/// row of the factor spans (Liu, 1990).
fn elimination_tree(
    earlier: &Lists<u32>,
    weight: impl Fn(usize) -> usize,
    most_entries: usize,
) -> Option<(Vec<u32>, Vec<u32>)> {
    let size = earlier.starts.len() - 1;
    let (mut parent, mut count, mut seen) = (vec![NONE; size], vec![0; size], vec![NONE; size]);
    let mut entries = 0;
    for i in 0..size {
        seen[i] = i as u32;
        let row_weight = weight(i);
        for &start in earlier.list(i) {
            let mut j = start as usize;
            while seen[j] != i as u32 {
                seen[j] = i as u32;
                count[j] += row_weight as u32;
                entries += row_weight;
                if parent[j] == NONE {
                    parent[j] = i as u32;
                }
                j = parent[j] as usize;
            }
        }
        if entries > most_entries {
            return None;
        }
    }
    Some((parent, count))
}

/// The nodes of a forest with each subtree contiguous and its root last.
fn postorder(parent: &[u32]) -> Vec<u32> {
    let size = parent.len();
    let above = |j: usize| (parent[j] as usize).min(size);
    let mut descendants = vec![1; size + 1];
    (0..size).for_each(|j| descendants[above(j)] += descendants[j]);
    let (mut end, mut order) = (vec![size as u32; size + 1], vec![0; size]);
    for j in (0..size).rev() {
        end[j] = end[above(j)] - 1;
        end[above(j)] -= descendants[j];
        order[end[j] as usize] = j as u32;
    }
    order
}
