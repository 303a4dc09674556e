//! Numbers and commands, as messages give them.

use std::cell::Cell;
use std::io::Write;

use futuresdr::tracing::subscriber;
pub use recede::auto::front::words::{brief, choice, doubts, duration, figure, parameters, quoted};
use recede_blocks::EventCounts;
pub use recede_io::front::{printable, without_credentials};

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if nobody reads that, and it
/// spells out control characters.
pub fn say(message: impl std::fmt::Display) {
    if IS_QUIET.get() {
        return;
    }
    let _unless_closed = writeln!(
        std::io::stderr(),
        "{}",
        recede_io::escaped(&without_credentials(&message.to_string()))
    );
}

/// Does some work whose messages have been given already, or will be.
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    let was_quiet = IS_QUIET.replace(true);
    let outcome = subscriber::with_default(subscriber::NoSubscriber::new(), work);
    IS_QUIET.set(was_quiet);
    outcome
}

/// Rows of cells as lines, with the first column to the left and the others to the right.
pub fn aligned(cells: &[Vec<String>]) -> String {
    let width = |column: usize| {
        cells
            .iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths = Vec::from_iter((0..cells[0].len()).map(width));
    let line = |row: &Vec<String>| {
        let others = row
            .iter()
            .zip(&widths)
            .skip(1)
            .map(|(cell, width)| format!("   {cell:>width$}"));
        format!("  {:1$}{2}\n", row[0], widths[0], String::from_iter(others))
    };
    cells.iter().map(line).collect()
}

/// What a user should hear of the events of a run.
pub fn events(counts: &EventCounts) -> impl Iterator<Item = String> {
    recede::auto::front::words::events(|name| counts.get(name)).map(|(line, _)| line)
}
