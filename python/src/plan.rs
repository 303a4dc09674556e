//! The estimator and the model of each lane, fitted or chosen on the rows that the command would use.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use recede::auto::front::{self, Coverage, LOOKED_AT, NONLINEAR_ROWS, words};
use recede::auto::{Fitting, Survey};
use recede::{Blueprint, Design, Estimator, Model, Port, Ports, Record};
use toml::Table;

use crate::input::Lane;

/// A lane's estimator, ready to run.
#[derive(Clone)]
pub struct Plan {
    pub estimator: Estimator,
    pub model: Option<Arc<Model>>,
    pub design: Design,
    pub ports: Arc<Ports>,
    /// What was fitted or chosen.
    pub notes: Vec<String>,
    /// Whether it leaves sentinels out.
    pub expects_sentinels: bool,
}

impl Plan {
    pub fn new(
        estimator: Estimator,
        model: Option<Arc<Model>>,
        mut notes: Vec<String>,
    ) -> Result<Self> {
        let design = model
            .as_ref()
            .map_or_else(|| estimator.design_alone(), |model| estimator.design(model))
            .with_context(|| estimator.to_string())?;
        notes.extend(design.notes());
        Ok(Self {
            expects_sentinels: keys_of(&estimator)?.contains_key("missing"),
            ports: Arc::new(design.stage::<f64>().ports().clone()),
            estimator,
            model,
            design,
            notes,
        })
    }
}

pub fn keys_of(estimator: &Estimator) -> Result<Table> {
    Ok(Table::try_from(
        estimator.to_string().parse::<recede::Settings>()?,
    )?)
}

/// For a record that lies on many machines, of which the data holds only some stretches: their numbers, and for
/// each group the measures of every stretch.
pub type Stretches = (Vec<u64>, Vec<Vec<[f64; 2]>>);

pub struct Planner {
    /// With no estimator, one is chosen.
    pub estimator: Option<Estimator>,
    pub model: Option<Arc<Model>>,
    /// For each group: the keys of its habits.
    pub habits: Vec<Table>,
    pub fitting: Fitting,
    pub fit_rows: Option<u32>,
    /// The usual time from one row to the next.
    pub step: f64,
    /// The rows of the whole table, of which the data may be a part.
    pub table_rows: usize,
    pub stretches: Option<Stretches>,
}

impl Planner {
    /// The plan of a group, if that takes nothing from its rows.
    pub fn shared(&self, lane: Lane<'_>) -> Result<Option<Plan>> {
        let Some(estimator) = self.estimator_of(lane)? else {
            return Ok(None);
        };
        match &self.model {
            None => Plan::new(estimator, None, Vec::new()).map(Some),
            Some(model) if estimator.needs_record(model, self.fitting) => Ok(None),
            Some(model) => {
                let prepared = estimator.prepare(model, None, self.fitting)?;
                let notes = front::remarks(&estimator, &prepared, "");
                Plan::new(prepared.estimator, Some(model.clone()), notes).map(Some)
            }
        }
    }

    /// The plan of a lane that needs its rows.
    pub fn own(&self, lane: Lane<'_>) -> Result<Plan> {
        let estimator = self.estimator_of(lane)?;
        self.with_sample(lane, |record, coverage, rows| {
            match estimator.as_ref().zip(self.model.as_ref()) {
                Some((estimator, model)) => {
                    let model = if lane.series_name().is_some() {
                        front::with_own_step(model, record)?
                    } else {
                        (**model).clone()
                    };
                    let prepared =
                        front::prepare_on(record, coverage, estimator, &model, self.fitting)?;
                    let notes =
                        front::remarks(estimator, &prepared, &coverage.of(rows).to_string());
                    Plan::new(prepared.estimator, Some(Arc::new(prepared.model)), notes)
                }
                None => {
                    let mut given = self.habits[lane.group].clone();
                    given.extend(
                        lane.data.groups[lane.group]
                            .contains_key(Port::MEASUREMENT_SD)
                            .then(|| ("measurement_sd".into(), true.into())),
                    );
                    let step = if lane.series_name().is_some() {
                        front::step_of(record, self.step)
                    } else {
                        self.step
                    };
                    let choice = front::choose_on(record, coverage, step, &given.try_into()?)?;
                    Plan::new(
                        choice.estimator.parse()?,
                        Some(Arc::new(choice.stepped_model()?)),
                        vec![words::choice(&choice)],
                    )
                }
            }
        })
    }

