//! Brings the records of an earlier format up to the current one.

use std::io::{self, Read, Seek};

use super::reader::{Reader, Record};

/// The records of version 1 that have another name now.
const RENAMED: [(&str, &str); 14] = [
    ("feasibility.jumps", "redraws"),
    ("feasibility.restarts", "restarts"),
    ("feasibility.least_error", "least_error"),
    ("streak", "regularization.streak"),
    ("shift", "regularization"),
    ("idle", "search.idle"),
    ("step_length", "search.step_length"),
    ("violation_cap", "search.violation_cap"),
    ("penalty.credit", "penalty.growth_limit"),
    ("qp.variable_sides", "active_set.variables"),
    ("qp.row_sides", "active_set.rows"),
    ("shy", "stays_inside"),
    ("caution", "row_damping"),
    ("leeway", "row_clearance"),
];

pub(super) fn from_version_1<R: Read + Seek>(reader: &mut Reader<R>) -> io::Result<()> {
    let words = reader.header.description.split(' ');
    let method = words.filter_map(|word| word.strip_prefix("method=")).next().unwrap_or_default();
    // The primal-dual method had, and has, a cap of its own.
    let own_cap = method == "primal-dual";
    // Each method remembered its own number of points, and only the default one a barrier.
    let (points, terms) = match method {
        "exact-penalty" => (5, 3),
        "sqp" => (4, 2),
        _ => (5, 2),
    };
    for (old, new) in RENAMED.into_iter().filter(|names| !(own_cap && names.0 == "violation_cap")) {
        if let Some(record) = reader.records.remove(old) {
            reader.records.insert(new.into(), record);
        }
    }
    // Its pairs have all their digits.
    reader.records.insert("quasi_newton.rounds".into(), Record::Converted(vec![0.0]));
    let mut old = vec![0.0; points * terms];
    if reader.read("history", &mut old)? {
        let point = |old: &[f64]| [old[0], if terms == 3 { old[1] } else { 0.0 }, old[terms - 1]];
        let mut history: Vec<_> = old.chunks(terms).flat_map(point).collect();
        history.resize(5 * 3, f64::NAN);
        reader.records.insert("search.history".into(), Record::Converted(history));
    }
    Ok(())
}
