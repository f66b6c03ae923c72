//! The preconditioner of `control3d`.

use std::rc::Rc;
use std::sync::Mutex;

use exapen::{CallbackResult, Preconditioner};

use super::level::{DEPTH, LOWEST_EIGENVALUE, Level, Scratch, extremes};
use super::slab::{Exchange, Halo, Slab};
use super::stencil::pointwise;
use crate::parallel::each_chunk;

/// D_y is at least this share of D_u + E, so that a held state has a finite shift. The shift is
/// then 10¹⁰, far above the operator's diagonal on any grid that fits in memory.
const SMALLEST_STATE_SHARE: f64 = 1e-20;

/// With J = [A + 3y², −I], J D Jᵀ + E is (A + 3y²) D_y (A + 3y²) + D_u + E. This approximates it
/// by (A + 3y² + S) D_y (A + 3y² + S), and inverts each outer factor by one symmetric V-cycle.
///
/// For s² = (D_u + E)/D_y, the shift S = s (Pearson and Wathen, 2012) is within a factor of 2 on
/// all modes. S = √(λ² + s²) − λ, for the lowest eigenvalue λ of A, is exact on the smoothest mode
/// as well as on the roughest, and stays within that factor.
pub(super) struct Multigrid {
    exchange: Rc<dyn Exchange>,
    /// From the finest grid to that of one point.
    levels: Vec<Level>,
    /// The vectors of each level but the finest.
    coarse: Vec<Coarse>,
    halo: Halo,
    scratch: Vec<Mutex<Scratch>>,
    /// h⁴/D_y, which stands between the cycles, and its value on each plane where it is constant.
    scale: Vec<f64>,
    constant_scale: Vec<Option<f64>>,
    /// The first cycle's result.
    middle: Vec<f64>,
}

struct Coarse {
    b: Vec<f64>,
    b_halo: Halo,
    v: Vec<f64>,
    v_halo: Halo,
}

impl Multigrid {
    pub fn new(slab: &Slab, exchange: Rc<dyn Exchange>) -> Self {
        let slabs = std::iter::successors(Some(slab.clone()), |s| (s.n > 1).then(|| s.coarser()));
        let levels: Vec<_> = slabs.enumerate().map(|(k, slab)| Level::new(slab, k == 0)).collect();
        let coarse = levels[1..].iter().map(|Level { slab, .. }| Coarse {
            b: vec![0.0; slab.points()],
            b_halo: Halo::new(slab, DEPTH),
            v: vec![0.0; slab.points()],
            v_halo: Halo::new(slab, DEPTH),
        });
        Self {
            exchange,
            coarse: coarse.collect(),
            levels,
            halo: Halo::new(slab, DEPTH),
            scratch: (0..slab.own.len().max(1)).map(|_| Mutex::default()).collect(),
            scale: vec![0.0; slab.points()],
            constant_scale: vec![None; slab.own.len()],
            middle: vec![0.0; slab.points()],
        }
    }
}

impl Preconditioner for Multigrid {
    fn update(&mut self, x: &[f64], d: &[f64], e: &[f64]) -> CallbackResult {
        let Level { slab, coefficient, .. } = &mut self.levels[0];
        let (area, points, h2) = (slab.area(), slab.points(), slab.spacing().powi(2));
        let state_diagonal = |d_y: f64, rest: f64| {
            let d_y = d_y.max(SMALLEST_STATE_SHARE * rest);
            if d_y > 0.0 { d_y } else { 1.0 }
        };
        each_chunk([coefficient, &mut self.scale], area, |k, [shift, scale]| {
            let [y, d_y, d_u, e] = [x, d, &d[points..], e].map(|vector| &vector[k * area..]);
            pointwise(scale, [d_y, d_u, e], move |_, [d_y, d_u, e]| {
                h2 * h2 / state_diagonal(d_y, d_u + e)
            });
            let lowest = h2 * LOWEST_EIGENVALUE;
            pointwise(shift, [y, scale, d_u, e], move |_, [y, scale, d_u, e]| {
                3.0 * h2 * y * y + ((lowest * lowest + scale * (d_u + e)).sqrt() - lowest)
            });
        });
        for (constant, plane) in self.constant_scale.iter_mut().zip(self.scale.chunks_exact(area)) {
            let [low, high] = extremes(plane);
            *constant = (low == high).then_some(low);
        }
        let mut levels = &mut self.levels[..];
        while let [level, coarser @ ..] = levels {
            level.coefficient_halo.fetch(&*self.exchange, &level.slab, &level.coefficient)?;
            if let Some(coarse) = coarser.first_mut() {
                level.restrict_shift(coarse, &self.scratch);
            }
            level.invert_diagonal();
            levels = coarser;
        }
        Ok(())
    }

    fn apply(&mut self, r: &[f64], out: &mut [f64]) -> CallbackResult {
        let Self { levels, coarse, halo, scale, constant_scale, middle, .. } = self;
        let first = levels[0].slab.own.start;
        let rescale = |z: usize, plane: &mut [f64]| match constant_scale[z - first] {
            Some(scale) => pointwise(plane, [], move |v, []| scale * v),
            None => pointwise(plane, [&scale[(z - first) * plane.len()..]], |v, [scale]| scale * v),
        };
        let cycle = Cycle { exchange: &*self.exchange, scratch: &self.scratch, levels };
        cycle.run(coarse, r, halo, middle, &rescale)?;
        cycle.run(coarse, middle, halo, out, &|_, _| ())
    }
}

/// A V-cycle from the first of `levels` down.
#[derive(Clone, Copy)]
struct Cycle<'a> {
    exchange: &'a dyn Exchange,
    scratch: &'a [Mutex<Scratch>],
    levels: &'a [Level],
}

impl Cycle<'_> {
    fn run(
        self,
        coarse: &mut [Coarse],
        b: &[f64],
        halo: &mut Halo,
        out: &mut [f64],
        finish: &(dyn Fn(usize, &mut [f64]) + Sync),
    ) -> CallbackResult {
        let (level, levels) = (&self.levels[0], &self.levels[1..]);
        let [next, coarser @ ..] = coarse else {
            level.solve_point(b, out);
            out.chunks_exact_mut(1).for_each(|plane| finish(0, plane));
            return Ok(());
        };
        let b = halo.fetch(self.exchange, &level.slab, b)?;
        level.descend(b, &levels[0].slab, &mut next.b, self.scratch);
        Self { levels, ..self }.run(coarser, &next.b, &mut next.b_halo, &mut next.v, &|_, _| ())?;
        let correction = next.v_halo.fetch(self.exchange, &levels[0].slab, &next.v)?;
        level.ascend(b, correction, out, self.scratch, finish);
        Ok(())
    }
}
