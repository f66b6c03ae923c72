//! The arguments that `scale` and `suite` share.

use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Limits {
    /// The folder for the CSV, JSON and SVG files. Those of an earlier study there are replaced.
    #[arg(long, short, value_name = "DIR", default_value = "bench-results")]
    pub output: PathBuf,
    /// The time after which a run is ended.
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = duration)]
    pub time_limit: Duration,
}

fn duration(text: &str) -> Result<Duration, exapen::BoxError> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
