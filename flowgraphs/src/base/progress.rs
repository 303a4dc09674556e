//! Shows how far a long design or fit has come, and lets a signal end it.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use indicatif::{HumanDuration, ProgressBar};
use recede::{Progress, Task};

use crate::base::interrupt;
use crate::base::words::say;

const GLANCE: Duration = Duration::from_millis(100);
/// A shorter task is not shown, and is finished in spite of a signal.
const BRIEF: Duration = Duration::from_secs(2);

/// Does the work, and shows its long tasks on standard error.
pub fn shown<T>(work: impl FnOnce() -> T) -> T {
    let (progress, (working, finished)) = (&Progress::default(), channel::<()>());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut display = None;
            while finished.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
                match progress.task().filter(|task| task.start.elapsed() > BRIEF) {
                    Some(task) => display.get_or_insert_with(Display::new).show(task),
                    None => display = None,
                }
            }
        });
        let _until_the_end = working;
        progress.track(work)
    })
}

/// A spinner on a terminal. Elsewhere it is a line each time that the wait has doubled.
struct Display {
    spinner: ProgressBar,
    next_line: Duration,
}

impl Display {
    fn new() -> Self {
        Self {
            spinner: ProgressBar::new_spinner(),
            next_line: BRIEF,
        }
    }

    fn show(&mut self, task: Task) {
        if interrupt::has_come() {
            self.spinner.finish_and_clear();
            say(format_args!("error: interrupted while {}", task.name));
            // No output is opened before the designs are done, so nothing is left half written.
            std::process::exit(1);
        }
        let elapsed = task.start.elapsed();
        let left = task.share.and_then(|share| {
            Duration::try_from_secs_f64(elapsed.as_secs_f64() * (1.0 / share - 1.0)).ok()
        });
        let line = match task.share.zip(left) {
            Some((share, left)) => format!(
                "{}: {:.0}% done, about {} to go",
                task.name,
                100.0 * share,
                HumanDuration(left)
            ),
            None => format!("{}: {} so far", task.name, HumanDuration(elapsed)),
        };
        if !self.spinner.is_hidden() {
            self.spinner.set_message(line);
            self.spinner.tick();
        } else if elapsed > self.next_line {
            self.next_line = 2 * elapsed;
            say(line);
        }
    }
}
