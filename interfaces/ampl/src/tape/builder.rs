//! A stack machine that writes the tape, folding constants and flattening sums as it goes.

use super::{Node, Operator, Slot, Tape};

/// A multiple of a slot's value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term {
    pub slot: Slot,
    pub coefficient: f64,
}

/// A sum that is not on the tape yet: a constant, and the terms up to those of the next operand.
#[derive(Clone, Copy)]
struct Operand {
    first_term: usize,
    constant: f64,
}

pub(crate) struct Builder {
    tape: Tape,
    stack: Vec<Operand>,
    terms: Vec<Term>,
    /// The operands of the node that is being made.
    slots: Vec<Slot>,
}

impl Builder {
    pub fn new(variables: usize) -> Self {
        let tape = Tape { variables, ..Tape::default() };
        Self { tape, stack: Vec::new(), terms: Vec::new(), slots: Vec::new() }
    }

    #[inline]
    pub fn push_constant(&mut self, constant: f64) {
        self.stack.push(Operand { first_term: self.terms.len(), constant });
    }

    #[inline]
    pub fn push_term(&mut self, slot: Slot, coefficient: f64) {
        self.push_constant(0.0);
        self.terms.push(Term { slot, coefficient });
    }

    /// Replaces the two top operands by their sum.
    #[inline]
    pub fn add(&mut self) {
        let top = self.stack.len() - 1;
        self.stack[top - 1].constant += self.stack[top].constant;
        self.stack.truncate(top);
    }

    /// Replaces the `count` top operands by the operator's result, or by its negative.
    pub fn apply(&mut self, operator: Operator, count: usize, negated: bool) {
        let sign = if negated { -1.0 } else { 1.0 };
        let base = self.stack.len() - count;
        if self.stack[base].first_term == self.terms.len() {
            let value = operator.value(0.0, count, &[], |k| self.stack[base + k].constant);
            self.stack.truncate(base);
            return self.push_constant(sign * value);
        }
        let last_is_constant = self.stack[base + count - 1].first_term == self.terms.len();
        let term = match operator {
            Operator::Multiply => self.multiply(),
            Operator::Power if last_is_constant => {
                let exponent = self.pop().constant;
                let slot = self.pop_slot();
                let operator =
                    if exponent == 2.0 { Operator::Square } else { Operator::FixedPower };
                Term { slot: self.tape.push(operator, exponent, [(slot, 0.0)]), coefficient: 1.0 }
            }
            _ => {
                for _ in 0..count {
                    let slot = self.pop_slot();
                    self.slots.push(slot);
                }
                let edges = self.slots.drain(..).rev().map(|slot| (slot, 0.0));
                Term { slot: self.tape.push(operator, 0.0, edges), coefficient: 1.0 }
            }
        };
        self.push_term(term.slot, sign * term.coefficient);
    }

    /// Takes the top operand, as a slot.
    pub fn pop_slot(&mut self) -> Slot {
        match self.pop_term() {
            Term { slot, coefficient: 1.0 } => slot,
            term => self.tape.push_sum([&term], 0.0),
        }
    }

    /// Takes the top operand: appends its terms to `terms` and returns its constant.
    pub fn pop_into(&mut self, terms: &mut Vec<Term>) -> f64 {
        let operand = self.pop();
        terms.extend(self.terms.drain(operand.first_term..));
        operand.constant
    }

    /// Adds the objective, and after it each constraint.
    pub fn output<'a>(&mut self, terms: impl IntoIterator<Item = &'a Term>, constant: f64) {
        self.tape.push_sum(terms, constant);
    }

    /// The tape whose last outputs are `constraints`, with the objective's sign changed on request.
    pub fn finish(self, constraints: usize, negate_objective: bool) -> Tape {
        let mut tape = Tape { constraints, ..self.tape };
        tape.second = vec![0.0; tape.first.len()];
        tape.mixed = vec![0.0; tape.nodes.len()];
        if negate_objective {
            let index = tape.objective() - tape.variables;
            let objective = &mut tape.nodes[index];
            objective.constant = -objective.constant;
            tape.first[objective.edges()].iter_mut().for_each(|weight| *weight = -*weight);
        }
        tape
    }

    #[inline]
    fn pop(&mut self) -> Operand {
        self.stack.pop().expect("the reader pushes each operand before its operator")
    }

    /// Takes the top operand, as one term. A factor is not multiplied into a longer sum, whose
    /// terms may cancel exactly only as they were written.
    #[inline]
    fn pop_term(&mut self) -> Term {
        let Operand { first_term, constant } = self.pop();
        let term = match &self.terms[first_term..] {
            &[term] if constant == 0.0 => term,
            terms => Term { slot: self.tape.push_sum(terms, constant), coefficient: 1.0 },
        };
        self.terms.truncate(first_term);
        term
    }

    /// Takes the top operand if it is a constant.
    #[inline]
    fn pop_constant(&mut self) -> Option<f64> {
        let terms = self.terms.len();
        self.stack.pop_if(|top| top.first_term == terms).map(|top| top.constant)
    }

    /// Takes two operands, of which at most one is constant, and returns their product.
    fn multiply(&mut self) -> Term {
        let scaled = |term: Term, factor| Term { coefficient: factor * term.coefficient, ..term };
        if let Some(factor) = self.pop_constant() {
            return scaled(self.pop_term(), factor);
        }
        let b = self.pop_term();
        if let Some(factor) = self.pop_constant() {
            return scaled(b, factor);
        }
        let a = self.pop_term();
        let slot = if a.slot == b.slot {
            self.tape.push(Operator::Square, 0.0, [(a.slot, 0.0)])
        } else {
            self.tape.push(Operator::Multiply, 0.0, [(a.slot, 0.0), (b.slot, 0.0)])
        };
        Term { slot, coefficient: a.coefficient * b.coefficient }
    }
}

impl Tape {
    /// Appends a node, given its operands with their first derivatives, and returns its slot.
    #[inline]
    fn push(
        &mut self,
        operator: Operator,
        constant: f64,
        edges: impl IntoIterator<Item = (Slot, f64)>,
    ) -> Slot {
        let start = self.operands.len() as u32;
        for (slot, first) in edges {
            self.operands.push(slot);
            self.first.push(first);
        }
        self.nodes.push(Node { operator, constant, start, end: self.operands.len() as u32 });
        (self.slots() - 1) as Slot
    }

    #[inline]
    fn push_sum<'a>(&mut self, terms: impl IntoIterator<Item = &'a Term>, constant: f64) -> Slot {
        let edges = terms.into_iter().map(|term| (term.slot, term.coefficient));
        self.push(Operator::Sum, constant, edges)
    }
}
