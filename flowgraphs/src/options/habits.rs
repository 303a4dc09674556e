//! The options that say what a sensor does to its readings, which `estimate` and `fit` share.

use anyhow::Result;
use recede_io::Table;
use recede_io::front::{Selection, habit_keys};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "What the sensor does (found with no model; `none` turns one off)")]
pub struct HabitOptions {
    /// A column wraps with this period, such as heading=360 or phase=2pi. Its value is written in its own range
    #[arg(long, value_name = "A=PERIOD")]
    wrap: Vec<String>,

    /// A repeated value in these columns is no new measurement. With A=N, it is one again after N rows
    #[arg(long, value_name = "A,B")]
    held: Vec<String>,

    /// These columns are totals that can start again from zero. The value follows the meter, and the rate goes on
    #[arg(long, value_name = "A,B")]
    counter: Vec<String>,
}

impl HabitOptions {
    pub fn is_given(&self) -> bool {
        !(self.wrap.is_empty() && self.held.is_empty() && self.counter.is_empty())
    }

    pub fn keys(&self, table: &Table, selection: &Selection) -> Result<Vec<toml::Table>> {
        habit_keys(table, selection, [&self.wrap, &self.held, &self.counter])
    }
}
