//! Problems of any size: random ones with a planted solution, and a control problem.

use std::rc::Rc;

use exapen::internal::Random;
use exapen::{FnProblem, Scalar, StateControlPreconditioner};

use crate::problems::{INF, dense, dot, multiply, multiply_transpose};

/// What makes a planted problem hard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trait {
    Plain,
    RankDeficient,
    MoreRowsThanVariables,
    ScaledObjective,
    ScaledRows,
    ScaledVariables,
    ActiveBounds,
    FixedVariables,
    /// With active bounds too.
    Inequalities,
}

/// With d = (x − solution)/units: f = gᵀd + ½Σhⱼdⱼ² + ¼Σdⱼ⁴ and cᵢ = aᵢᵀd + ½Σqᵢⱼdⱼ², where g
/// makes d = 0 a KKT point and the Lagrangian there is strictly convex.
pub struct Planted {
    pub problem: FnProblem<'static>,
    pub start: Vec<f64>,
    pub solution: Vec<f64>,
    pub units: Vec<f64>,
    /// The variables whose bound is active, with a multiplier of at least ½.
    pub active: Vec<usize>,
}

struct Terms {
    g: Vec<f64>,
    h: Vec<f64>,
    a: Vec<Vec<f64>>,
    q: Vec<Vec<f64>>,
    solution: Vec<f64>,
    units: Vec<f64>,
    scale: f64,
}

impl Terms {
    fn offsets(&self, x: &[f64]) -> Vec<f64> {
        (0..x.len()).map(|j| (x[j] - self.solution[j]) / self.units[j]).collect()
    }

    fn objective(&self, x: &[f64]) -> f64 {
        let term = |(j, d): (usize, &f64)| d * (self.g[j] + d * (self.h[j] / 2.0 + d * d / 4.0));
        self.scale * self.offsets(x).iter().enumerate().map(term).sum::<f64>()
    }

    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        let slope = |(j, d): (usize, &f64)| (self.g[j] + d * (self.h[j] + d * d)) / self.units[j];
        self.offsets(x).iter().enumerate().map(|entry| self.scale * slope(entry)).collect()
    }

    fn constraints(&self, x: &[f64]) -> Vec<f64> {
        let d = self.offsets(x);
        let halves: Vec<_> = d.iter().map(|d| d * d / 2.0).collect();
        self.a.iter().zip(&self.q).map(|(a, q)| dot(a, &d) + dot(q, &halves)).collect()
    }

    fn jacobian(&self, x: &[f64]) -> Vec<Vec<f64>> {
        let d = self.offsets(x);
        let row = |(a, q): (&Vec<f64>, &Vec<f64>)| {
            (0..d.len()).map(|j| (a[j] + q[j] * d[j]) / self.units[j]).collect()
        };
        self.a.iter().zip(&self.q).map(row).collect()
    }

    fn hessian_product(&self, x: &[f64], y: &[f64], v: &[f64], out: &mut [f64]) {
        let rows = multiply_transpose(&self.q, y, x.len());
        for (j, d) in self.offsets(x).iter().enumerate() {
            let entry = self.scale * (self.h[j] + 3.0 * d * d) + rows[j];
            out[j] = entry * v[j] / self.units[j].powi(2);
        }
    }
}

pub fn planted(kind: Trait, seed: u64) -> Planted {
    tilted(kind, seed, 0.0)
}

