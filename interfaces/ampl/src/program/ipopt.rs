//! Ipopt's names for options, which scripts for AMPL, Pyomo and JuMP bring along.

use exapen::Options;

/// From this `print_level` on, Ipopt prints its iterations.
const TABLE_LEVEL: u8 = 5;
const MAX_LEVEL: u8 = 12;

/// These tune parts of Ipopt that Exapen does not have, and leave the answer's meaning alone.
const IGNORED: [&str; 11] = [
    "acceptable_iter",
    "acceptable_tol",
    "bound_push",
    "halt_on_ampl_error",
    "linear_solver",
    "mu_init",
    "mu_strategy",
    "print_user_options",
    "sb",
    "warm_start_bound_push",
    "warm_start_mult_bound_push",
];

pub const NAMES: &str = "\
Ipopt's names also work: max_iter, max_cpu_time, max_wall_time, print_level,
hessian_approximation, limited_memory_max_history and warm_start_init_point.";

/// What Ipopt's options have said that [`Options`] cannot hold.
#[derive(Default)]
pub struct Ipopt {
    /// `max_cpu_time` and `max_wall_time`. The smaller one counts.
    seconds: [Option<f64>; 2],
    pub warm_start: Option<bool>,
    pub ignored: Vec<&'static str>,
}

impl Ipopt {
    /// Applies an option, and tells whether it is one of Ipopt's.
    pub fn set(&mut self, options: &mut Options, key: &str, value: &str) -> Result<bool, String> {
        let wrong = |takes: &str| format!("option `{key}` takes {takes}, not `{value}`");
        let mut set = |own: &str, value: &str| {
            options.set(own, value).map_err(|error| error.to_string().replacen(own, key, 1))
        };
        match key {
            "max_iter" => set("max_iterations", value)?,
            "limited_memory_max_history" => set("memory", value)?,
            "max_cpu_time" | "max_wall_time" => {
                set("max_seconds", value)?;
                self.seconds[usize::from(key == "max_wall_time")] = value.parse().ok();
                let least = self.seconds.into_iter().flatten().fold(f64::INFINITY, f64::min);
                set("max_seconds", &least.to_string())?;
            }
            "print_level" => {
                let level = value.parse().ok().filter(|&level: &u8| level <= MAX_LEVEL);
                let level = level.ok_or_else(|| wrong(&format!("0 to {MAX_LEVEL}")))?;
                set("verbose", &(level >= TABLE_LEVEL).to_string())?;
            }
            "hessian_approximation" => match value {
                "exact" => set("hessian", "exact")?,
                "limited-memory" => set("hessian", "lbfgs")?,
                _ => return Err(wrong("exact or limited-memory")),
            },
            "warm_start_init_point" => match value {
                "yes" | "no" => self.warm_start = Some(value == "yes"),
                _ => return Err(wrong("yes or no")),
            },
            _ => match IGNORED.into_iter().find(|&name| name == key) {
                Some(name) if !self.ignored.contains(&name) => self.ignored.push(name),
                Some(_) => {}
                None => return Ok(false),
            },
        }
        Ok(true)
    }
}