    /// The estimator that was given, with the keys of a group's habits and of its ports.
    pub fn estimator_of(&self, lane: Lane<'_>) -> Result<Option<Estimator>> {
        let Some(estimator) = &self.estimator else {
            return Ok(None);
        };
        let mut keys = keys_of(estimator)?;
        keys.extend(self.habits[lane.group].clone());
        for (port, key) in [
            (Port::MEASUREMENT_SD, "measurement_sd"),
            (Port::OBSERVATION, "varying"),
            (Port::TRANSITION, "varying"),
        ] {
            let has_key = || {
                Blueprint::kinds().into_iter().any(|kind| {
                    kind.name == estimator.kind() && kind.keys.iter().any(|own| own.name == key)
                })
            };
            if lane.data.groups[lane.group].contains_key(port) && has_key() {
                keys.entry(key).or_insert(true.into());
            }
        }
        Ok(Some(Estimator::from_settings(&keys.try_into()?)?))
    }

    /// Works on the rows that speak for a lane, and on their count.
    fn with_sample<T>(
        &self,
        lane: Lane<'_>,
        work: impl FnOnce(Record<'_>, Coverage, usize) -> T,
    ) -> T {
        let is_nonlinear = self.model.as_ref().is_some_and(|model| !model.is_linear());
        // The command sees only the start of each series before it runs, unless it looks at a short table for its columns.
        let is_streamed = lane.series_name().is_some()
            && (self.estimator.is_some() || self.table_rows >= LOOKED_AT);
        let first = match self.fit_rows {
            Some(rows) => Some((rows as usize, Coverage::First)),
            None if is_streamed => Some((Survey::WHOLE, Coverage::Start)),
            None => is_nonlinear.then_some((NONLINEAR_ROWS as usize, Coverage::First)),
        };
        if let Some((most, coverage)) = first {
            let rows = lane.rows().min(most);
            return lane.with_record(0..rows, |record| {
                work(
                    record,
                    if rows < most {
                        Coverage::Whole
                    } else {
                        coverage
                    },
                    rows,
                )
            });
        }
        let excerpt = survey(lane, Survey::WHOLE, self.stretches.as_ref()).excerpt();
        let is_whole =
            excerpt.is_whole() && (excerpt.rows() <= Survey::WHOLE || lane.series_name().is_some());
        work(
            excerpt.record(),
            if is_whole {
                Coverage::Whole
            } else {
                Coverage::Stretches
            },
            excerpt.rows(),
        )
    }
}

/// The rows of each stretch of a lane.
pub fn stretches(lane: Lane<'_>) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..lane.rows())
        .step_by(Survey::STRETCH)
        .map(move |first| first..lane.rows().min(first + Survey::STRETCH))
}

/// Keeps about so many `rows` of a lane, or of the longer record that it has `some` stretches of.
pub fn survey(lane: Lane<'_>, rows: usize, some: Option<&Stretches>) -> Survey {
    let (mut survey, mut own) = (
        Survey::new(lane.data.labels[lane.group].len()).keeping(rows),
        stretches(lane),
    );
    match some.and_then(|(numbers, measures)| Some((numbers, measures.get(lane.group)?))) {
        None => own.for_each(|rows| lane.with_record(rows, |record| survey.push(record))),
        Some((numbers, measures)) => {
            for (number, &measures) in (0..).zip(measures) {
                match numbers.contains(&number).then(|| own.next()).flatten() {
                    Some(rows) => lane.with_record(rows, |record| survey.push(record)),
                    None => survey.push_measures(measures),
                }
            }
        }
    }
    survey
}

/// Refuses columns that were given for a port which an estimator lacks, or has in another width.
pub fn check_ports(lane: Lane<'_>, ports: &Ports) -> Result<()> {
    for (&port, columns) in &lane.data.groups[lane.group] {
        match ports.input(port).map(Port::width) {
            Ok(width) => ensure!(
                width == columns.len(),
                "--{port} needs {width} columns, not {}",
                columns.len()
            ),
            Err(_) if port == Port::MEASUREMENT_SD => {
                bail!("--measurement-sd needs kalman, rts, mvf or fms, or a nonlinear estimator")
            }
            Err(_) => {
                bail!("--{port} needs kalman, rts, mvf, fms or a state-space adaptive filter")
            }
        }
    }
    Ok(())
}
