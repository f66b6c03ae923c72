//! A control problem with a planted solution, in any units and any order of its variables.
//!
//! The state equation on (0, 1) is −y″ + 8y′ + reaction(y) + eᵘ·y = 10u + source. The objective has a
//! misfit in y and an H¹ norm of u, both about the solution, and the linear term that makes that a
//! KKT point with the planted multipliers.

use std::f64::consts::PI;

use exapen::Scalar;
use exapen::internal::Random;

use super::plan::{Feature, Plan, Reaction, Solve};
use super::tridiagonal::Tridiagonal;
use crate::problems::{INF, dot};

const CONVECTION: f64 = 8.0;
const GAIN: f64 = 10.0;

/// The objective at the solution, without a regularizer.
pub(super) const LEAST: f64 = 1e-3;

/// The problem in its natural units and order: the states and then the controls; the state equations
/// and then the other rows.
pub(super) struct Model {
    pub plan: Plan,
    pub h: f64,
    pub solution: Vec<f64>,
    /// The rows' values at the solution, which are subtracted from them.
    sources: Vec<f64>,
    slope: Vec<f64>,
    pub bounds: [Vec<f64>; 2],
    pub row_bounds: [Vec<f64>; 2],
    /// The natural index of each of the user's variables and rows. Other variables are at the solution.
    pub variables: Vec<usize>,
    pub rows: Vec<usize>,
    /// The user's lists.
    pub states: Vec<usize>,
    pub equations: Vec<usize>,
}

impl Model {
    pub fn new(plan: &Plan) -> Self {
        use Feature::*;
        let (m, h) = (plan.points, 1.0 / (plan.points + 1) as f64);
        let wave = |i: usize, k: f64| (k * PI * (i + 1) as f64 * h).sin();
        let states = (0..m).map(|i| 0.8 * wave(i, 1.0) + 0.2 * wave(i, 3.0));
        let mut x = Vec::from_iter(states.chain((0..m).map(|i| wave(i, 2.0) + 0.3 * wave(i, 5.0))));
        let (mut lower, mut upper, mut forces) =
            (vec![-INF; 2 * m], vec![INF; 2 * m], vec![0.0; 2 * m]);
        if plan.has(ControlBounds) {
            for j in m..2 * m {
                (lower[j], upper[j]) = (-0.6, 0.7);
                let clipped = x[j].clamp(lower[j], upper[j]);
                if clipped != x[j] {
                    forces[j] = 30.0 * plan.alpha * h * (x[j] - clipped).signum();
                }
                x[j] = clipped;
            }
        }
        if plan.has(StateBounds) {
            (0..m).for_each(|i| (lower[i], upper[i]) = (-1.0, 2.0));
            (upper[m / 3], forces[m / 3]) = (x[m / 3], 1e-3);
            (lower[3 * m / 4], forces[3 * m / 4]) = (x[3 * m / 4], -1e-3);
        }
        for (feature, j) in [(FixedState, m / 2), (FixedControl, m + m / 2)] {
            if plan.has(feature) {
                (lower[j], upper[j], forces[j]) = (x[j], x[j], 1e-3 * h);
            }
        }
        if plan.has(Sparsity) {
            for j in 0..2 * m {
                let is_zero = j == 0 || j >= m && x[j].abs() < 0.4;
                x[j] = if is_zero { 0.0 } else { x[j] };
                forces[j] += Self::l1(plan) * if is_zero { 0.3 } else { x[j].signum() };
            }
        }
        // The bounds and the multiplier of each row.
        let mut rows = Vec::from_iter((0..m).map(|i| [0.0, 0.0, plan.alpha * wave(i, 1.0)]));
        if plan.has(NoStates) {
            rows.iter_mut().for_each(|row| row[2] = 0.0);
        }
        if plan.has(Equalities) {
            rows.extend([[0.0, 0.0, 2e-3], [0.0, 0.0, -1e-3]]);
        }
        if plan.has(Inequalities) {
            rows.extend([[-INF, 0.0, 2e-3], [0.0, 1.0, -2e-3], [-0.5, 0.5, 0.0]]);
        }

        let mut random = Random::new(plan.seed);
        let mut shuffled = |mut list: Vec<usize>| {
            if plan.has(Shuffled) {
                (1..list.len()).for_each(|k| list.swap(k, random.below(k + 1)));
            }
            list
        };
        let first = if plan.has(NoStates) { m } else { 0 };
        let mut variables = Vec::from_iter(first..if plan.has(NoControls) { m } else { 2 * m });
        if plan.has(Interleaved) {
            variables.sort_by_key(|j| j % m);
        }
        let (variables, order) = (shuffled(variables), shuffled((first..rows.len()).collect()));
        let is_declared = !plan.has(Undeclared);
        let below = |list: &[usize]| {
            Vec::from_iter((0..list.len()).filter(|&k| list[k] < m && is_declared))
        };
        let (states, equations) = (shuffled(below(&variables)), shuffled(below(&order)));
        let column = |k: usize| Vec::from_iter(rows.iter().map(|row| row[k]));
        let mut model = Self {
            plan: plan.clone(),
            h,
            solution: x.clone(),
            sources: vec![0.0; rows.len()],
            slope: Vec::new(),
            bounds: [lower, upper],
            row_bounds: [column(0), column(1)],
            variables,
            rows: order,
            states,
            equations,
        };
        model.sources = model.constraints(&x);
        let pull = model.transposed(&x, &column(2));
        model.slope = pull.iter().zip(forces).map(|(pull, force)| -pull - force).collect();
        model
    }

