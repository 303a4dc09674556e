//! The design of each series of a table, from that series' own first rows.

use recede::auto::Choice;
use recede::{BySeries, Design, Estimator, Model, Ports, Record};
use recede_io::{Address, SeriesNames};

use super::models::{ModelKeys, remarks};
use crate::base::words::{printable, say};
use crate::graph::ends::Input;

/// A sensor is slow, so a series of one is designed on so many rows, and may hold back so many.
const LIVE_ROWS: usize = 100;
const LIVE_PATIENCE: usize = 1000;
/// For so many series, what was chosen is said.
const TOLD: usize = 20;

type Choose = dyn Fn(usize, Record<'_>) -> recede::Result<(Design, Vec<String>)> + Send + Sync;

pub(super) struct Chooser {
    choose: Box<Choose>,
    rows: usize,
    label: String,
    names: SeriesNames,
}

fn is_link(input: &Input) -> bool {
    input.options.path.to_str().is_some_and(Address::is_address)
}

/// The step of a series, which is the table's if it is that but for rounding.
pub(super) fn step_of(record: Record<'_>, usual: f64) -> f64 {
    record
        .usual_step()
        .filter(|step| (step / usual - 1.0).abs() > 1e-6)
        .unwrap_or(usual)
}

impl Chooser {
    /// `None` if the input is one series.
    fn new(input: &Input, label: &str, rows: u32, choose: Box<Choose>) -> Option<Self> {
        let rows = if is_link(input) {
            LIVE_ROWS.min(rows as usize)
        } else {
            rows as usize
        };
        Some(Self {
            choose,
            rows,
            label: label.into(),
            names: input.series.as_ref()?.1.clone(),
        })
    }

    /// Each series gets its own `Q`, `R` and lengths.
    pub fn of_fits(
        input: &Input,
        label: &str,
        estimator: &Estimator,
        model: &Model,
        keys: &ModelKeys,
    ) -> Option<Self> {
        let (estimator, model, fitting) = (estimator.clone(), model.clone(), keys.fitting());
        let choose = move |_, record: Record<'_>| {
            let model = match model.step().filter(|_| model.is_continuous()) {
                Some(usual) => model.to_builder().step(step_of(record, usual)).build()?,
                None => model.clone(),
            };
            let prepared = estimator.prepare(&model, Some(record), fitting)?;
            let rows = record.measurements().len() / model.channels();
            Ok((
                prepared.estimator.design(&prepared.model)?,
                remarks(&estimator, &prepared, rows),
            ))
        };
        Self::new(input, label, keys.rows(), Box::new(choose))
    }

    /// Each series gets its own trend, unless that is `known` by its number.
    pub fn of_trends(
        input: &Input,
        label: &str,
        rows: u32,
        step: f64,
        known: Vec<Choice>,
    ) -> Option<Self> {
        let choose = move |number: usize, record: Record<'_>| {
            let choice = known
                .get(number)
                .cloned()
                .map_or_else(|| Choice::of(record, step_of(record, step)), Ok)?;
            let chosen = choice.remark.clone().unwrap_or_else(|| {
                format!("--model {} --estimator {}", choice.model, choice.estimator)
            });
            Ok((choice.design()?, vec![chosen]))
        };
        Self::new(input, label, rows, Box::new(choose))
    }

    fn design(&self, number: usize, record: Record<'_>) -> Option<Design> {
        let name = format!(
            "{} of `{}`",
            self.label,
            printable(&self.names.get(number).unwrap_or_default(), 40)
        );
        match (self.choose)(number, record) {
            Ok((design, notes)) => {
                match number {
                    ..TOLD => notes
                        .iter()
                        .for_each(|note| say(format_args!("{name}: {note}"))),
                    TOLD => say(format_args!(
                        "{}: the series after the first {TOLD} are not listed",
                        self.label
                    )),
                    _ => {}
                }
                Some(design)
            }
            Err(error) => {
                say(format_args!(
                    "warning: {name}: its rows are NaN, since {error}"
                ));
                None
            }
        }
    }
}

/// An estimator for each series of an input: the `shared` one, or else one with its ports that is chosen.
pub(super) fn for_each_series(input: &Input, shared: &Design, chooser: Option<Chooser>) -> Design {
    let all = match chooser {
        Some(chooser) => {
            let stage = shared.stage::<f64>();
            // A smaller model's covariance would not be the start of a larger one's.
            let outputs = stage
                .ports()
                .outputs()
                .iter()
                .filter(|port| port.name() != recede::Port::COVARIANCE);
            let ports = Ports::new(stage.ports().inputs().iter().cloned(), outputs.cloned());
            BySeries::chosen(&ports, chooser.rows, move |number, record| {
                chooser.design(number, record)
            })
        }
        None => BySeries::new(shared),
    };
    if is_link(input) {
        all.patience(LIVE_PATIENCE)
    } else {
        all
    }
    .design()
}
