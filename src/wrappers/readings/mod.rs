//! The keys `missing`, `held`, `wrap` and `counter`: what a sensor does to its readings, undone in front of any estimator.
//!
//! The estimator sees a signal with no repeats, no turns and no resets. Its values are then put back
//! into the terms of the input, and its rates stay as they are.

mod angle;
mod channel;
mod stage;

use serde::Deserialize;
use toml::Value;

use crate::base::values::{flat, number};
use crate::stage::KindDesign;
use crate::{Design, Error, MAX_HORIZON, Model, Real, Record, Result, Stage};
pub(crate) use angle::wrapped;
use channel::{Channel, Habit};
use stage::ReadingsStage;

/// Each of the last three is one value for all channels, or a list with one for each.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub(crate) struct Readings {
    /// The numbers that stand for no reading.
    pub missing: Option<Value>,
    /// `true`, or the number of rows after which a repeated value counts again.
    pub held: Option<Value>,
    /// The period, or 0.
    pub wrap: Option<Value>,
    pub counter: Option<Value>,
}

impl Readings {
    pub const KEYS: [&str; 4] = ["missing", "held", "wrap", "counter"];

    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_held(&self) -> bool {
        self.held
            .as_ref()
            .is_some_and(|held| held.as_bool() != Some(false))
    }

    fn habits(&self, channels: usize) -> Result<Vec<Habit>> {
        let missing = match &self.missing {
            Some(list) => flat(list)
                .ok_or_else(|| Error::setting("missing", "must be a number, or a list of them"))?,
            None => Vec::new(),
        };
        let habit = |channel: usize| {
            let own = |key, value| of_channel(key, value, channel, channels);
            let held = match own("held", &self.held)? {
                None | Some(Value::Boolean(false) | Value::Integer(0)) => None,
                Some(Value::Boolean(true)) => Some(u64::MAX),
                Some(&Value::Integer(rows)) if (1..=MAX_HORIZON as i64).contains(&rows) => {
                    Some(rows as u64)
                }
                Some(other) => {
                    return Err(Error::setting(
                        "held",
                        format!(
                            "must be true, or a number of rows up to {MAX_HORIZON}, not {other}"
                        ),
                    ));
                }
            };
            let period = match own("wrap", &self.wrap)?.map(|period| (number(period), period)) {
                None | Some((Some(0.0), _)) => None,
                Some((Some(period), _)) if period.is_normal() && period > 0.0 => Some(period),
                Some((_, other)) => {
                    return Err(Error::setting(
                        "wrap",
                        format!("must be a period above 0, such as 360, not {other}"),
                    ));
                }
            };
            let is_counter = own("counter", &self.counter)?.map_or(Some(false), Value::as_bool);
            match is_counter {
                None => Err(Error::setting("counter", "must be true or false")),
                Some(true) if period.is_some() => Err(Error::setting(
                    "wrap and counter",
                    "cannot both hold for one channel",
                )),
                Some(is_counter) => Ok(Habit {
                    missing: missing.clone(),
                    held,
                    period,
                    is_counter,
                }),
            }
        };
        (0..channels).map(habit).collect()
    }

    /// The measurements that the estimator would see.
    pub fn undo(&self, record: Record<'_>, channels: usize) -> Result<Vec<f64>> {
        let (habits, mut samples) = (self.habits(channels)?, record.measurements.to_vec());
        if self.is_plain() {
            let missing = samples.iter_mut().filter(|sample| !sample.is_finite());
            missing.for_each(|sample| *sample = f64::NAN);
            return Ok(samples);
        }
        for (span, (at, habit)) in record
            .spans(channels)
            .flat_map(|span| std::iter::repeat(span).zip(habits.iter().enumerate()))
        {
            let mut channel = Channel::new(habit);
            for row in span {
                let sample = &mut samples[row * channels + at];
                *sample = channel
                    .read(*sample, record.times.map_or(row as f64, |times| times[row]))
                    .0;
            }
        }
        Ok(samples)
    }

    /// The states that wrap, or that start again.
    pub fn levels(&self, model: &Model) -> Result<Vec<Level>> {
        let habits = self.habits(model.channels())?.into_iter().enumerate();
        let level = |(channel, habit): (usize, Habit)| {
            let (state, weight) =
                level_of(model, channel).filter(|_| habit.is_counter || habit.period.is_some())?;
            Some(Level {
                state,
                weight,
                period: habit.period,
            })
        };
        Ok(habits.filter_map(level).collect())
    }

    pub fn around(&self, inner: Design, model: &Model) -> Result<Design> {
        let habits = self.habits(model.channels())?;
        let stage = inner.stage::<f64>();
        let has_states = stage
            .ports()
            .output(crate::Port::OUTPUT)
            .is_ok_and(|port| port.labels() == model.state_names());
        let levels = (0..habits.len())
            .map(|channel| level_of(model, channel).filter(|_| has_states))
            .collect();
        Ok(Design::new(ReadingsDesign {
            inner,
            habits,
            levels,
            states: model.states(),
        }))
    }
}

/// A state that is written in the terms of a channel, with its weight in `C`. With no period, that is a total.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    pub state: usize,
    pub weight: f64,
    pub period: Option<f64>,
}

fn of_channel<'a>(
    key: &str,
    value: &'a Option<Value>,
    channel: usize,
    channels: usize,
) -> Result<Option<&'a Value>> {
    match value {
        Some(Value::Array(list)) if list.len() != channels => Err(Error::setting(
            key,
            format!(
                "has {} entries, but the model has {channels} channel(s)",
                list.len()
            ),
        )),
        Some(Value::Array(list)) => Ok(list.get(channel)),
        one => Ok(one.as_ref()),
    }
}

/// The state that takes up an offset of a channel, with its weight in `C`. No other state depends on it.
fn level_of(model: &Model, channel: usize) -> Option<(usize, f64)> {
    let (a, c) = (model.transition(), model.observation());
    let diagonal = if model.is_continuous() { 0.0 } else { 1.0 };
    let is_level =
        |&j: &usize| (0..a.nrows()).all(|i| a[(i, j)] == if i == j { diagonal } else { 0.0 });
    let level = (0..a.ncols())
        .filter(|&j| c[(channel, j)] != 0.0 && model.is_linear())
        .find(is_level)?;
    Some((level, c[(channel, level)]))
}

#[derive(Clone, Debug)]
struct ReadingsDesign {
    inner: Design,
    habits: Vec<Habit>,
    levels: Vec<Option<(usize, f64)>>,
    states: usize,
}

impl KindDesign for ReadingsDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(ReadingsStage::new(self))
    }

    fn footprint(&self) -> u64 {
        self.inner.footprint()
    }

    fn notes(&self) -> Vec<String> {
        let is_adrift = |(habit, level): (&Habit, &Option<_>)| {
            (habit.period.is_some() || habit.is_counter) && level.is_none()
        };
        let adrift = self.habits.iter().zip(&self.levels).any(is_adrift);
        let note = "no state of this estimator is the level of the channel that wraps or starts again, so only its fitted values are in the input's range";
        self.inner
            .notes()
            .into_iter()
            .chain(adrift.then(|| note.into()))
            .collect()
    }
}
