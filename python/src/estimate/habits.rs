//! Looks for a sensor's habits in the columns of a run that does not undo them, and names the option that would.

use anyhow::Result;
use rayon::prelude::*;
use recede::auto::front::{WATCHED_COLUMNS, WATCHED_ROWS, watched_habits, words};
use recede::auto::{Habits, Survey};
use recede::{Port, Record};
use recede_io::{Table, front};

use crate::input::Lane;
use crate::messages::say;
use crate::plan::{Planner, keys_of};

/// A lane, the number of one of its channels, and what was found there.
pub type Found<'a> = (Lane<'a>, usize, Habits);

/// In each of the first measured columns, if a linear model was given for one series.
pub fn find<'a>(lanes: &[Lane<'a>], planner: &Planner) -> Vec<Found<'a>> {
    let is_linear = planner
        .model
        .as_ref()
        .is_some_and(|model| model.is_linear());
    let lanes = lanes
        .iter()
        .filter(|lane| is_linear && lane.series_name().is_none());
    let channels = lanes.flat_map(|&lane| {
        (0..lane.data.labels[lane.group].len()).map(move |channel| (lane, channel))
    });
    let look = |(lane, channel): (Lane<'a>, usize)| {
        let (mut survey, samples) = (
            Survey::new(1).keeping(WATCHED_ROWS),
            &lane.data.samples[&lane.data.groups[lane.group][Port::INPUT][channel]],
        );
        match lane.order() {
            Some(order) => survey.push(Record::new(&Vec::from_iter(
                order.iter().map(|&row| samples[row]),
            ))),
            None => survey.push(Record::new(samples)),
        }
        (lane, channel, watched_habits(survey.excerpt().record()))
    };
    Vec::from_iter(channels.take(WATCHED_COLUMNS))
        .into_par_iter()
        .map(look)
        .collect()
}

/// Warns of each habit whose option has not been given.
pub fn advise(found: &[Found<'_>], table: &Table, planner: &Planner) -> Result<()> {
    for (lane, channel, habits) in found {
        let (roles, label) = (
            &lane.data.groups[lane.group],
            &lane.data.labels[lane.group][*channel],
        );
        let mut keys = planner
            .estimator
            .as_ref()
            .map(keys_of)
            .transpose()?
            .unwrap_or_default();
        keys.extend(planner.habits[lane.group].clone());
        keys.extend(
            roles
                .contains_key(Port::MEASUREMENT_SD)
                .then(|| ("gate".into(), false.into())),
        );
        let advice =
            words::habit_advice(habits, &front::spelled(table, roles[Port::INPUT][*channel]));
        let open = words::HABIT_KEYS
            .into_iter()
            .zip(advice)
            .filter(|(key, _)| !keys.contains_key(*key));
        open.filter_map(|(_, advice)| advice)
            .for_each(|advice| say(format_args!("warning: `{label}` {advice}")));
    }
    Ok(())
}
