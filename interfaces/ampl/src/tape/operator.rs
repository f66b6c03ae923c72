//! The value and the first and second derivatives of each operator.

use std::f64::consts::LOG10_E;

/// Repeated multiplication is faster than `powf`, and up to this exponent about as accurate.
const MAX_MULTIPLIED_EXPONENT: f64 = 8.0;

/// What a node of the tape computes. Truth values are 1 and 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    /// A weighted sum of the operands, plus the node's constant.
    Sum,
    Square,
    /// The operand to the power of the node's constant.
    FixedPower,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Asin,
    Acos,
    Atan,
    Asinh,
    Acosh,
    Atanh,
    /// 1/(1 + e⁻ˣ).
    Logistic,
    Abs,
    Multiply,
    Divide,
    Power,
    /// AMPL's `signpow`: sign(a)·|a|ᵇ.
    SignedPower,
    Atan2,
    Remainder,
    /// AMPL's `less`: max(a − b, 0).
    Excess,
    Min,
    Max,
    If,
    Floor,
    Ceil,
    /// AMPL's `div`.
    Quotient,
    Less,
    LessOrEqual,
    Equal,
    Unequal,
    GreaterOrEqual,
    Greater,
    Not,
    All,
    Any,
}

use Operator::*;

/// The derivatives of a node by its operands.
pub(super) struct Partials<'a> {
    pub first: &'a mut [f64],
    /// The second derivative by each operand alone.
    pub second: &'a mut [f64],
    /// The second derivative by both operands of a binary operator.
    pub mixed: &'a mut f64,
}

impl Operator {
    /// Whether all derivatives are zero wherever they exist.
    pub(super) fn is_step(self) -> bool {
        matches!(self, Floor | Ceil | Quotient | Not | All | Any)
            || matches!(self, Less | LessOrEqual | Equal | Unequal | GreaterOrEqual | Greater)
    }

    /// Whether the second derivative by this operand alone can be nonzero.
    pub(super) fn is_curved_in(self, operand: usize) -> bool {
        match self {
            Sum | Abs | Multiply | Remainder | Excess | Min | Max | If => false,
            Divide => operand == 1,
            _ => !self.is_step(),
        }
    }

    /// Whether the mixed second derivative can be nonzero.
    #[inline]
    pub(super) fn is_mixed(self) -> bool {
        matches!(self, Multiply | Divide | Power | SignedPower | Atan2)
    }

    /// The value for `count` operands, of which `operand(k)` is the k-th. Only a sum has `weights`.
    #[inline(always)]
    pub(super) fn value(
        self,
        constant: f64,
        count: usize,
        weights: &[f64],
        operand: impl Fn(usize) -> f64,
    ) -> f64 {
        let operands = || (0..count).map(&operand);
        let (a, b) = (|| operand(0), || operand(1));
        // A comparison with an undefined value is undefined, not false.
        let truth = |holds: bool| {
            if operands().any(f64::is_nan) { f64::NAN } else { f64::from(u8::from(holds)) }
        };
        match self {
            Sum => {
                operands().zip(weights).fold(0.0, |sum, (x, weight)| sum + weight * x) + constant
            }
            Square => a() * a(),
            FixedPower => power(a(), constant),
            Sqrt => a().sqrt(),
            Exp => a().exp(),
            Log => a().ln(),
            Log10 => a().log10(),
            Sin => a().sin(),
            Cos => a().cos(),
            Tan => a().tan(),
            Sinh => a().sinh(),
            Cosh => a().cosh(),
            Tanh => a().tanh(),
            Asin => a().asin(),
            Acos => a().acos(),
            Atan => a().atan(),
            Asinh => a().asinh(),
            Acosh => a().acosh(),
            Atanh => a().atanh(),
            Logistic => logistic(a()),
            Abs => a().abs(),
            Multiply => a() * b(),
            Divide => a() / b(),
            Power => a().powf(b()),
            SignedPower => a().abs().powf(b()).copysign(a()),
            Atan2 => a().atan2(b()),
            Remainder => a() % b(),
            Excess => truth(true) * (a() - b()).max(0.0),
            Min => truth(true) * operands().fold(f64::INFINITY, f64::min),
            Max => truth(true) * operands().fold(f64::NEG_INFINITY, f64::max),
            If if a().is_nan() => f64::NAN,
            If => operand(if a() == 0.0 { 2 } else { 1 }),
            Floor => a().floor(),
            Ceil => a().ceil(),
            Quotient => (a() / b()).trunc(),
            Less => truth(a() < b()),
            LessOrEqual => truth(a() <= b()),
            Equal => truth(a() == b()),
            Unequal => truth(a() != b()),
            GreaterOrEqual => truth(a() >= b()),
            Greater => truth(a() > b()),
            Not => truth(a() == 0.0),
            // As in AMPL, the first operand that decides hides those after it.
            All => operands().find(|&x| x == 0.0 || x.is_nan()).unwrap_or(1.0),
            Any => operands().find(|&x| x != 0.0).map_or(0.0, |x| x.abs().signum()),
        }
    }

    /// Writes the derivatives that depend on the point, where the node has this `value`.
    #[inline(always)]
    pub(super) fn differentiate(
        self,
        constant: f64,
        value: f64,
        operand: impl Fn(usize) -> f64,
        out: Partials,
    ) {
        match self {
            Multiply | Divide | Power | SignedPower | Atan2 | Remainder | Excess => {
                let (first, second, mixed) = self.binary_derivatives(operand(0), operand(1), value);
                out.first.copy_from_slice(&first);
                out.second.copy_from_slice(&second);
                *out.mixed = mixed;
            }
            Min | Max | If => {
                let chosen = match self {
                    If => Some(if operand(0) == 0.0 { 2 } else { 1 }),
                    _ => (0..out.first.len()).find(|&k| operand(k) == value),
                };
                out.first.fill(0.0);
                out.first[chosen.unwrap_or(0)] = 1.0;
            }
            _ if self == Sum || self.is_step() => {}
            _ => {
                (out.first[0], out.second[0]) = self.unary_derivatives(operand(0), constant, value)
            }
        }
    }

