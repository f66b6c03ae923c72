//! The scalar recurrences: Q·T·P = L for the Lanczos matrix T, one column at a time.
//!
//! Reflections from the left make T upper triangular, as in MINRES. Reflections from the right
//! make that lower triangular, with a last diagonal entry that follows T's least singular value.

/// The matrix [c s; s −c].
#[derive(Clone, Copy)]
pub(super) struct Reflection {
    pub c: f64,
    pub s: f64,
}

impl Reflection {
    /// Leaves its second entry alone, which is what the first two columns need.
    const IDLE: Self = Self { c: -1.0, s: 0.0 };

    /// The reflection that takes (a, b) to (r, 0), and r.
    fn onto_first(a: f64, b: f64) -> (Self, f64) {
        let r = a.hypot(b);
        (if r == 0.0 { Self::IDLE } else { Self { c: a / r, s: b / r } }, r)
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> (f64, f64) {
        (self.c * a + self.s * b, self.s * a - self.c * b)
    }
}

/// The last two columns of L and the last two entries of u, where L·u = t. Later columns of T
/// still change them.
#[derive(Clone, Copy, Default)]
pub(super) struct Corner {
    pub diagonal: [f64; 2],
    pub below: f64,
    pub u: [f64; 2],
    /// The entries of t, less the terms of the finished entries of u.
    t: [f64; 2],
}

/// What one column of T asks of the vectors.
#[derive(Clone, Copy)]
pub(super) struct Step {
    /// The new column (ε, δ, γ) of the upper triangular factor.
    pub column: [f64; 3],
    /// The new entry of t.
    pub tau: f64,
    /// The reflections of the new column with the last but one, and then with the last.
    pub right: [Reflection; 2],
    /// The entry of u that is now finished.
    pub finished: f64,
}

pub(super) struct Factorization {
    pub left: Reflection,
    /// The next column's entries above its diagonal, after all but the last left reflection.
    above: (f64, f64),
    pub corner: Corner,
    /// The norm of the residual.
    pub phi: f64,
    /// A lower bound on ‖T‖.
    pub norm: f64,
}

impl Factorization {
    pub fn new(beta: f64) -> Self {
        let corner = Corner::default();
        Self { left: Reflection::IDLE, above: (0.0, 0.0), corner, phi: beta, norm: 0.0 }
    }

    /// Whether the present residual has rᵀA·r ≤ 0, given the next diagonal entry of T. This is
    /// the test of Liu and Roosta.
    pub fn has_nonpositive_curvature(&self, alpha: f64) -> bool {
        self.left.c * self.left.apply(self.above.1, alpha).1 >= 0.0
    }

    /// The estimate of T's least singular value.
    pub fn least(&self) -> f64 {
        self.corner.diagonal[1].abs()
    }

    /// Takes in the column with `alpha` on the diagonal and `beta` below it.
    pub fn push(&mut self, alpha: f64, beta: f64) -> Step {
        let epsilon = self.above.0;
        let (delta, gamma) = self.left.apply(self.above.1, alpha);
        self.above = self.left.apply(0.0, beta);
        let (left, gamma) = Reflection::onto_first(gamma, beta);
        let (tau, phi) = left.apply(self.phi, 0.0);
        (self.left, self.phi) = (left, phi);

        let old = self.corner;
        let (far, oldest) = Reflection::onto_first(old.diagonal[0], epsilon);
        let (theta, above) = far.apply(old.below, delta);
        let (eta, last) = far.apply(0.0, gamma);
        let (near, middle) = Reflection::onto_first(old.diagonal[1], above);
        let (below, last) = near.apply(0.0, last);

        let finished = quotient(old.t[0], oldest);
        let t = [old.t[1] - theta * finished, tau - eta * finished];
        let u = quotient(t[0], middle);
        let u = [u, quotient(t[1] - below * u, last)];
        self.corner = Corner { diagonal: [middle, last], below, u, t };
        self.norm = self.norm.max(alpha.hypot(beta)).max(oldest).max(middle);
        Step { column: [epsilon, delta, gamma], tau, right: [far, near], finished }
    }
}

/// a/b, and 0 for a column that is empty.
fn quotient(a: f64, b: f64) -> f64 {
    if b == 0.0 { 0.0 } else { a / b }
}
