//! A fixed number of Krylov iterations. `peers/ksp.c` runs the same ones with PETSc.

use exapen::krylov::{Cg, MinresQlp, Settings, System};
use exapen::{CallbackResult, Error, Kernels, Operator};

use crate::parallel::{CHUNK, each_chunk, simd};

/// A solver, with its workspace.
pub enum KrylovMethod {
    /// CG.
    Cg(Cg),
    /// MINRES-QLP.
    MinresQlp(Box<MinresQlp>),
}

impl KrylovMethod {
    /// Each method, with its name.
    pub fn all() -> [(&'static str, Self); 2] {
        let minres = Self::MinresQlp(Box::new(MinresQlp::new(Kernels::default())));
        [("cg", Self::Cg(Cg::new(Kernels::default()))), ("minres-qlp", minres)]
    }
}

/// tridiag(−1, 2, −1)·x = b with bᵢ = (i² mod 1009) − 504, from x = 0 and without a preconditioner.
/// The product is as cheap as any can be, so the time is mostly the method's own.
pub struct SecondDifference {
    b: Vec<f64>,
    x: Vec<f64>,
}

impl SecondDifference {
    /// The iterations of one solve.
    pub const ITERATIONS: usize = 30;

    /// The system with this many unknowns, at least 2.
    pub fn new(length: usize) -> Self {
        Self {
            b: (0..length).map(|i| ((i % 1009).pow(2) % 1009) as f64 - 504.0).collect(),
            x: vec![0.0; length],
        }
    }

    /// Takes all the iterations.
    pub fn solve(&mut self, method: &mut KrylovMethod) -> Result<(), Error> {
        let settings = Settings::default()
            .relative_tolerance(0.0)
            .max_iterations(Self::ITERATIONS)
            .verify(false);
        let Self { b, x } = self;
        let mut matrix = Matrix(b.len());
        let system = System::new(&mut matrix);
        let outcome = match method {
            KrylovMethod::Cg(cg) => cg.solve(system, b, x, &settings)?,
            KrylovMethod::MinresQlp(minres) => minres.solve(system, b, x, &settings)?,
        };
        if outcome.iterations != Self::ITERATIONS {
            return Err(Error::InvalidInput(format!("the solve ended early: {outcome:?}")));
        }
        Ok(())
    }

    /// ‖x‖, by which two programs show that they took the same steps.
    pub fn solution_norm(&self) -> Result<f64, Error> {
        Kernels::default().dot(&self.x, &self.x).map(f64::sqrt)
    }
}

struct Matrix(usize);

impl Operator for Matrix {
    fn rows(&self) -> usize {
        self.0
    }

    fn columns(&self) -> usize {
        self.0
    }

    fn apply(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let last = self.0 - 1;
        (out[0], out[last]) = (2.0 * v[0] - v[1], 2.0 * v[last] - v[last - 1]);
        each_chunk([&mut out[1..last]], CHUNK, |k, [out]| {
            let [left, centre, right] = [0, 1, 2].map(|shift| &v[k * CHUNK + shift..]);
            let entries = out.iter_mut().zip(left).zip(centre).zip(right);
            simd(
                #[inline(always)]
                || entries.for_each(|(((out, left), v), right)| *out = 2.0 * v - left - right),
            );
        });
        Ok(())
    }
}
