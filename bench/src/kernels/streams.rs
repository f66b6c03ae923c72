//! Kernels whose speed is that of memory, and the bytes that each must move.

use std::hint::black_box;

use exapen::internal::Random;
use exapen::qn::{Formula, QuasiNewton};
use exapen::{Error, Kernels};

use crate::parallel::{CHUNK, each_chunk, simd};

/// Pairs in the quasi-Newton matrix.
const PAIRS: usize = 6;

/// A factor small enough that any number of updates in place leaves the entries near 1.
const STEP: f64 = 1e-9;

/// The operands of all kernels.
pub struct Vectors {
    kernels: Kernels,
    vectors: [Vec<f64>; 4],
    matrix: QuasiNewton,
}

impl Vectors {
    /// The number of vectors that this holds.
    pub const COUNT: usize = 5 + 2 * PAIRS;

    /// Random vectors of this length, and a BFGS matrix with all its pairs.
    pub fn new(length: usize) -> Result<Self, Error> {
        let (kernels, mut random) = (Kernels::default(), Random::new(1));
        let mut vectors = [(); 4].map(|()| vec![0.0; length]);
        let mut matrix = QuasiNewton::new(kernels.clone(), Formula::Bfgs, length, PAIRS)?;
        let [s, y, rest @ ..] = &mut vectors;
        rest.iter_mut().flatten().for_each(|entry| *entry = random.uniform(1.0, 2.0));
        for _ in 0..PAIRS {
            s.fill_with(|| random.uniform(-1.0, 1.0));
            kernels.map([&mut y[..]], [s, &rest[0]], |_, [s, curvature]| [curvature * s]);
            matrix.update(s, y)?;
        }
        if matrix.pairs() < PAIRS || !matrix.prepare_solve(0.0, None)? {
            return Err(Error::InvalidInput(format!("{length} entries do not hold {PAIRS} pairs")));
        }
        Ok(Self { kernels, vectors, matrix })
    }
}

/// A kernel, and the vectors that it passes over.
pub struct Stream {
    /// What it computes.
    pub name: &'static str,
    /// Passes over vectors that are only read, only written, and both.
    passes: [usize; 3],
    /// Runs it once.
    pub run: fn(&mut Vectors) -> Result<(), Error>,
}

impl Stream {
    /// Bytes moved for each entry. A processor fetches a line before it writes to it, so a vector
    /// that is only written moves twice, like one that is updated.
    pub fn traffic(&self) -> usize {
        let [read, written, updated] = self.passes;
        size_of::<f64>() * (read + 2 * (written + updated))
    }

    /// The same as STREAM counts, without that fetch. It favours kernels that work in place.
    pub fn nominal_bytes(&self) -> usize {
        self.traffic() - size_of::<f64>() * self.passes[1]
    }
}

/// Each of the two passes reads the pairs, the diagonal and the argument.
const QUASI_NEWTON_PASSES: [usize; 3] = [2 * (2 * PAIRS + 2), 1, 0];

/// The triad, which is a plain loop, and then the solver's kernels.
pub const STREAMS: [Stream; 8] = [
    Stream {
        name: "triad a = b + s*c",
        passes: [2, 1, 0],
        run: |Vectors { vectors: [a, _, b, c], .. }| {
            each_chunk([&mut a[..]], CHUNK, |k, [a]| {
                let entries = a.iter_mut().zip(&b[k * CHUNK..]).zip(&c[k * CHUNK..]);
                simd(
                    #[inline(always)]
                    || entries.for_each(|((a, b), c)| *a = b + STEP * c),
                );
            });
            Ok(())
        },
    },
    Stream {
        name: "dot",
        passes: [2, 0, 0],
        run: |Vectors { kernels, vectors: [_, _, b, c], .. }| kernels.dot(b, c).map(keep),
    },
    Stream {
        name: "axpy",
        passes: [1, 0, 1],
        run: |Vectors { kernels, vectors: [a, _, b, _], .. }| {
            kernels.axpy(a, STEP, b);
            Ok(())
        },
    },
    Stream {
        name: "fused triad and norm",
        passes: [2, 1, 0],
        run: |Vectors { kernels, vectors: [a, _, b, c], .. }| {
            let step = |_, [b, c]: [f64; 2]| ([b + STEP * c], [(b + STEP * c).powi(2)]);
            kernels.map_sum([&mut a[..]], [b, c], step).map(keep)
        },
    },
    Stream {
        name: "fused two axpys and norm",
        passes: [2, 0, 2],
        run: |Vectors { kernels, vectors: [x, r, p, q], .. }| {
            let step = |[x, r]: [f64; 2], [p, q]: [f64; 2]| {
                ([x + STEP * p, r - STEP * q], [(r - STEP * q).powi(2)])
            };
            kernels.map_sum([&mut x[..], r], [p, q], step).map(keep)
        },
    },
    Stream {
        name: "fused weighted max norm",
        passes: [2, 0, 0],
        run: |Vectors { kernels, vectors: [_, _, r, w], .. }| {
            kernels.max([&r[..], w], |[r, w]| [r.abs() / w]).map(keep)
        },
    },
    Stream {
        name: "L-BFGS product, 6 pairs",
        passes: QUASI_NEWTON_PASSES,
        run: |Vectors { matrix, vectors: [out, _, v, _], .. }| matrix.multiply(v, out).map(keep),
    },
    Stream {
        name: "L-BFGS solve, 6 pairs",
        passes: QUASI_NEWTON_PASSES,
        run: |Vectors { matrix, vectors: [out, _, v, _], .. }| matrix.solve(v, out).map(keep),
    },
];

fn keep<V>(value: V) {
    black_box(value);
}
