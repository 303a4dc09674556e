//! Looks for a sensor's habits in the columns of a run that does not undo them, and names the option that would.

use recede::auto::Survey;
use recede::auto::front::words::habit_advice;
use recede::auto::front::{WATCHED_ROWS, watched_habits};
use recede::{Chunk, Port, Ports, Real, Record, Stage};

use crate::base::words::say;

/// A live input is looked at after so many rows, and then after ten times as many, and so on.
const FIRST_LOOK: u64 = 200;

/// A column, and which of the `HABIT_KEYS` have been given for it or warned of.
#[derive(Clone)]
pub struct Watched {
    pub label: String,
    /// As an option takes it.
    pub spelled: String,
    pub is_settled: [bool; 4],
}

#[derive(Clone)]
pub struct HabitWatch {
    ports: Ports,
    columns: Vec<(Watched, Survey)>,
    samples: Vec<f64>,
    rows: u64,
    next_look: u64,
}

impl HabitWatch {
    pub fn new(columns: Vec<Watched>, is_live: bool) -> Self {
        Self {
            ports: Ports::new([Port::required(Port::INPUT, columns.len())], []),
            columns: columns
                .into_iter()
                .map(|column| (column, Survey::new(1).keeping(WATCHED_ROWS)))
                .collect(),
            samples: Vec::new(),
            rows: 0,
            next_look: if is_live { FIRST_LOOK } else { u64::MAX },
        }
    }

    fn look(&mut self) {
        for (
            Watched {
                label,
                spelled,
                is_settled,
            },
            survey,
        ) in &mut self.columns
        {
            let habits = watched_habits(survey.excerpt().record());
            let advice = habit_advice(&habits, spelled);
            for (advice, is_settled) in advice.into_iter().zip(is_settled) {
                if let Some(advice) = advice.filter(|_| !std::mem::replace(is_settled, true)) {
                    say(format_args!("warning: `{label}` {advice}"));
                }
            }
        }
    }
}

impl<T: Real> Stage<T> for HabitWatch {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> recede::Result<usize> {
        let (rows, frames, width) = (
            chunk.rows(&self.ports)?,
            chunk.input(Port::INPUT).unwrap_or_default(),
            self.columns.len(),
        );
        for (at, (_, survey)) in self.columns.iter_mut().enumerate() {
            self.samples.clear();
            self.samples
                .extend(frames.iter().skip(at).step_by(width).map(|y| y.to_f64()));
            survey.push(Record::new(&self.samples));
        }
        self.rows += rows as u64;
        if self.rows >= self.next_look {
            self.next_look = 10 * self.rows;
            self.look();
        }
        Ok(rows)
    }

    fn flush(&mut self, _: Chunk<'_, T>) -> recede::Result<usize> {
        self.look();
        Ok(0)
    }

    fn reset(&mut self) {}
}
