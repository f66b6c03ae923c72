//! The preconditioner of `control3d`.

use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use exapen::{CallbackResult, Preconditioner};

use crate::parallel::each_chunk;
use crate::problems::grid::cycle::{Cycle, hierarchy};
use crate::problems::grid::level::{LOWEST_EIGENVALUE, Level, extremes};
use crate::problems::grid::slab::{Exchange, Slab};
use crate::problems::grid::stencil::pointwise;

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
    levels: Vec<Level>,
    cycle: Cycle,
    /// h⁴/D_y, which stands between the cycles. Only the planes on which it varies are touched.
    scale: Vec<f64>,
    /// The bits of its value on each other plane, and on these 0.
    constant_scale: Vec<AtomicU64>,
    /// The first cycle's result.
    middle: Vec<f64>,
}

impl Multigrid {
    pub fn new(slab: &Slab, exchange: Rc<dyn Exchange>) -> Self {
        let levels = hierarchy(slab);
        Self {
            cycle: Cycle::new(&levels, exchange),
            levels,
            scale: vec![0.0; slab.points()],
            constant_scale: slab.own.clone().map(|_| AtomicU64::new(0)).collect(),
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
        let constant_scale = &self.constant_scale;
        each_chunk([coefficient, &mut self.scale], area, |k, [shift, scale]| {
            let [y, d_y, d_u, e] = [x, d, &d[points..], e].map(|vector| &vector[k * area..]);
            pointwise(shift, [d_y, d_u, e], move |_, [d_y, d_u, e]| {
                h2 * h2 / state_diagonal(d_y, d_u + e)
            });
            let [low, high] = extremes(shift);
            constant_scale[k].store(if low == high { low.to_bits() } else { 0 }, Ordering::Relaxed);
            if low != high {
                scale.copy_from_slice(shift);
            }
            let lowest = h2 * LOWEST_EIGENVALUE;
            pointwise(shift, [y, d_u, e], move |scale, [y, d_u, e]| {
                3.0 * h2 * y * y + ((lowest * lowest + scale * (d_u + e)).sqrt() - lowest)
            });
        });
        let Cycle { exchange, scratch, .. } = &self.cycle;
        let mut levels = &mut self.levels[..];
        while let [level, coarser @ ..] = levels {
            level.coefficient_halo.fetch(&**exchange, &level.slab, &level.coefficient)?;
            if let Some(coarse) = coarser.first_mut() {
                let shift = level.coefficient_halo.around(&level.slab, &level.coefficient);
                level.restrict(shift, &coarse.slab, &mut coarse.coefficient, scratch);
            }
            level.invert_diagonal();
            levels = coarser;
        }
        Ok(())
    }

    fn apply(&mut self, r: &[f64], out: &mut [f64]) -> CallbackResult {
        let Self { levels, cycle, scale, constant_scale, middle } = self;
        let first = levels[0].slab.own.start;
        let rescale = |z: usize, plane: &mut [f64]| match constant_scale[z - first]
            .load(Ordering::Relaxed)
        {
            0 => pointwise(plane, [&scale[(z - first) * plane.len()..]], |v, [scale]| scale * v),
            bits => pointwise(plane, [], move |v, []| f64::from_bits(bits) * v),
        };
        cycle.run(levels, r, middle, &rescale)?;
        cycle.run(levels, middle, out, &|_, _| ())
    }
}