    /// The factor on the ℓ1 norm.
    pub fn l1(plan: &Plan) -> f64 {
        f64::from(plan.has(Feature::Sparsity)) * 20.0 * plan.alpha / plan.points as f64
    }

    /// The reaction and its two derivatives.
    fn reaction(&self, y: f64) -> [f64; 3] {
        match self.plan.reaction {
            Reaction::Cubic(k) => [k * y.powi(3), 3.0 * k * y * y, 6.0 * k * y],
            Reaction::Exponential(k) => [1.0, 3.0, 9.0].map(|factor| factor * k * (3.0 * y).exp()),
        }
    }

    /// The objective's term in variable j alone, and its two derivatives.
    fn term(&self, x: &[f64], j: usize) -> [f64; 3] {
        let (d, rho, [a, b]) = (x[j] - self.solution[j], self.plan.robustness, self.plan.well);
        let spread = 1.0 + rho * d * d;
        let terms = match j < self.plan.points {
            false => {
                [d * d * (a / 2.0 + b * d * d / 4.0), d * (a + b * d * d), a + 3.0 * b * d * d]
            }
            true if rho == 0.0 => [d * d / 2.0, d, 1.0],
            true => {
                [(rho * d * d).ln_1p() / (2.0 * rho), d / spread, (2.0 - spread) / spread.powi(2)]
            }
        };
        [
            self.h * terms[0] + self.slope[j] * d,
            self.h * terms[1] + self.slope[j],
            self.h * terms[2],
        ]
    }

    pub fn h1(&self) -> Tridiagonal {
        let h = self.h;
        Tridiagonal(vec![[-1.0 / h, 2.0 / h + h, -1.0 / h]; self.plan.points])
    }

    /// The controls' distance from the solution, and the H¹ term's gradient there.
    fn prior(&self, x: &[f64]) -> [Vec<f64>; 2] {
        let d = Vec::from_iter((self.plan.points..x.len()).map(|j| x[j] - self.solution[j]));
        let gradient = self.h1().times(&d).iter().map(|md| self.plan.alpha * md).collect();
        [d, gradient]
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        let [d, gradient] = self.prior(x);
        LEAST + 0.5 * dot(&d, &gradient) + (0..x.len()).map(|j| self.term(x, j)[0]).sum::<f64>()
    }

    pub fn gradient(&self, x: &[f64]) -> Vec<f64> {
        let prior = std::iter::repeat_n(0.0, self.plan.points).chain(self.prior(x)[1].clone());
        prior.enumerate().map(|(j, prior)| prior + self.term(x, j)[1]).collect()
    }

    /// The state equation's linear part, plus a `diagonal`.
    fn transport(&self, diagonal: impl Fn(usize) -> f64) -> Tridiagonal {
        let (h, b) = (self.h, CONVECTION);
        let row = |i| [-1.0 / h - b, 2.0 / h + b + h * diagonal(i), -1.0 / h];
        Tridiagonal((0..self.plan.points).map(row).collect())
    }

    /// A.
    fn block(&self, x: &[f64]) -> Tridiagonal {
        self.transport(|i| self.reaction(x[i])[1] + x[self.plan.points + i].exp())
    }

    /// B's diagonal.
    fn coupling(&self, x: &[f64], i: usize) -> f64 {
        self.h * (x[self.plan.points + i].exp() * x[i] - GAIN)
    }

    /// Other row k is the sum of this times xⱼ + xⱼ²/20.
    fn moment(&self, k: usize, j: usize) -> f64 {
        let m = self.plan.points;
        let wave = ((k - m) as f64 * PI * (j % m + 1) as f64 * self.h).cos();
        self.h * wave * if j < m { 1.0 } else { 0.3 }
    }

    pub fn others(&self) -> std::ops::Range<usize> {
        self.plan.points..self.sources.len()
    }

