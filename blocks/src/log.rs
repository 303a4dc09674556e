//! The log of a program that has set none of its own.

use std::fmt::Debug;
use std::io::{self, Write};

use futuresdr::runtime::Error as RuntimeError;
use futuresdr::tracing::field::Field;
use futuresdr::tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::Error;
use crate::context::report;

/// Sends warnings to standard error, unless the program has its own `tracing` subscriber.
///
/// A [`Runtime`](crate::Runtime) does this, and so does opening a table through this crate.
pub fn show_warnings() {
    let logger = tracing_subscriber::fmt()
        .with_max_level(Level::WARN)
        .without_time();
    let logger = logger
        .with_ansi(false)
        .with_target(false)
        .with_writer(|| Printable);
    let _unless_one_is_set = logger.finish().with(Causes).try_init();
}

/// Standard error, with no control character that could steer a terminal.
struct Printable;

impl Write for Printable {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(recede_io::escaped(&String::from_utf8_lossy(line)).as_bytes())?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// FutureSDR tells why a block failed only to the log. This hands that on to the block's graph.
struct Causes;

impl<S: Subscriber> Layer<S> for Causes {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        event.record(&mut |_: &Field, message: &dyn Debug| {
            if let Some((name, cause)) =
                format!("{message:?}").split_once(": Error in Block.run() RuntimeError(")
            {
                let cause = RuntimeError::RuntimeError(
                    cause.trim_end_matches(')').trim_matches('"').into(),
                );
                report(Error::Block {
                    name: name.into(),
                    cause: Box::new(cause.into()),
                });
            }
        });
    }
}
