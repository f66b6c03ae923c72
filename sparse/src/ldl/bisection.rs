//! Recursive bisection of the tree of fronts, into halves that are independent and equally costly.

use std::collections::BinaryHeap;

use super::tree::Tree;
use super::{factorization_time, solve_time};
use crate::storage::{Lists, NONE};

/// A node's weight is the time of its factorization and of this many solves, a usual number.
const SOLVES: f64 = 16.0;
/// A lighter half takes so little time in a solve that waking a thread for it gains nothing.
const LIGHTEST_HALF: u64 = 4_000_000;
/// The heavier half may have this share of both. Threads even out the rest by taking smaller halves.
const BALANCE: f64 = 0.55;
/// Dealing out the subtrees takes a pass over all of them, so the last of these tries stands.
const MOST_DEALS: usize = 16;
/// Halves that together have less than one part in this many would leave most work to one thread.
const LEAST_SHARE: u64 = 4;

/// Nodes that one thread eliminates. Groups are listed as: the groups of the first half, those of
/// the second, and the group of the nodes above both.
pub(super) struct Group {
    /// Ascending.
    pub nodes: Vec<u32>,
    /// The number of groups in the first half below this one, or 0 if there are no halves.
    pub first_half: usize,
}

pub(super) struct Bisection {
    pub parent: Vec<u32>,
    children: Lists<u32>,
    /// The weight of each node's subtree, and its first node.
    weight: Vec<u64>,
    first: Vec<u32>,
}

impl Bisection {
    /// `None` if the tree is too light to have halves.
    pub fn new(tree: &Tree) -> Option<Self> {
        if weight(tree.operations, tree.entries, tree.place.len()) < 2 * LIGHTEST_HALF {
            return None;
        }
        let count = tree.nodes.len();
        let (mut parent, mut first) = (vec![NONE; count], Vec::from_iter(0..count as u32));
        let (mut weights, mut orphans) = (vec![0; count], Vec::<usize>::new());
        for (s, node) in tree.nodes.iter().enumerate() {
            let below = tree.below.span(s).len();
            weights[s] = weight(node.operations(below), node.entries(below), node.pivots as usize);
            for child in orphans.drain(orphans.len() - node.children as usize..) {
                (parent[child], first[s]) = (s as u32, first[s].min(first[child]));
                weights[s] += weights[child];
            }
            orphans.push(s);
        }
        // The roots are the children of one more node.
        let links = parent.iter().zip(0..).map(|(&p, s)| ((p as usize).min(count), s));
        Some(Self { children: Lists::group(count + 1, links), parent, weight: weights, first })
    }

    /// The groups after halving up to `depth` times.
    pub fn groups(&self, depth: usize) -> Vec<Group> {
        let mut groups = Vec::new();
        self.divide(self.children.list(self.parent.len()).to_vec(), depth, &mut groups);
        groups
    }

    fn divide(&self, mut roots: Vec<u32>, depth: usize, groups: &mut Vec<Group>) {
        let Some(([first, second], mut nodes)) = (depth > 0).then(|| self.halve(&roots)).flatten()
        else {
            roots.sort_unstable();
            let nodes = roots.iter().flat_map(|&root| self.first[root as usize]..=root).collect();
            return groups.push(Group { nodes, first_half: 0 });
        };
        drop(roots);
        let start = groups.len();
        self.divide(first, depth - 1, groups);
        let first_half = groups.len() - start;
        self.divide(second, depth - 1, groups);
        nodes.sort_unstable();
        groups.push(Group { nodes, first_half });
    }

    /// Takes the root off the heaviest subtree until the subtrees make two even halves (Geist and
    /// Ng, 1989). Returns the roots of each half, and the nodes taken off.
    fn halve(&self, roots: &[u32]) -> Option<([Vec<u32>; 2], Vec<u32>)> {
        let weighed = |&root: &u32| (self.weight[root as usize], root);
        let mut subtrees = BinaryHeap::from_iter(roots.iter().map(weighed));
        let mut total: u64 = subtrees.iter().map(|subtree| subtree.0).sum();
        let least = (total / LEAST_SHARE).max(2 * LIGHTEST_HALF);
        let (mut above, mut deals) = (Vec::new(), 0);
        while total >= least {
            let (most, &(heaviest, root)) = ((BALANCE * total as f64) as u64, subtrees.peek()?);
            if heaviest <= most {
                let (halves, heavier) = deal(&subtrees);
                deals += 1;
                if heavier <= most || deals == MOST_DEALS {
                    return Some((halves, above));
                }
            }
            subtrees.pop();
            above.push(root);
            let children = self.children.list(root as usize).iter().map(weighed);
            total -= heaviest - children.clone().map(|child| child.0).sum::<u64>();
            subtrees.extend(children);
        }
        None
    }
}

/// Gives each subtree, from the heaviest down, to the lighter half. Returns the roots of each half,
/// and the weight of the heavier.
fn deal(subtrees: &BinaryHeap<(u64, u32)>) -> ([Vec<u32>; 2], u64) {
    let (mut halves, mut weights) = ([Vec::new(), Vec::new()], [0, 0]);
    for (weight, root) in subtrees.clone().into_sorted_vec().into_iter().rev() {
        let lighter = usize::from(weights[1] < weights[0]);
        halves[lighter].push(root);
        weights[lighter] += weight;
    }
    (halves, weights[0].max(weights[1]))
}

fn weight(operations: f64, entries: usize, pivots: usize) -> u64 {
    (factorization_time(operations, entries, pivots) + SOLVES * solve_time(entries, pivots)) as u64
}
