//! The parts of the tree, each of which one thread eliminates on a numbering of its own.
//!
//! Parts are listed as: those of a first half, those of a second half that is independent of it,
//! and the part above both. Each half is listed in the same way, or is a single part.

use std::ops::Range;

use super::bisection::{Bisection, Group};
use super::tree::{Node, Tree, triangle};
use crate::storage::{Lists, NONE, held};

/// A block that a front takes over from a part below its own.
#[derive(Clone, Copy, Debug)]
pub(super) struct Import {
    pub node: u32,
    /// How many places earlier that part is listed.
    pub back: u32,
    /// Which of that part's roots left the block.
    pub root: u32,
}

/// Consecutive nodes, and what they cost if no pivot is delayed. The part numbers its unknowns from
/// 0: first its `places`, then its `border`.
#[derive(Debug, Default)]
pub(super) struct Part {
    pub nodes: Range<usize>,
    pub places: Range<usize>,
    /// The later places that its pivots touch, ascending.
    pub border: Vec<u32>,
    /// In the order of their nodes.
    pub imports: Vec<Import>,
    /// The number of parts in the first half below this one, or 0 if there are no halves.
    pub first_half: usize,
    /// The number of its roots, the nodes with no parent in it, up to the last that is imported.
    pub exports: usize,
    pub entries: usize,
    /// The sum of its fronts' orders.
    pub rows: usize,
    /// The largest front that its workspace must hold. Parts with halves below them have none, and
    /// borrow that of the first part there.
    pub workspace: usize,
    /// The most entries that wait for their parents at one time.
    pub waiting: usize,
}

impl Part {
    /// The whole tree as one part.
    pub fn whole(tree: &Tree) -> Self {
        Self::new(tree, 0..tree.nodes.len(), 0).0
    }

    /// The part whose places begin at `first`, without its links to others, and its roots.
    fn new(tree: &Tree, nodes: Range<usize>, first: usize) -> (Self, Vec<usize>) {
        let mut part = Self { nodes: nodes.clone(), places: first..first, ..Self::default() };
        let (mut orphans, mut waiting) = (Vec::new(), 0);
        for s in nodes {
            let (node, below) = (tree.nodes[s], tree.below.span(s).len());
            for child in orphans.drain(orphans.len() - node.children as usize..) {
                waiting -= triangle(tree.below.span(child).len());
            }
            orphans.push(s);
            waiting += triangle(below);
            part.waiting = part.waiting.max(waiting);
            part.places.end += node.pivots as usize;
            part.entries += node.entries(below);
            part.rows += node.pivots as usize + below;
            part.workspace = part.workspace.max(node.pivots as usize + below);
        }
        part.border.extend(orphans.iter().flat_map(|&root| tree.below.list(root)));
        part.border.sort_unstable();
        part.border.dedup();
        part.border.shrink_to_fit();
        (part, orphans)
    }

    /// How many unknowns it numbers.
    pub fn size(&self) -> usize {
        self.places.len() + self.border.len()
    }

    /// Its number for one of its places, or for one on its border.
    #[inline]
    pub fn number(&self, place: u32) -> u32 {
        if (place as usize) < self.places.end {
            return place - self.places.start as u32;
        }
        (self.places.len() + self.border.partition_point(|&other| other < place)) as u32
    }

    /// For each place on its border that is one of `above`'s own, its number here and there.
    pub fn shared_with(&self, above: &Self) -> impl Iterator<Item = (usize, usize)> {
        let Range { start, end } = above.places;
        let [first, last] = [start, end].map(|at| self.border.partition_point(|&i| i < at as u32));
        (first..last).map(move |k| (self.places.len() + k, self.border[k] as usize - start))
    }

    /// Rewrites the places in these `lists` as its own numbers.
    pub fn renumber(&self, all: &mut Lists<u32>, lists: &Range<usize>) {
        let items = all.starts[lists.start] as usize..all.starts[lists.end] as usize;
        all.items[items].iter_mut().for_each(|item| *item = self.number(*item));
    }

    pub fn bytes(&self) -> usize {
        held!(self.border, self.imports)
    }
}

/// The tree with the nodes of each group made consecutive, and a part for each group. A node then
/// counts as children only those in its own part, and imports the others.
pub(super) fn arrange(tree: &Tree, bisection: &Bisection, groups: &[Group]) -> (Tree, Vec<Part>) {
    let order = Vec::from_iter(groups.iter().flat_map(|group| &group.nodes).copied());
    let mut rank = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&s, k)| rank[s as usize] = k);
    let mut arranged = reorder(tree, &order);
    let (mut parts, mut ends) = (Vec::<Part>::with_capacity(groups.len()), (0, 0));
    let mut imports = vec![Vec::new(); groups.len()];
    for (p, group) in groups.iter().enumerate() {
        let (mut part, roots) = Part::new(&arranged, ends.0..ends.0 + group.nodes.len(), ends.1);
        ends = (part.nodes.end, part.places.end);
        for (&s, root) in roots.iter().zip(0..) {
            let parent = bisection.parent[order[s] as usize];
            if parent != NONE {
                let holds_parent = |above: &Group| above.nodes.binary_search(&parent).is_ok();
                let back = groups[p..].iter().take_while(|above| !holds_parent(above)).count();
                let node = rank[parent as usize];
                arranged.nodes[node as usize].children -= 1;
                imports[p + back].push(Import { node, back: back as u32, root });
                part.exports = root as usize + 1;
            }
        }
        let mut imports = std::mem::take(&mut imports[p]);
        imports.sort_unstable_by_key(|import| (import.node, import.back, import.root));
        imports.shrink_to_fit();
        if group.first_half > 0 {
            let lender = first_below(groups, p);
            parts[lender].workspace =
                parts[lender].workspace.max(std::mem::take(&mut part.workspace));
        }
        parts.push(Part { imports, first_half: group.first_half, ..part });
    }
    (arranged, parts)
}

/// The first group of the halves below group `p`, or `p` if there are none.
fn first_below(groups: &[Group], p: usize) -> usize {
    match groups[p].first_half {
        0 => p,
        first_half => first_below(groups, p - 1) - first_half,
    }
}

/// The tree with its nodes in this order. Parents must still follow their children, which keeps
/// the places below each node ascending.
fn reorder(tree: &Tree, order: &[u32]) -> Tree {
    let mut end = 0;
    let firsts = Vec::from_iter(tree.nodes.iter().map(|node| {
        end += node.pivots;
        end - node.pivots
    }));
    let nodes: Vec<Node> = order.iter().map(|&s| tree.nodes[s as usize]).collect();
    let old_places = order
        .iter()
        .zip(&nodes)
        .flat_map(|(&s, node)| firsts[s as usize]..firsts[s as usize] + node.pivots);
    let mut moved = vec![0; tree.place.len()];
    old_places.zip(0..).for_each(|(old, new)| moved[old as usize] = new);
    let mut starts = Vec::with_capacity(order.len() + 1);
    let mut items = Vec::with_capacity(tree.below.items.len());
    starts.push(0);
    for &s in order {
        items.extend(tree.below.list(s as usize).iter().map(|&i| moved[i as usize]));
        starts.push(items.len() as u32);
    }
    let place = tree.place.iter().map(|&i| moved[i as usize]).collect();
    Tree { place, nodes, below: Lists { starts, items }, ..*tree }
}
