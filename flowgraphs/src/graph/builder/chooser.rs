//! The design of each series of a table, from that series' own first rows.

use recede::auto::front::{choose_on, prepare_on, remarks, step_of, with_own_step};
use recede::auto::{Choice, Survey};
use recede::{BySeries, Design, Estimator, Model, Ports, Record, Settings};
use recede_io::{Address, SeriesNames};

use super::models::ModelKeys;
use crate::base::words::{self, printable, say};
use crate::graph::ends::Input;
use crate::graph::grid::Interpolators;
use crate::options::input::Coverage;

/// A sensor is slow, so a series of one is designed on so many rows, and may hold back so many.
const LIVE_ROWS: usize = 100;
const LIVE_PATIENCE: usize = 1000;
/// For so many series, what was chosen is said.
const TOLD: usize = 20;

type Choose = dyn Fn(usize, Record<'_>, Coverage) -> recede::Result<(Estimator, Model, Vec<String>)>
    + Send
    + Sync;

pub(super) struct Chooser {
    choose: Box<Choose>,
    rows: usize,
    /// What so many rows are of a series that has them.
    coverage: Coverage,
    channels: usize,
    label: String,
    names: SeriesNames,
    /// Where it leaves the interpolator of each series, if those are wanted.
    pub interpolators: Option<Interpolators>,
}

fn is_link(input: &Input) -> bool {
    input.options.path.to_str().is_some_and(Address::is_address)
}

impl Chooser {
    /// `None` if the input is one series.
    fn new(input: &Input, label: &str, first: Option<u32>, choose: Box<Choose>) -> Option<Self> {
        let rows = first.map_or(Survey::WHOLE, |rows| rows as usize);
        Some(Self {
            choose,
            rows: if is_link(input) {
                rows.min(LIVE_ROWS)
            } else {
                rows
            },
            coverage: if first.is_some() {
                Coverage::First
            } else {
                Coverage::Start
            },
            channels: 1,
            interpolators: None,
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
        let channels = model.channels();
        let (estimator, model, fitting) = (estimator.clone(), model.clone(), keys.fitting());
        let choose = move |_, record: Record<'_>, coverage: Coverage| {
            let model = with_own_step(&model, record)?;
            let prepared = prepare_on(record, coverage, &estimator, &model, fitting)?;
            let rows = record.measurements().len() / model.channels();
            let notes = remarks(&estimator, &prepared, &coverage.of(rows).to_string());
            Ok((prepared.estimator, prepared.model, notes))
        };
        Self::new(input, label, keys.fit_rows, Box::new(choose)).map(|chooser| Self {
            channels,
            ..chooser
        })
    }

    /// Each series gets its own trend, unless that is `known` by its number. It is said as options too if it `says_commands`.
    pub fn of_trends(
        (input, label): (&Input, &str),
        (first, step, given): (Option<u32>, f64, Settings),
        known: Vec<Choice>,
        says_commands: bool,
    ) -> Option<Self> {
        let choose = move |number: usize, record: Record<'_>, coverage| {
            let choose = || choose_on(record, coverage, step_of(record, step), &given);
            let choice = known.get(number).cloned().map_or_else(choose, Ok)?;
            let options = says_commands.then(|| {
                format!(
                    "--model {} --estimator {}",
                    choice.model,
                    words::quoted(&choice.estimator)
                )
            });
            Ok((
                choice.estimator.parse()?,
                choice.stepped_model()?,
                [words::choice(&choice)]
                    .into_iter()
                    .chain(options)
                    .collect(),
            ))
        };
        Self::new(input, label, first, Box::new(choose))
    }

    fn design(&self, number: usize, record: Record<'_>) -> Option<Design> {
        let name = format!(
            "{} of `{}`",
            self.label,
            printable(&self.names.get(number).unwrap_or_default(), 40)
        );
        let has_ended = record.measurements().len() < self.rows * self.channels;
        let chosen = (self.choose)(
            number,
            record,
            if has_ended {
                Coverage::Whole
            } else {
                self.coverage
            },
        );
        let designed = chosen.and_then(|(estimator, model, notes)| {
            if let Some(all) = &self.interpolators {
                all.set(number, estimator.interpolator(&model)?);
            }
            Ok((estimator.design(&model)?, notes))
        });
        match designed {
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
            // A smaller model's covariance would not be the start of a larger one's. Only its interpolator can read it.
            let outputs = stage.ports().outputs().iter().filter(|port| {
                port.name() != recede::Port::COVARIANCE || chooser.interpolators.is_some()
            });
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
