//! One grid of the multigrid hierarchy, and the two passes that a V-cycle makes over it.
//!
//! The equation is (6 + h²·shift)·v − Σ neighbours = b. A pass is a pipeline of stages, each of
//! which runs one plane behind the stage before and keeps only its latest planes, in cache. The
//! pass up smooths again from zero instead of reading what the pass down had, so memory sees b
//! read twice and v written once. Each thread and process computes the few planes that it needs
//! beyond its own, which makes the result independent of how the grid is cut.
//!
//! A level may have a scaling s. Its equation is then S⁻¹·A·S⁻¹·v = b for an operator A whose own
//! unknowns v/s and residuals s·r are what passes between the grids.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::slab::{Field, Halo, Slab, neighbourhood};
use super::stencil::{pointwise, reduce, stencil};
use super::transfer::{SUPPORT, Transfer, work_length};
use crate::parallel::{each_chunk, simd, threads_for};

/// Jacobi sweeps before the coarse correction, and again after it: on the finest grid, where a
/// third saves no CG iteration, and on the others, where it is cheap and does.
const SWEEPS: [usize; 2] = [2, 3];

/// The sweeps' weights are those of the Chebyshev polynomial that is smallest from this
/// eigenvalue of the Jacobi-scaled operator up to the largest, 2.
const SMOOTHED_FROM: f64 = 0.4;

/// How far beyond a slab the passes read: up through all sweeps but the first, which needs no
/// neighbours. That covers the way down too, through the sweeps and a restriction.
pub(crate) const DEPTH: usize = 2 * SWEEPS[1] - 1;

/// Planes that a stage keeps for the next one's stencil.
const KEPT: usize = 3;

/// A thread takes at least this many planes, or it would mostly repeat its neighbours' work.
const FEWEST_PLANES: usize = 7;

/// The smallest eigenvalue of −Δ on the unit cube.
pub(crate) const LOWEST_EIGENVALUE: f64 = 3.0 * PI * PI;

/// A plane's shift counts as constant if it varies by less than this share of the shifted
/// operator's smallest eigenvalue. That costs CG nothing, and saves reading and dividing by it.
const NEGLIGIBLE_VARIATION: f64 = 0.25;

/// Planes that one thread reuses in every pass on every level.
#[derive(Default)]
pub(crate) struct Scratch {
    planes: Vec<f64>,
    work: Vec<f64>,
}

pub(crate) struct Level {
    pub slab: Slab,
    transfer: Transfer,
    /// h²·shift until [`invert_diagonal`](Self::invert_diagonal), and then 1 / (6 + h²·shift) on
    /// the planes where it varies.
    pub coefficient: Vec<f64>,
    pub coefficient_halo: Halo,
    /// s, if there is one, with its halo of [`DEPTH`] planes.
    pub scaling: Option<(Vec<f64>, Halo)>,
    /// For each plane of the grid, the inverse diagonal if it is constant there.
    constant: Vec<Option<f64>>,
    /// One for each sweep.
    weights: Vec<f64>,
}

impl Level {
    pub fn new(slab: Slab, finest: bool) -> Self {
        let sweeps = SWEEPS[usize::from(!finest)];
        let weights = Vec::from_iter((0..sweeps).map(|k| {
            let angle = PI * (k as f64 + 0.5) / sweeps as f64;
            2.0 / (2.0 + SMOOTHED_FROM - (2.0 - SMOOTHED_FROM) * angle.cos())
        }));
        Self {
            transfer: Transfer::new(slab.n),
            coefficient: vec![0.0; slab.points()],
            coefficient_halo: Halo::new(&slab, DEPTH),
            scaling: None,
            constant: vec![None; slab.n],
            weights,
            slab,
        }
    }

    /// Writes the restriction of `fine` to `out`, on the `coarse` slab.
    pub fn restrict(
        &self,
        fine: Field,
        coarse: &Slab,
        out: &mut [f64],
        scratch: &[Mutex<Scratch>],
    ) {
        self.share(coarse, out, scratch, |planes, out, scratch| {
            for (k, out) in planes.zip(out.chunks_exact_mut(coarse.area())) {
                self.transfer.restrict(k, |z| fine.plane(z), out, &mut scratch.work);
            }
        });
    }

    /// Divides plane z by the scaling, if there is one.
    pub fn unscale(&self, z: usize, plane: &mut [f64]) {
        if let Some(scaling) = self.scaling_on(z) {
            pointwise(plane, [scaling], |v, [s]| v / s);
        }
    }

