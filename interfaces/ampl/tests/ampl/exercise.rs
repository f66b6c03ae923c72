//! Every callback of a model, once. The fuzz target uses this file too.

use exapen::Problem;
use exapen_ampl::Model;

/// All values and derivatives at the model's start.
pub fn exercise(model: &mut Model) -> Vec<f64> {
    let x = model.start().to_vec();
    let (v, y) = (vec![1.0; x.len()], vec![0.5; model.constraint_count()]);
    let jacobian = model.jacobian_pattern().map(|pattern| pattern.entries());
    let hessian = model.hessian_pattern().map(|pattern| pattern.entries());
    let mut all = vec![model.objective(&x).unwrap()];
    let mut append = |length: usize, fill: &mut dyn FnMut(&mut [f64]) -> exapen::CallbackResult| {
        let mut out = vec![f64::NAN; length];
        fill(&mut out).unwrap();
        all.extend(out);
    };
    append(y.len(), &mut |out| model.constraints(&x, out));
    append(x.len(), &mut |out| model.gradient(&x, out));
    append(y.len(), &mut |out| model.jacobian_product(&x, &v, out));
    append(x.len(), &mut |out| model.jacobian_transpose_product(&x, &y, out));
    append(x.len(), &mut |out| model.hessian_product(&x, &y, &v, out));
    if let Some(entries) = jacobian {
        append(entries, &mut |out| model.jacobian_values(&x, out));
    }
    if let Some(entries) = hessian {
        append(entries, &mut |out| model.hessian_values(&x, &y, out));
    }
    all
}
