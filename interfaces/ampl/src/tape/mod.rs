//! All functions of a model as one flat list of operations, and the sweeps over it.
//!
//! Values live in *slots*: first the variables, then one for each node. A node reaches its
//! operands, all in earlier slots, through *edges*. A defined variable is a slot with many users.
//! The last nodes are the objective and the constraints. Every sweep takes time in proportion to
//! the length of the tape.

mod builder;
mod gradients;
mod hessian;
mod jacobian;
mod operator;

use std::ops::Range;

pub(crate) use builder::{Builder, Term};
pub(crate) use hessian::Hessian;
pub(crate) use jacobian::Jacobian;
pub(crate) use operator::Operator;
use operator::{Partials, times};

/// The index of a slot.
pub(crate) type Slot = u32;

#[derive(Clone, Copy, Debug)]
struct Node {
    operator: Operator,
    constant: f64,
    start: u32,
    end: u32,
}

impl Node {
    #[inline(always)]
    fn edges(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The edges that derivatives pass through.
    #[inline]
    fn smooth_edges(&self) -> Range<usize> {
        if self.operator.is_step() { 0..0 } else { self.edges() }
    }
}

/// The operations, and their derivatives at the point of the last [`linearize`](Self::linearize).
#[derive(Clone, Debug, Default)]
pub(crate) struct Tape {
    pub variables: usize,
    pub constraints: usize,
    nodes: Vec<Node>,
    /// By edge: the operand, and the node's first and second derivative by it.
    operands: Vec<Slot>,
    first: Vec<f64>,
    second: Vec<f64>,
    /// By node: the mixed second derivative.
    mixed: Vec<f64>,
}

impl Tape {
    pub fn slots(&self) -> usize {
        self.variables + self.nodes.len()
    }

    /// The slot of the objective.
    pub fn objective(&self) -> usize {
        self.rows().start - 1
    }

    /// The slots of the constraints.
    pub fn rows(&self) -> Range<usize> {
        self.slots() - self.constraints..self.slots()
    }

    /// The work of a sweep, in multiplications.
    fn size(&self) -> usize {
        self.slots() + self.operands.len()
    }

    #[inline(always)]
    fn node(&self, slot: usize) -> &Node {
        &self.nodes[slot - self.variables]
    }

    /// The nodes with their slots.
    fn numbered(&self) -> impl DoubleEndedIterator<Item = (usize, &Node)> {
        (self.variables..self.slots()).zip(&self.nodes)
    }

    /// The operands of a node, each with the derivative by it.
    #[inline(always)]
    fn partials(&self, node: &Node) -> impl Iterator<Item = (usize, f64)> {
        let operands = self.operands[node.edges()].iter().map(|&slot| slot as usize);
        operands.zip(self.first[node.edges()].iter().copied())
    }

    /// Marks, in addition, every slot that the derivative of a marked slot passes through.
    fn mark_operands(&self, marked: &mut [bool]) {
        for (slot, node) in self.numbered().rev() {
            if marked[slot] {
                self.operands[node.smooth_edges()].iter().for_each(|&a| marked[a as usize] = true);
            }
        }
    }

    /// Fills all slots from those of the variables.
    pub fn evaluate(&self, values: &mut [f64]) {
        for (slot, node) in self.numbered() {
            let (operands, weights) = (&self.operands[node.edges()], &self.first[node.edges()]);
            let operand = |k: usize| values[operands[k] as usize];
            values[slot] = node.operator.value(node.constant, operands.len(), weights, operand);
        }
    }

    /// Stores the derivatives of each node at these `values` of the slots.
    pub fn linearize(&mut self, values: &[f64]) {
        let nodes = self.nodes.iter().zip(&values[self.variables..]).zip(&mut self.mixed);
        for ((node, &value), mixed) in nodes {
            if node.operator != Operator::Sum {
                let operands = &self.operands[node.edges()];
                let operand = |k: usize| values[operands[k] as usize];
                let (first, second) =
                    (&mut self.first[node.edges()], &mut self.second[node.edges()]);
                let out = Partials { first, second, mixed };
                node.operator.differentiate(node.constant, value, operand, out);
            }
        }
    }

    /// The derivative of every slot along the direction `v`.
    pub fn tangents(&self, v: &[f64], tangents: &mut [f64]) {
        tangents[..self.variables].copy_from_slice(v);
        for (slot, node) in self.numbered() {
            tangents[slot] = self.partials(node).map(|(a, first)| times(first, tangents[a])).sum();
        }
    }

    /// The derivative of `weight`·f + yᵀc by every slot. An empty `y` stands for zeros.
    pub fn adjoints(&self, weight: f64, y: &[f64], adjoints: &mut [f64]) {
        adjoints.fill(0.0);
        adjoints[self.objective()] = weight;
        adjoints[self.rows()][..y.len()].copy_from_slice(y);
        for (slot, node) in self.numbered().rev() {
            let adjoint = adjoints[slot];
            if adjoint != 0.0 {
                self.partials(node).for_each(|(a, first)| adjoints[a] += times(first, adjoint));
            }
        }
    }

    /// The derivative of the `adjoints` along the direction of the `tangents`. In the variables'
    /// slots that is the Hessian's product with the direction.
    pub fn adjoint_tangents(&self, adjoints: &[f64], tangents: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (slot, node) in self.numbered().rev() {
            let (adjoint, change) = (adjoints[slot], out[slot]);
            for ((a, first), &second) in self.partials(node).zip(&self.second[node.edges()]) {
                out[a] += times(first, change) + times(times(adjoint, second), tangents[a]);
            }
            if node.operator.is_mixed() {
                let weight = times(adjoint, self.mixed[slot - self.variables]);
                let [a, b] = self.operand_pair(node);
                out[a] += times(weight, tangents[b]);
                out[b] += times(weight, tangents[a]);
            }
        }
    }

    #[inline(always)]
    fn operand_pair(&self, node: &Node) -> [usize; 2] {
        [0, 1].map(|k| self.operands[node.start as usize + k] as usize)
    }
}