    fn scaling_on(&self, z: usize) -> Option<&[f64]> {
        self.scaling.as_ref().map(|(own, halo)| halo.around(&self.slab, own).plane(z))
    }

    /// Turns the shift into what the passes need.
    pub fn invert_diagonal(&mut self) {
        let (slab, area) = (&self.slab, self.slab.area());
        let lowest = LOWEST_EIGENVALUE * slab.spacing().powi(2);
        let held = slab.widen(&slab.own, DEPTH);
        let (below, above) =
            self.coefficient_halo.values.split_at_mut((slab.own.start - held.start) * area);
        let planes = [below, &mut self.coefficient, above].map(|part| part.chunks_exact_mut(area));
        for (plane, constant) in planes.into_iter().flatten().zip(&mut self.constant[held]) {
            let [low, high] = extremes(plane);
            *constant = (high - low <= NEGLIGIBLE_VARIATION * (lowest + low))
                .then(|| 1.0 / (6.0 + reduce([plane], 0.0, |[s]| s, |a, b| a + b) / area as f64));
            if constant.is_none() {
                pointwise(plane, [], |shift, []| 1.0 / (6.0 + shift));
            }
        }
    }

    /// Smooths from zero and writes the restricted residual to `out`, on the `coarse` slab.
    pub fn descend(&self, b: Field, coarse: &Slab, out: &mut [f64], scratch: &[Mutex<Scratch>]) {
        let (area, sweeps) = (self.slab.area(), self.weights.len());
        self.share(coarse, out, scratch, |targets, out, Scratch { planes, work }| {
            let support = |k| self.transfer.support(k);
            let fine = support(targets.start).start..support(targets.end - 1).end;
            let mut targets = targets.zip(out.chunks_exact_mut(coarse.area())).peekable();
            self.pipeline(fine, sweeps + 1, planes, |stage, z, v, ring| {
                if stage < sweeps {
                    return self.sweep(stage, z, v, b, &mut ring[z % KEPT * area..][..area]);
                }
                let residual = &mut ring[z % SUPPORT * area..][..area];
                self.residual(z, v, b, residual);
                if let Some(scaling) = self.scaling_on(z) {
                    pointwise(residual, [scaling], |r, [s]| s * r);
                }
                while let Some((k, out)) = targets.next_if(|&(k, _)| support(k).end == z + 1) {
                    self.transfer.restrict(k, |z| &ring[z % SUPPORT * area..][..area], out, work);
                }
            });
        });
    }

    /// Smooths from zero, adds the coarse `correction` and smooths again. `finish(z, plane)` gets
    /// each plane of `out` while it is in cache.
    pub fn ascend(
        &self,
        b: Field,
        correction: Field,
        out: &mut [f64],
        scratch: &[Mutex<Scratch>],
        finish: &(dyn Fn(usize, &mut [f64]) + Sync),
    ) {
        let (area, sweeps) = (self.slab.area(), self.weights.len());
        self.share(&self.slab, out, scratch, |targets, out, Scratch { planes, work }| {
            self.pipeline(targets.clone(), 2 * sweeps, planes, |stage, z, v, ring| {
                let last = stage == 2 * sweeps - 1;
                let plane = match last {
                    true => &mut out[(z - targets.start) * area..][..area],
                    false => &mut ring[z % KEPT * area..][..area],
                };
                self.sweep(stage, z, v, b, plane);
                if stage == sweeps - 1 {
                    let coarse = |k| correction.plane(k);
                    self.transfer.interpolate(z, coarse, self.scaling_on(z), plane, work);
                } else if last {
                    finish(z, plane);
                }
            });
        });
    }

    /// Solves on a grid of one point, if this process has it.
    pub fn solve_point(&self, b: &[f64], out: &mut [f64]) {
        pointwise(out, [b, &self.coefficient], |_, [b, q]| b * self.constant[0].unwrap_or(q));
    }

