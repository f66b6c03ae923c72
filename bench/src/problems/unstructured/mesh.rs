//! An irregular triangle mesh of the unit square, which its size alone decides.

use std::f64::consts::TAU;

/// A node strays up to this share of a cell along each axis. Below ½, the corners of a cell stay
/// in their own quadrants, so one of its diagonals always gives two proper triangles.
const JITTER: f64 = 0.4;

/// Spacings go from 1 − this at the middle of an axis to 1 + this at its ends: a ratio of 7.
const GRADING: f64 = 0.75;

pub(super) struct Mesh {
    /// The nodes inside the square, in a random order, and then those on its boundary.
    pub nodes: Vec<[f64; 2]>,
    /// Each triangle's nodes, anticlockwise.
    pub triangles: Vec<[usize; 3]>,
}

impl Mesh {
    /// A mesh with n² nodes inside: a jittered and graded grid, with each cell cut along the
    /// diagonal that gives the better triangles. A node has from 4 to 8 neighbours.
    pub fn new(n: usize) -> Self {
        let side = n + 2;
        let inner = |index: usize| (1..=n).contains(&index);
        let mut order = Vec::from_iter(0..side * side);
        order.sort_by_cached_key(|&k| (!(inner(k % side) && inner(k / side)), hash(3 * k + 2)));
        let mut number = vec![0; order.len()];
        order.iter().enumerate().for_each(|(node, &k)| number[k] = node);
        let coordinate = |index: usize, key: usize| {
            let stray = if inner(index) { JITTER * uniform(key) } else { 0.0 };
            let t = (index as f64 + stray) / (n + 1) as f64;
            t + GRADING * (TAU * t).sin() / TAU
        };
        let place = |&k: &usize| [coordinate(k % side, 3 * k), coordinate(k / side, 3 * k + 1)];
        let nodes = Vec::from_iter(order.iter().map(place));
        let worst = |pair: [[usize; 3]; 2]| {
            let [first, second] = pair.map(|triangle| quality(triangle.map(|node| nodes[node])));
            first.min(second)
        };
        let cells = (0..=n).flat_map(|row| (0..=n).map(move |column| row * side + column));
        let triangles = Vec::from_iter(cells.flat_map(|k| {
            let [a, b, c, d] = [k, k + 1, k + side + 1, k + side].map(|k| number[k]);
            let (rising, falling) = ([[a, b, c], [a, c, d]], [[a, b, d], [b, c, d]]);
            if worst(rising) >= worst(falling) { rising } else { falling }
        }));
        Self { nodes, triangles }
    }
}

/// The side opposite each corner, as a vector, and the area, which is negative if clockwise.
pub(super) fn sides_and_area([a, b, c]: [[f64; 2]; 3]) -> ([[f64; 2]; 3], f64) {
    let sides = [(b, c), (c, a), (a, b)].map(|(from, to)| [to[0] - from[0], to[1] - from[1]]);
    (sides, 0.5 * (sides[0][0] * sides[1][1] - sides[0][1] * sides[1][0]))
}

/// The area over the sum of the squared sides, which an equilateral triangle maximizes.
fn quality(corners: [[f64; 2]; 3]) -> f64 {
    let (sides, area) = sides_and_area(corners);
    area / sides.as_flattened().iter().map(|entry| entry * entry).sum::<f64>()
}

/// The output of SplitMix64 for this key.
fn hash(key: usize) -> u64 {
    let z = (key as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A number in [−1, 1] for this key.
fn uniform(key: usize) -> f64 {
    hash(key) as i64 as f64 / i64::MAX as f64
}
