//! `recede inspect`: how a file is read. It estimates nothing.

use anyhow::Result;
use recede_io::{Reader, Timing};

use crate::base::interrupt;
use crate::options::input::InputOptions;
use crate::options::output::{Output, address};
use crate::report::inspection::Inspection;

/// Show how a file is read: its format, its columns, its time and its series
///
/// Beside each guess stands the option that overrides it. Those options are also taken here.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  recede inspect log.csv")]
pub struct Options {
    #[command(flatten)]
    input: InputOptions,

    /// How many of the first rows to read [default: all, or 100 from an address]
    #[arg(long, value_name = "N", help_heading = None::<&str>)]
    count: Option<u64>,
}

const LIVE_ROWS: u64 = 100;

pub fn run(options: &Options) -> Result<()> {
    let most = options
        .count
        .or(address(&options.input.path)?.map(|_| LIVE_ROWS));
    let (report, outcome) =
        interrupt::runtime()?.prepare(|| inspect(&options.input, most.unwrap_or(u64::MAX)))?;
    Output::print(&report)?;
    Ok(outcome?)
}

/// The report, and any fault that ended the reading.
fn inspect(input: &InputOptions, most: u64) -> Result<(String, recede_io::Result<()>)> {
    let (mut table, selection) = input.open_as_it_is()?;
    let pace = selection.time.map(|time| table.pace(time));
    let mut reader = Reader::new(&mut table, vec![0])?.with_rows(0, most);
    if let Some((time, pace)) = selection.time.zip(pace.as_ref()) {
        reader.set_time(
            time,
            if pace.is_ok() {
                Timing::Followed
            } else {
                Timing::Labels
            },
        )?;
    }
    reader.summarize();
    let (mut rows, mut outcome) = (0, Ok(()));
    while !reader.is_finished() {
        outcome = reader.read(4096).map(|batch| rows += batch.rows());
    }
    let (summaries, losses) = (reader.summaries().to_vec(), reader.losses());
    let inspection = Inspection {
        input,
        table: &table,
        selection: &selection,
        summaries,
        losses,
        rows,
        pace,
    };
    Ok((inspection.to_text(), outcome))
}