    /// Gives each thread a range of the `target` slab's planes, their part of `out`, and scratch.
    fn share(
        &self,
        target: &Slab,
        out: &mut [f64],
        scratch: &[Mutex<Scratch>],
        pass: impl Fn(Range<usize>, &mut [f64], &mut Scratch) + Sync,
    ) {
        let threads = threads_for(out.len()).min(scratch.len());
        let (count, area) = (target.own.len().div_ceil(threads).max(FEWEST_PLANES), target.area());
        each_chunk([out], count * area, |k, [out]| {
            let mut scratch = scratch[k].lock().unwrap_or_else(PoisonError::into_inner);
            let sweeps = self.weights.len();
            let planes = (KEPT * (2 * sweeps - 1)).max(KEPT * sweeps + SUPPORT);
            if scratch.planes.len() < planes * self.slab.area() {
                scratch.planes = vec![0.0; planes * self.slab.area()];
                scratch.work = vec![0.0; work_length(self.slab.n)];
            }
            let first = target.own.start + k * count;
            pass(first..first + out.len() / area, out, &mut scratch);
        });
    }

    /// Calls `step(stage, z, the previous stage's planes around z, this stage's storage)` for all
    /// that the last stage needs on the planes `targets`.
    fn pipeline(
        &self,
        targets: Range<usize>,
        stages: usize,
        storage: &mut [f64],
        mut step: impl FnMut(usize, usize, [&[f64]; 3], &mut [f64]),
    ) {
        let (slab, area) = (&self.slab, self.slab.area());
        for front in targets.start.saturating_sub(stages - 1)..targets.end + stages - 1 {
            for (stage, z) in (0..stages).zip((0..=front).rev()) {
                if slab.widen(&targets, stages - 1 - stage).contains(&z) {
                    let (earlier, ring) = storage.split_at_mut(stage * KEPT * area);
                    let previous = neighbourhood(z).map(|z| match stage > 0 && z < slab.n {
                        true => &earlier[((stage - 1) * KEPT + z % KEPT) * area..][..area],
                        false => &slab.zeros[..],
                    });
                    step(stage, z, previous, ring);
                }
            }
        }
    }

    fn inverse_diagonal(&self, z: usize) -> &[f64] {
        self.coefficient_halo.around(&self.slab, &self.coefficient).plane(z)
    }

    /// One weighted Jacobi sweep on plane z. The first starts from v = 0.
    fn sweep(&self, stage: usize, z: usize, v: [&[f64]; 3], b: Field, out: &mut [f64]) {
        let (weight, b, slab) = (self.weights[stage % self.weights.len()], b.plane(z), &self.slab);
        let relax = move |v, sum, b, inverse| (1.0 - weight) * v + weight * inverse * (b + sum);
        let varying = [b, self.inverse_diagonal(z)];
        match (stage, self.constant[z]) {
            (0, Some(inverse)) => pointwise(out, [b], move |_, [b]| weight * inverse * b),
            (0, None) => pointwise(out, varying, move |_, [b, inverse]| weight * inverse * b),
            (_, Some(q)) => stencil(slab, out, v, [b], move |v, sum, [b]| relax(v, sum, b, q)),
            (_, None) => stencil(slab, out, v, varying, move |v, sum, [b, q]| relax(v, sum, b, q)),
        }
    }

    fn residual(&self, z: usize, v: [&[f64]; 3], b: Field, out: &mut [f64]) {
        let (slab, b) = (&self.slab, b.plane(z));
        match self.constant[z].map(f64::recip) {
            Some(diagonal) => stencil(slab, out, v, [b], move |v, sum, [b]| b + sum - diagonal * v),
            None => {
                let inputs = [b, self.inverse_diagonal(z)];
                stencil(slab, out, v, inputs, |v, sum, [b, inverse]| b + sum - v / inverse);
            }
        }
    }
}

/// The smallest and the largest entry.
pub(crate) fn extremes(plane: &[f64]) -> [f64; 2] {
    const LANES: usize = 8;
    let widen = |[low, high]: [f64; 2], [a, b]: [f64; 2]| {
        [if a < low { a } else { low }, if b > high { b } else { high }]
    };
    let (whole, rest) = plane.as_chunks::<LANES>();
    let [lows, highs] = simd(
        #[inline(always)]
        || {
            let (mut lows, mut highs) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
            for group in whole {
                for (l, &v) in group.iter().enumerate() {
                    [lows[l], highs[l]] = widen([lows[l], highs[l]], [v, v]);
                }
            }
            std::hint::black_box([lows, highs])
        },
    );
    let ranges = (0..LANES).map(|l| [lows[l], highs[l]]).chain(rest.iter().map(|&v| [v, v]));
    ranges.fold([f64::INFINITY, f64::NEG_INFINITY], widen)
}
