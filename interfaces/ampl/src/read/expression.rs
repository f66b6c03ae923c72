//! Expressions in prefix notation, read onto the tape without recursion.

use super::source::{Parsed, Source};
use crate::tape::{Builder, Operator, Slot};

/// What an operator's code asks for.
#[derive(Clone, Copy)]
enum Action {
    Add,
    Subtract,
    Negate,
    Apply(Operator),
}

/// An operator that waits for operands.
struct Pending {
    action: Action,
    operands: u32,
    missing: u32,
    /// Signs travel down through sums, so that any nest of + and − becomes one flat sum.
    negated: bool,
}

impl Pending {
    fn negates_next_operand(&self) -> bool {
        match self.action {
            Action::Add => self.negated,
            Action::Subtract => self.negated != (self.missing == 1),
            Action::Negate => !self.negated,
            Action::Apply(_) => false,
        }
    }
}

/// Reads the expressions of one file.
pub(super) struct Expressions {
    pub builder: Builder,
    variables: usize,
    /// The slots of the defined variables that have been read.
    defined: Vec<Option<Slot>>,
    pending: Vec<Pending>,
}

impl Expressions {
    pub fn new(variables: usize, defined_variables: usize) -> Self {
        let defined = vec![None; defined_variables];
        Self { builder: Builder::new(variables), variables, defined, pending: Vec::new() }
    }

    /// Reads a V segment: a linear part and an expression.
    pub fn define(&mut self, source: &mut Source) -> Parsed<()> {
        let index = source.index("a defined variable", self.variables + self.defined.len())?;
        let Some(at) = index.checked_sub(self.variables).filter(|&at| self.defined[at].is_none())
        else {
            return source.malformed(format!("variable {index} exists already"));
        };
        let terms = source.count("a count of terms")?;
        source.count("the place where a defined variable is used")?;
        source.end_line()?;
        self.builder.push_constant(0.0);
        for _ in 0..terms {
            let slot = self.variable(source)?;
            self.builder.push_term(slot, source.real()?);
            self.builder.add();
            source.end_line()?;
        }
        self.read(source)?;
        self.builder.add();
        self.defined[at] = Some(self.builder.pop_slot());
        Ok(())
    }

    /// Reads one expression and leaves it on the builder's stack.
    pub fn read(&mut self, source: &mut Source) -> Parsed<()> {
        const WHAT: &str = "an operator, a number or a variable";
        loop {
            let negated = self.pending.last().is_some_and(Pending::negates_next_operand);
            let sign = if negated { -1.0 } else { 1.0 };
            match source.letter(WHAT)? {
                b'o' => {
                    let (action, operands) = read_operator(source)?;
                    if operands > 0 {
                        self.pending.push(Pending { action, operands, missing: operands, negated });
                        source.end_line()?;
                        continue;
                    }
                    self.builder.push_constant(0.0);
                }
                b'v' => self.builder.push_term(self.variable(source)?, sign),
                b'n' => self.builder.push_constant(sign * source.real()?),
                b's' => self.builder.push_constant(sign * source.short()?),
                b'l' => self.builder.push_constant(sign * source.long()?),
                b'f' => return source.unsupported("external functions"),
                b'h' => return source.unsupported("strings in expressions"),
                _ => return source.wrong_letter(WHAT),
            }
            source.end_line()?;
            if self.deliver_operand() {
                return Ok(());
            }
        }
    }

    /// Hands the top of the stack to the operators that wait. True when none is left.
    #[inline]
    fn deliver_operand(&mut self) -> bool {
        while let Some(pending) = self.pending.last_mut() {
            pending.missing -= 1;
            match pending.action {
                Action::Apply(operator) if pending.missing == 0 => {
                    self.builder.apply(operator, pending.operands as usize, pending.negated);
                }
                Action::Add | Action::Subtract if pending.missing + 1 < pending.operands => {
                    self.builder.add();
                }
                _ => {}
            }
            if pending.missing > 0 {
                return false;
            }
            self.pending.pop();
        }
        true
    }

    #[inline]
    fn variable(&self, source: &mut Source) -> Parsed<Slot> {
        let index = source.index("a variable", self.variables + self.defined.len())?;
        match index.checked_sub(self.variables).map(|at| self.defined[at]) {
            None => Ok(index as Slot),
            Some(Some(slot)) => Ok(slot),
            Some(None) => {
                source.malformed(format!("variable {index} is used before its definition"))
            }
        }
    }
}

/// An operator and the count of its operands. Only a sum may have none.
#[inline]
fn read_operator(source: &mut Source) -> Parsed<(Action, u32)> {
    use Operator::*;
    let code = source.count("an operator's code")?;
    let (operator, operands) = match code {
        0 => return Ok((Action::Add, 2)),
        1 => return Ok((Action::Subtract, 2)),
        16 => return Ok((Action::Negate, 1)),
        54 => return Ok((Action::Add, list_length(source, 0)?)),
        2 => (Multiply, 2),
        3 => (Divide, 2),
        4 => (Remainder, 2),
        5 | 76 | 78 => (Power, 2),
        6 => (Excess, 2),
        11 => (Min, list_length(source, 1)?),
        12 => (Max, list_length(source, 1)?),
        13 => (Floor, 1),
        14 => (Ceil, 1),
        15 => (Abs, 1),
        20 => (Any, 2),
        21 => (All, 2),
        22 => (Less, 2),
        23 => (LessOrEqual, 2),
        24 => (Equal, 2),
        28 => (GreaterOrEqual, 2),
        29 => (Greater, 2),
        30 => (Unequal, 2),
        34 => (Not, 1),
        35 | 72 => (If, 3),
        37 => (Tanh, 1),
        38 => (Tan, 1),
        39 => (Sqrt, 1),
        40 => (Sinh, 1),
        41 => (Sin, 1),
        42 => (Log10, 1),
        43 => (Log, 1),
        44 => (Exp, 1),
        45 => (Cosh, 1),
        46 => (Cos, 1),
        47 => (Atanh, 1),
        48 => (Atan2, 2),
        49 => (Atan, 1),
        50 => (Asinh, 1),
        51 => (Asin, 1),
        52 => (Acosh, 1),
        53 => (Acos, 1),
        55 => (Quotient, 2),
        70 => (All, list_length(source, 1)?),
        71 => (Any, list_length(source, 1)?),
        77 => (Square, 1),
        79 => (Logistic, 1),
        80 => (SignedPower, 2),
        _ => return refuse_operator(source, code),
    };
    Ok((Action::Apply(operator), operands))
}

fn list_length(source: &mut Source, least: usize) -> Parsed<u32> {
    source.end_line()?;
    let length = source.count("a count of operands")?;
    match source.rest().len() {
        _ if length < least => source.malformed("this operator needs an operand"),
        left if left < length => source
            .malformed(format!("{length} operands are announced, but only {left} bytes follow")),
        _ => Ok(length as u32),
    }
}

fn refuse_operator<T>(source: &Source, code: usize) -> Parsed<T> {
    let name = match code {
        56 => "precision",
        57 => "round",
        58 => "trunc",
        59 => "count",
        60 | 61 => "numberof",
        62 | 67 => "atleast",
        63 | 68 => "atmost",
        64 => "piecewise-linear term",
        65 => "symbolic if",
        66 | 69 => "exactly",
        73 => "<==>",
        74 | 75 => "alldiff",
        _ => return source.malformed(format!("unknown operator o{code}")),
    };
    source.unsupported(format!("the operator o{code} ({name})"))
}