    #[inline(always)]
    fn unary_derivatives(self, x: f64, constant: f64, value: f64) -> (f64, f64) {
        // The inverse sines and cosines have f' = ±1/√r and f'' = ±x·f'³.
        let inverse = |first: f64, sign: f64| (first, sign * x * first.powi(3));
        match self {
            Square => (2.0 * x, 2.0),
            FixedPower => power_derivatives(x, constant, value),
            // The root of −0 is −0.
            Sqrt => (0.5 / value.abs(), -0.25 / (value * x)),
            Exp => (value, value),
            Log => (1.0 / x, -1.0 / (x * x)),
            Log10 => (LOG10_E / x, -LOG10_E / (x * x)),
            Sin => (x.cos(), -value),
            Cos => (-x.sin(), -value),
            Tan => (1.0 + value * value, 2.0 * value * (1.0 + value * value)),
            Sinh => (x.cosh(), value),
            Cosh => (x.sinh(), value),
            Tanh => {
                let first = x.cosh().powi(-2);
                (first, -2.0 * value * first)
            }
            Asin => inverse(1.0 / ((1.0 - x) * (1.0 + x)).sqrt(), 1.0),
            Acos => inverse(-1.0 / ((1.0 - x) * (1.0 + x)).sqrt(), 1.0),
            Asinh => inverse(1.0 / x.hypot(1.0), -1.0),
            Acosh => inverse(1.0 / ((x - 1.0) * (x + 1.0)).sqrt(), -1.0),
            Atan => {
                let first = 1.0 / (1.0 + x * x);
                (first, -2.0 * x * first * first)
            }
            Atanh => {
                let first = 1.0 / ((1.0 - x) * (1.0 + x));
                (first, 2.0 * x * first * first)
            }
            Logistic => {
                // 1 − value would cancel for large x.
                let first = value * logistic(-x);
                (first, -first * (0.5 * x).tanh())
            }
            Abs => (sign(x), 0.0),
            _ => unreachable!("{self:?} is no function of one operand"),
        }
    }

    /// The first, the unmixed second and the mixed second derivatives.
    #[inline(always)]
    fn binary_derivatives(self, a: f64, b: f64, value: f64) -> ([f64; 2], [f64; 2], f64) {
        match self {
            Multiply => ([b, a], [0.0; 2], 1.0),
            Divide => {
                let r = 1.0 / b;
                ([r, -value * r], [0.0, 2.0 * value * r * r], -r * r)
            }
            Power => variable_power_derivatives(a, b, value),
            SignedPower => {
                let ([by_a, by_b], second, mixed) =
                    variable_power_derivatives(a.abs(), b, value.abs());
                // The function is odd in a, so its curvature at 0 is taken as 0.
                ([by_a, times(sign(a), by_b)], second.map(|term| times(sign(a), term)), mixed)
            }
            Atan2 => {
                let radius = a.hypot(b);
                let (p, q) = (b / radius / radius, -a / radius / radius);
                ([p, q], [2.0 * p * q, -2.0 * p * q], q * q - p * p)
            }
            Remainder => ([1.0, ((value - a) / b).round()], [0.0; 2], 0.0),
            Excess => (if a > b { [1.0, -1.0] } else { [0.0; 2] }, [0.0; 2], 0.0),
            _ => unreachable!("{self:?} is no function of two operands"),
        }
    }
}

/// The product of the chain rule, in which 0 wins over ∞ and NaN. So a branch that is not taken
/// leaves no trace, and x·√x has the derivative 0 at 0.
#[inline(always)]
pub(super) fn times(a: f64, b: f64) -> f64 {
    #[cold]
    fn undefined(a: f64, b: f64) -> f64 {
        if a == 0.0 || b == 0.0 { 0.0 } else { f64::NAN }
    }
    let product = a * b;
    if product.is_nan() { undefined(a, b) } else { product }
}

#[inline]
fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

#[inline]
fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

#[inline]
fn power(x: f64, exponent: f64) -> f64 {
    let whole = exponent as i32;
    if f64::from(whole) == exponent && exponent.abs() <= MAX_MULTIPLIED_EXPONENT {
        x.powi(whole)
    } else {
        x.powf(exponent)
    }
}

/// The derivatives of `value` = xᵖ by x.
#[inline]
fn power_derivatives(x: f64, p: f64, value: f64) -> (f64, f64) {
    let (lower, lowest) = if value.is_normal() && x != 0.0 {
        (value / x, value / x / x)
    } else {
        (x.powf(p - 1.0), x.powf(p - 2.0))
    };
    (times(p, lower), times(p * (p - 1.0), lowest))
}

/// The first, the unmixed second and the mixed second derivatives of `value` = aᵇ.
#[inline]
fn variable_power_derivatives(a: f64, b: f64, value: f64) -> ([f64; 2], [f64; 2], f64) {
    let (first, second) = power_derivatives(a, b, value);
    let log = a.ln();
    let by_exponent = times(value, log);
    let mixed = times(a.powf(b - 1.0), 1.0 + times(b, log));
    ([first, by_exponent], [second, times(by_exponent, log)], mixed)
}
