//! Trilinear interpolation between two grids on the unit cube, and its transpose.

use std::ops::Range;

use super::stencil::pointwise;

/// The most fine points, along one axis, that take a share of one coarse point's value.
pub(crate) const SUPPORT: usize = 4;

/// The (indices, weights) of a sum along one axis. Spare places repeat the last index with weight 0.
type Taps<const K: usize> = ([usize; K], [f64; K]);

/// From n points each way to n / 2 and back. For odd n, every second fine point is a coarse one.
pub(crate) struct Transfer {
    to_fine: Vec<Taps<2>>,
    to_coarse: Vec<Taps<SUPPORT>>,
    /// The fine spacing over the coarse one.
    ratio: f64,
}

impl Transfer {
    pub fn new(n: usize) -> Self {
        let coarse = n / 2;
        let weight = |i: usize, k: usize| {
            let distance = ((i + 1) * (coarse + 1)).abs_diff((k + 1) * (n + 1));
            (n + 1).saturating_sub(distance) as f64 / (n + 1) as f64
        };
        Self {
            to_fine: (0..n).map(|i| taps(coarse, |k| weight(i, k))).collect(),
            to_coarse: (0..coarse).map(|k| taps(n, |i| weight(i, k))).collect(),
            ratio: (coarse + 1) as f64 / (n + 1) as f64,
        }
    }

    /// The fine planes from which coarse plane k is restricted.
    pub fn support(&self, k: usize) -> Range<usize> {
        let planes = self.to_coarse[k].0;
        planes[0]..planes[SUPPORT - 1] + 1
    }

    /// Writes coarse plane k: a local mean of the `fine` planes, times the squared ratio of the
    /// spacings, because each grid's equations are scaled by its own h².
    pub fn restrict<'a>(
        &self,
        k: usize,
        fine: impl Fn(usize) -> &'a [f64],
        out: &mut [f64],
        work: &mut [f64],
    ) {
        let (n, coarse) = (self.to_fine.len(), self.to_coarse.len());
        let planes = self.to_coarse[k].0.map(fine);
        let across = self.to_coarse[k].1.map(|weight| weight * self.ratio);
        let (plane, row) = work.split_at_mut(n * n);
        pointwise(plane, planes, move |_, values| dot(across, values));
        let row = &mut row[..n];
        for (out, &(rows, weights)) in out.chunks_exact_mut(coarse).zip(&self.to_coarse) {
            pointwise(row, rows.map(|j| &plane[j * n..]), move |_, values| dot(weights, values));
            if n % 2 == 1 {
                halve(row, out);
            } else {
                resample(&self.to_coarse, row, out);
            }
        }
    }

    /// Adds the interpolant of the `coarse` planes, times any `scaling`, to `out`, which is fine plane z.
    pub fn interpolate<'a>(
        &self,
        z: usize,
        coarse: impl Fn(usize) -> &'a [f64],
        scaling: Option<&[f64]>,
        out: &mut [f64],
        work: &mut [f64],
    ) {
        let (n, m) = (self.to_fine.len(), self.to_coarse.len());
        let (planes, across) = self.to_fine[z];
        let (plane, long_rows) = work.split_at_mut(m * m);
        pointwise(plane, planes.map(coarse), move |_, values| dot(across, values));
        for (long, short) in long_rows.chunks_exact_mut(n).zip(plane.chunks_exact(m)) {
            if n % 2 == 1 {
                double(short, long);
            } else {
                resample(&self.to_fine, short, long);
            }
        }
        for (row, (out, &(rows, weights))) in out.chunks_exact_mut(n).zip(&self.to_fine).enumerate()
        {
            let [a, b] = rows.map(|j| &long_rows[j * n..]);
            match scaling {
                None => pointwise(out, [a, b], move |old, values| old + dot(weights, values)),
                Some(s) => pointwise(out, [a, b, &s[row * n..]], move |old, [a, b, s]| {
                    old + s * dot(weights, [a, b])
                }),
            }
        }
    }
}

/// The length of the `work` that a transfer from n points each way needs.
pub(crate) fn work_length(n: usize) -> usize {
    n * n + n
}

/// The nonzero weights among `count`.
fn taps<const K: usize>(count: usize, weight: impl Fn(usize) -> f64) -> Taps<K> {
    let mut nonzero = (0..count).filter(|&i| weight(i) > 0.0);
    let (mut taps, mut last) = (([0; K], [0.0; K]), 0);
    for place in 0..K {
        if let Some(i) = nonzero.next() {
            (last, taps.1[place]) = (i, weight(i));
        }
        taps.0[place] = last;
    }
    taps
}

#[inline(always)]
fn dot<const K: usize>(weights: [f64; K], values: [f64; K]) -> f64 {
    (1..K).fold(weights[0] * values[0], |sum, k| sum + weights[k] * values[k])
}

fn resample<const K: usize>(taps: &[Taps<K>], row: &[f64], out: &mut [f64]) {
    for (out, &(indices, weights)) in out.iter_mut().zip(taps) {
        *out = dot(weights, indices.map(|i| row[i]));
    }
}

/// [`resample`] to the coarse row of nested grids, which needs no table.
fn halve(row: &[f64], out: &mut [f64]) {
    let pairs = row.as_chunks::<2>().0.iter().zip(row[1..].as_chunks::<2>().0);
    for (out, (&[left, middle], &[_, right])) in out.iter_mut().zip(pairs) {
        *out = 0.5 * left + middle + 0.5 * right;
    }
}

/// [`resample`] to the fine row of nested grids, which needs no table.
fn double(row: &[f64], out: &mut [f64]) {
    let last = row[row.len() - 1];
    out[0] = 0.5 * row[0];
    let pairs = out[1..].as_chunks_mut().0;
    for ((pair, &left), right) in pairs.iter_mut().zip(row).zip(&row[1..]) {
        *pair = [left, 0.5 * (left + right)];
    }
    pairs[row.len() - 1] = [last, 0.5 * last];
}