/// [`planted`], with up to `tilt` added to each entry of g. That moves the solution a little.
pub fn tilted(kind: Trait, seed: u64, tilt: f64) -> Planted {
    use Trait::*;
    let mut random = Random::new(seed * 16 + kind as u64);
    let (n, rank) = (8 + random.below(5), 2 + random.below(3));
    let mut draw = |count: usize, low: f64, high: f64| -> Vec<f64> {
        (0..count).map(|_| random.uniform(low, high)).collect()
    };
    let mut a: Vec<_> = (0..rank).map(|_| draw(n, -1.0, 1.0)).collect();
    let mut q: Vec<_> = (0..rank).map(|_| draw(n, -0.1, 0.1)).collect();
    let mut y = draw(rank, 0.5, 1.5);
    let (mut g, mut rows) = (vec![0.0; n], [vec![0.0; rank], vec![0.0; rank]]);
    if kind == Inequalities {
        // Active below, active above, inactive, and an equality.
        (rows[1][0], y[0], rows[0][1]) = (INF, -y[0], -2.0);
        if rank > 2 {
            (rows[0][2], rows[1][2], y[2]) = (-0.5, 1.0, 0.0);
        }
    }
    g.iter_mut().zip(multiply_transpose(&a, &y, n)).for_each(|(g, jt_y)| *g = -jt_y);

    let copies = [(RankDeficient, 2), (MoreRowsThanVariables, n)];
    for _ in 0..copies.iter().find(|(other, _)| *other == kind).map_or(0, |(_, count)| *count) {
        let mix = draw(rank, -1.0, 1.0);
        a.push(multiply_transpose(&a[..rank], &mix, n));
        q.push(multiply_transpose(&q[..rank], &mix, n));
    }
    let mut powers = |count: usize, scaled: Trait, decades: f64| -> Vec<f64> {
        let exponents = draw(count, -decades, decades);
        exponents.iter().map(|&e| if kind == scaled { 10f64.powf(e) } else { 1.0 }).collect()
    };
    let (scale, units) = (powers(1, ScaledObjective, 10.0)[0], powers(n, ScaledVariables, 1.5));
    for (i, factor) in powers(a.len(), ScaledRows, 5.0).into_iter().enumerate() {
        a[i].iter_mut().chain(&mut q[i]).for_each(|entry| *entry *= factor);
    }
    let scaled = |v: Vec<f64>| -> Vec<f64> { v.iter().zip(&units).map(|(v, u)| v * u).collect() };
    let solution = scaled(draw(n, -2.0, 2.0));
    let start = scaled(draw(n, -1.0, 1.0)).iter().zip(&solution).map(|(d, x)| x + d).collect();

    let (mut lower, mut upper, z) = (vec![-INF; n], vec![INF; n], draw(3, 0.5, 1.5));
    let bounded = matches!(kind, ActiveBounds | FixedVariables | Inequalities);
    if bounded {
        let x = &solution;
        (lower[0], upper[1], lower[2], upper[2]) = (x[0], x[1], x[2], x[2] + 3.0);
        (lower[3], upper[3], upper[4]) = (x[3] - 0.5, x[3] + 0.7, x[4] + 0.3);
        (g[0], g[1], g[2]) = (g[0] + z[0], g[1] - z[1], g[2] + z[2]);
        if kind == FixedVariables {
            (upper[0], lower[1]) = (x[0], x[1]);
        }
    }
    g.iter_mut().zip(draw(n, -1.0, 1.0)).for_each(|(g, noise)| *g += tilt * noise);

    let (m, h) = (a.len(), draw(n, 1.0, 4.0));
    let terms = Terms { g, h, a, q, solution: solution.clone(), units: units.clone(), scale };
    let [f, gradient, c, jacobian, hessian] = shared(terms);
    let mut problem = dense(
        (n, m),
        move |x| f.objective(x),
        move |x| gradient.gradient(x),
        move |x| c.constraints(x),
        move |x| jacobian.jacobian(x),
    )
    .with_hessian_product(move |x, y, v, out| hessian.hessian_product(x, y, v, out));
    if bounded {
        problem = problem.with_variable_bounds(lower, upper);
    }
    if kind == Inequalities {
        let [lower, upper] = rows;
        problem = problem.with_constraint_bounds(lower, upper);
    }
    Planted {
        problem,
        start,
        solution,
        units,
        active: if bounded { vec![0, 1, 2] } else { vec![] },
    }
}

/// Minimize ½‖x‖² subject to A·x = 1, for a full random A.
pub fn least_norm((n, m): (usize, usize)) -> FnProblem<'static> {
    let mut random = Random::new(1);
    let a: Vec<Vec<_>> = (0..m).map(|_| (0..n).map(|_| random.probe()).collect()).collect();
    let [rows, forward, backward] = shared(a);
    FnProblem::new(n, m)
        .with_objective(|x| dot(x, x) / 2.0)
        .with_gradient(|x, g| g.copy_from_slice(x))
        .with_constraints(move |x, c| {
            c.iter_mut().zip(&*rows).for_each(|(c, a)| *c = dot(a, x) - 1.0)
        })
        .with_jacobian_product(move |_, v, out| out.copy_from_slice(&multiply(&forward, v)))
        .with_jacobian_transpose_product(move |_, w, out| {
            out.copy_from_slice(&multiply_transpose(&backward, w, n));
        })
}

