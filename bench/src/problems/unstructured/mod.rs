//! Optimal control of a semilinear elliptic equation, by finite elements on an irregular mesh.

mod elements;
mod mesh;

use std::f64::consts::PI;

use exapen::{CallbackResult, Error, Problem};

use super::{Data, check_positive, check_size};
use crate::parallel::{fill, fill_groups, sum};
use elements::Elements;
use mesh::Mesh;

/// Minimize ½∫(y − y_d)² + β/2·∫u² subject to −div(a∇y) + y³ = u in the unit square, with y = 0
/// on its boundary, by P1 elements on a jittered, graded mesh with N² nodes inside.
///
/// The coefficient is a = exp(1.5 · sin 2πX · cos 3πY), and y_d = 2X · sin πX · sin 2πY. With the
/// stiffness matrix K, the consistent mass matrix M and the lumped masses m, the constraints are
/// (K·y − M·u)/m + y³. The objective and the weights use m. The nodes are numbered at random, and
/// the variables are (y, u) at each in turn. It gives products only.
///
/// ```
/// use exapen::Problem;
/// use exapen_bench::problems::Unstructured;
///
/// assert_eq!(Unstructured::new(31, Unstructured::BETA)?.variable_count(), 2 * 31 * 31);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Unstructured {
    nodes: Vec<[f64; 2]>,
    elements: Elements,
    /// Where the objective would have each variable.
    target: Vec<f64>,
    data: Data,
}

impl Unstructured {
    /// The usual cost of the control.
    pub const BETA: f64 = 1e-4;

    /// The problem with N = `grid`.
    pub fn new(grid: usize, beta: f64) -> Result<Self, Error> {
        check_size(grid, grid.saturating_pow(2))?;
        check_positive("beta", beta)?;
        let (mesh, inner) = (Mesh::new(grid), grid * grid);
        let a = |[x, y]: [f64; 2]| (1.5 * (2.0 * PI * x).sin() * (3.0 * PI * y).cos()).exp();
        let (elements, nodes) = (Elements::new(&mesh, inner, a), mesh.nodes[..inner].to_vec());
        let wanted = |&[x, y]: &[f64; 2]| [2.0 * x * (PI * x).sin() * (2.0 * PI * y).sin(), 0.0];
        let target = nodes.iter().flat_map(wanted).collect();
        let masses = &elements.lumped_masses;
        let variable_weights = masses.iter().flat_map(|&mass| [mass, beta * mass]).collect();
        let data = Data { variable_weights, constraint_weights: masses.clone(), bounds: None };
        Ok(Self { nodes, elements, target, data })
    }

    /// The place (X, Y) of each node that has variables.
    pub fn nodes(&self) -> &[[f64; 2]] {
        &self.nodes
    }

    /// (K·y − M·u)/m at node i, for the y and u in `v`.
    fn linear_part(&self, v: &[f64], i: usize) -> f64 {
        let terms = self.elements.row(i).map(|entry| {
            let [y, u] = v.as_chunks().0[entry.column];
            entry.stiffness * y - entry.mass * u
        });
        terms.sum::<f64>() / self.elements.lumped_masses[i]
    }
}

impl Problem for Unstructured {
    data_methods!();

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        Ok(0.5 * sum(x.len(), |i| self.data.variable_weights[i] * (x[i] - self.target[i]).powi(2)))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        fill(gradient, |i| self.data.variable_weights[i] * (x[i] - self.target[i]));
        Ok(())
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        fill(c, |i| self.linear_part(x, i) + x[2 * i].powi(3));
        Ok(())
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        fill(out, |i| self.linear_part(v, i) + 3.0 * x[2 * i].powi(2) * v[2 * i]);
        Ok(())
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        fill_groups(out, |i| {
            self.elements.row(i).fold([3.0 * x[2 * i].powi(2) * w[i], 0.0], |[y, u], entry| {
                let share = w[entry.column] / self.elements.lumped_masses[entry.column];
                [y + entry.stiffness * share, u - entry.mass * share]
            })
        });
        Ok(())
    }
}
