//! The stiffness and mass matrices of P1 finite elements.

use super::mesh::{Mesh, sides_and_area};

/// An entry of the stiffness matrix K and of the consistent mass matrix M.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub column: usize,
    pub stiffness: f64,
    pub mass: f64,
}

/// K and M by rows, on the nodes inside the domain. Both are symmetric.
pub(super) struct Elements {
    starts: Vec<usize>,
    entries: Vec<Entry>,
    /// A third of the area of the triangles around each node.
    pub lumped_masses: Vec<f64>,
}

impl Elements {
    /// For −div(a∇y) on the first `inner` nodes, with a taken at each triangle's centroid.
    pub fn new(mesh: &Mesh, inner: usize, a: impl Fn([f64; 2]) -> f64) -> Self {
        let (mut rows, mut lumped_masses) = (vec![Vec::<Entry>::new(); inner], vec![0.0; inner]);
        for triangle in &mesh.triangles {
            let corners = triangle.map(|node| mesh.nodes[node]);
            let (sides, area) = sides_and_area(corners);
            let a = a([0, 1].map(|axis| corners.iter().map(|c| c[axis]).sum::<f64>() / 3.0));
            let free = || triangle.iter().copied().zip(sides).filter(|&(node, _)| node < inner);
            for (row, s) in free() {
                lumped_masses[row] += area / 3.0;
                for (column, t) in free() {
                    let stiffness = a * (s[0] * t[0] + s[1] * t[1]) / (4.0 * area);
                    let mass = area / if row == column { 6.0 } else { 12.0 };
                    add(&mut rows[row], Entry { column, stiffness, mass });
                }
            }
        }
        let mut starts = vec![0];
        rows.iter().enumerate().for_each(|(i, row)| starts.push(starts[i] + row.len()));
        Self { starts, entries: rows.concat(), lumped_masses }
    }

    pub fn row(&self, i: usize) -> impl Iterator<Item = &Entry> {
        self.entries[self.starts[i]..self.starts[i + 1]].iter()
    }
}

fn add(row: &mut Vec<Entry>, new: Entry) {
    match row.iter_mut().find(|entry| entry.column == new.column) {
        Some(entry) => {
            entry.stiffness += new.stiffness;
            entry.mass += new.mass;
        }
        None => row.push(new),
    }
}