    pub fn constraints(&self, x: &[f64]) -> Vec<f64> {
        let (y, u) = x.split_at(self.plan.points);
        let mut c = self.transport(|i| u[i].exp()).times(y);
        (0..y.len()).for_each(|i| c[i] += self.h * (self.reaction(y[i])[0] - GAIN * u[i]));
        let row = |k| (0..x.len()).map(|j| self.moment(k, j) * x[j] * (1.0 + x[j] / 20.0)).sum();
        c.extend(self.others().map::<f64, _>(row));
        c.iter().zip(&self.sources).map(|(c, source)| c - source).collect()
    }

    pub fn product(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let m = self.plan.points;
        let mut out = self.block(x).times(&v[..m]);
        (0..m).for_each(|i| out[i] += self.coupling(x, i) * v[m + i]);
        let row = |k| (0..x.len()).map(|j| self.moment(k, j) * (1.0 + x[j] / 10.0) * v[j]).sum();
        out.extend(self.others().map::<f64, _>(row));
        out
    }

    pub fn transposed(&self, x: &[f64], w: &[f64]) -> Vec<f64> {
        let m = self.plan.points;
        let mut out = self.block(x).transpose().times(&w[..m]);
        out.extend((0..m).map(|i| self.coupling(x, i) * w[i]));
        for k in self.others() {
            (0..2 * m).for_each(|j| out[j] += self.moment(k, j) * (1.0 + x[j] / 10.0) * w[k]);
        }
        out
    }

    pub fn hessian(&self, x: &[f64], w: &[f64], v: &[f64]) -> Vec<f64> {
        let m = self.plan.points;
        let bend = |j| self.others().map(|k| self.moment(k, j) * w[k] / 10.0).sum::<f64>();
        let mut out = Vec::from_iter((0..2 * m).map(|j| (self.term(x, j)[2] + bend(j)) * v[j]));
        for (i, prior) in self.h1().times(&v[m..]).into_iter().enumerate() {
            let (weight, growth) = (self.h * w[i], x[m + i].exp());
            out[i] += weight * (self.reaction(x[i])[2] * v[i] + growth * v[m + i]);
            out[m + i] += self.plan.alpha * prior + weight * growth * (v[i] + x[i] * v[m + i]);
        }
        out
    }

    pub fn solve(&self, adjoint: bool, x: &[f64], r: &[f64]) -> Vec<f64> {
        let (kind, block) = (self.plan.solves[usize::from(adjoint)], self.block(x));
        let block = if adjoint != (kind == Solve::Transposed) { block.transpose() } else { block };
        match kind {
            Solve::Times(factor) => block.solve(r).iter().map(|v| factor * v).collect(),
            Solve::Within(error) => {
                let mut random = Random::new(r[0].to_bits());
                let size = error * (dot(r, r) / r.len() as f64).sqrt();
                block.solve(&Vec::from_iter(r.iter().map(|r| r + size * random.probe())))
            }
            Solve::Sweeps(count) => block.sweep(count, r, vec![0.0; r.len()]),
            Solve::TwoGrids => block.two_grids(r),
            Solve::Identity => r.to_vec(),
            Solve::Transposed => block.solve(r),
        }
    }

    pub fn unit(&self, j: usize) -> f64 {
        self.plan.units[j / self.plan.points]
    }

    /// The natural form of the user's point.
    pub fn point<T: Scalar>(&self, x: &[T]) -> Vec<f64> {
        spread(self.solution.clone(), &self.variables, x, |j| 1.0 / self.unit(j))
    }

    pub fn direction<T: Scalar>(&self, v: &[T]) -> Vec<f64> {
        spread(vec![0.0; self.solution.len()], &self.variables, v, |j| 1.0 / self.unit(j))
    }

    /// The natural form of the user's vector of rows, times a `factor`.
    pub fn row_vector<T: Scalar>(&self, w: &[T], factor: f64) -> Vec<f64> {
        spread(vec![0.0; self.sources.len()], &self.rows, w, |_| factor)
    }

    /// The user's form of a natural vector of variables.
    pub fn in_units<T: Scalar>(&self, x: &[f64]) -> Vec<T> {
        self.variables.iter().map(|&j| T::narrow(x[j] * self.unit(j))).collect()
    }
}

/// Puts `values` times `factor` at these `places` of `whole`.
pub(super) fn spread<T: Scalar>(
    mut whole: Vec<f64>,
    places: &[usize],
    values: &[T],
    factor: impl Fn(usize) -> f64,
) -> Vec<f64> {
    assert_eq!(places.len(), values.len());
    places.iter().zip(values).for_each(|(&j, value)| whole[j] = factor(j) * value.widen());
    whole
}