/// The diagonal of the control problem's A, whose other entries are −1.
const DIAGONAL: f64 = 2.5;

/// With x = (s, u), both of length `m`: minimize ½‖s − target‖² + ¼‖u‖² subject to
/// A·s + s³ − u = 0, for a tridiagonal A. No callback allocates.
pub fn control<T: Scalar>(m: usize) -> FnProblem<'static, T> {
    let target = |i: usize| 0.5 + (i % 7) as f64 / 7.0;
    let at = |v: &[T], i: usize| v[i].widen();
    let stencil = move |v: &[T], i: usize, more: f64| {
        let sides =
            if i > 0 { at(v, i - 1) } else { 0.0 } + if i + 1 < m { at(v, i + 1) } else { 0.0 };
        (DIAGONAL + more) * at(v, i) - sides
    };
    let fill = |out: &mut [T], entry: &dyn Fn(usize) -> f64| {
        out.iter_mut().enumerate().for_each(|(i, out)| *out = T::narrow(entry(i)));
    };
    FnProblem::sized(2 * m, m)
        .with_objective(move |x: &[T]| {
            let term = |i| (at(x, i) - target(i)).powi(2) / 2.0 + at(x, m + i).powi(2) / 4.0;
            Ok::<T, exapen::CallbackError>(T::narrow((0..m).map(term).sum()))
        })
        .with_gradient(move |x, g| {
            fill(g, &|j| if j < m { at(x, j) - target(j) } else { at(x, j) / 2.0 });
        })
        .with_constraints(move |x, c| fill(c, &|i| stencil(x, i, at(x, i).powi(2)) - at(x, m + i)))
        .with_jacobian_product(move |x, v, out| {
            fill(out, &|i| stencil(v, i, 3.0 * at(x, i).powi(2)) - at(v, m + i));
        })
        .with_jacobian_transpose_product(move |x, w, out| {
            fill(out, &|j| {
                if j < m { stencil(w, j, 3.0 * at(x, j).powi(2)) } else { -at(w, j - m) }
            });
        })
        .with_hessian_product(move |x, y, v, out| {
            fill(out, &|j| at(v, j) * if j < m { 1.0 + 6.0 * at(x, j) * at(y, j) } else { 0.5 });
        })
}

/// [`control`] with all that the method takes of: u ≤ ½, and every third row an inequality.
pub fn hardest_control<T: Scalar>(m: usize, options: &exapen::Options) -> FnProblem<'static, T> {
    let (mut problem, infinity) = (control(m), T::infinity());
    if crate::sweep::takes_bounds(options) {
        let upper = [vec![infinity; m], vec![T::narrow(0.5); m]].concat();
        problem = problem.with_variable_bounds(vec![-infinity; 2 * m], upper);
    }
    if crate::sweep::takes_inequalities(options) {
        let lower: Vec<_> =
            (0..m).map(|i| if i % 3 == 0 { -infinity } else { T::zero() }).collect();
        problem = problem.with_constraint_bounds(lower, vec![T::zero(); m]);
    }
    problem
}

/// Exact forward and adjoint solves for [`control`], by elimination.
pub fn control_preconditioner(m: usize) -> StateControlPreconditioner<'static> {
    let mut pivots = vec![0.0; m];
    let solve = move |x: &[f64], r: &[f64], out: &mut [f64]| {
        for i in 0..m {
            let (inverse, carried) = if i > 0 { (pivots[i - 1], out[i - 1]) } else { (0.0, 0.0) };
            pivots[i] = 1.0 / (DIAGONAL + 3.0 * x[i] * x[i] - inverse);
            out[i] = (r[i] + carried) * pivots[i];
        }
        (1..m).rev().for_each(|i| out[i - 1] += pivots[i - 1] * out[i]);
    };
    StateControlPreconditioner::new(0..m, solve.clone(), solve)
}

/// One handle on `value` for each closure that needs it.
fn shared<V, const N: usize>(value: V) -> [Rc<V>; N] {
    let value = Rc::new(value);
    std::array::from_fn(|_| value.clone())
}
