//! Which function of a model is undefined, when a solve has failed for that reason.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use exapen::{CallbackResult, Problem};

use crate::Model;

/// A function, as `None` for the objective or a constraint's index, and which part of it is at fault.
type Culprit = (Option<usize>, &'static str);

/// Names what `callback` found undefined in its last call. `labels` is the `.row` file, if any.
pub(crate) fn name_undefined(model: &mut Model, callback: &str, labels: &Path) -> Option<String> {
    let x = model.last_point(!matches!(callback, "objective" | "constraints"))?.to_vec();
    let (row, part) = find(model, &x).ok()??;
    let function = row.map_or("the objective".into(), |i| format!("constraint {i}"));
    // The objectives' labels follow those of the constraints.
    let label = label(labels, row.unwrap_or(model.constraint_count()));
    let label = label.map(|label| format!(" (`{label}`)")).unwrap_or_default();
    Some(format!("evaluation error: {part}{function}{label} is undefined or not finite"))
}

/// The first function whose value is not finite, or else its first or second derivative.
fn find(model: &mut Model, x: &[f64]) -> CallbackResult<Option<Culprit>> {
    const FIRST: &str = "the derivative of ";
    const SECOND: &str = "the second derivative of ";
    let undefined = |values: &[f64]| values.iter().position(|value| !value.is_finite());
    let m = model.constraint_count();
    let (ones, mut columns, mut rows) = (vec![1.0; x.len()], vec![0.0; x.len()], vec![0.0; m]);
    if !model.objective(x)?.is_finite() {
        return Ok(Some((None, "")));
    }
    model.constraints(x, &mut rows)?;
    if let Some(i) = undefined(&rows) {
        return Ok(Some((Some(i), "")));
    }
    model.gradient(x, &mut columns)?;
    if undefined(&columns).is_some() {
        return Ok(Some((None, FIRST)));
    }
    model.jacobian_product(x, &ones, &mut rows)?;
    if let Some(i) = undefined(&rows) {
        return Ok(Some((Some(i), FIRST)));
    }
    // Bisect for the fewest leading rows with which the Lagrangian has no Hessian.
    let (mut low, mut high) = (0, m + 1);
    while low < high {
        let count = low.midpoint(high);
        rows[..count].fill(1.0);
        rows[count..].fill(0.0);
        model.hessian_product(x, &rows, &ones, &mut columns)?;
        (low, high) = if undefined(&columns).is_some() { (low, count) } else { (count + 1, high) };
    }
    Ok((low <= m).then(|| (low.checked_sub(1), SECOND)))
}

fn label(path: &Path, index: usize) -> Option<String> {
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    let line = BufReader::new(file).split(b'\n').map_while(Result::ok).nth(index)?;
    Some(String::from_utf8_lossy(&line).trim().to_owned()).filter(|label| !label.is_empty())
}
