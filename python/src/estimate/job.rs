//! One call, from its data to its answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use rayon::prelude::*;
use recede::auto::Fitting;
use recede::auto::front::{WATCHED_COLUMNS, check_fit_rows};
use recede::{Estimator, Event, Port};
use recede_io::frame::{Frame, Values};
use recede_io::front::{self, Widths};

use super::run::{LastStage, Piece, Run, Spares};
use super::table::Layout;
use super::{Options, Picked, Report, habits};
use crate::grid::GridOptions;
use crate::input::{Data, Input, InputOptions, Lane};
use crate::messages::{event_lines, say};
use crate::model::Model;
use crate::plan::{Plan, Planner, check_ports};
use crate::worker::Caller;

/// For so many lanes, what was fitted or chosen is said.
const TOLD: usize = 20;

pub struct Job {
    pub input: Input,
    pub data: Arc<Data>,
    pub planner: Planner,
    pub grid: Option<GridOptions>,
}

impl Job {
    pub fn open(
        frame: Arc<Frame>,
        estimator: Option<Estimator>,
        given: &InputOptions,
        options: &Options,
    ) -> Result<Self> {
        check_fit_rows(options.fit_rows).map_err(anyhow::Error::msg)?;
        // No one model tells the horizon for matrices that vary.
        let usual = || {
            given.has_matrices().then_some("kalman").or(given
                .parts(false)
                .map(|parts| Estimator::default_for(&parts.parts[0], false)))
        };
        let estimator = estimator
            .map(Ok)
            .or_else(|| usual().map(str::parse))
            .transpose()?;
        let parts = given.parts(estimator.as_ref().is_some_and(Estimator::needs_step));
        let widths = match (&estimator, &parts) {
            (None, _) if options.fit == Some(false) => bail!("with --no-fit, a model is required"),
            (None, _) => Widths::ONE,
            (Some(estimator), Some(parts)) if estimator.needs_model() => Widths::of_parts(parts),
            (Some(estimator), Some(_)) => bail!("{} takes no model", estimator.kind()),
            (Some(estimator), None) if estimator.needs_model() => {
                bail!("a model is required, such as model=\"polynomial:order=1\"")
            }
            (Some(_), None) if given.has_habits() => {
                bail!("--wrap, --held and --counter need an estimator with a model")
            }
            (Some(estimator), None) => Widths::of(
                estimator
                    .design_alone()
                    .with_context(|| estimator.to_string())?
                    .stage::<f64>()
                    .ports(),
            )?,
        };
        let mut input = Input::open(frame.clone(), given, widths)?;
        if estimator.is_none()
            && let Err(error) = input.step()
        {
            say(format_args!(
                "warning: the rows are taken as one step apart, since {}",
                error.root_cause()
            ));
            input.rate = Some(1.0);
        }
        let model = match parts {
            Some(parts) => Some(Arc::new(input.model(parts)?)),
            None => {
                input.summarise(false);
                None
            }
        };
        let every = options
            .every
            .as_deref()
            .map(front::step)
            .transpose()
            .context("--every")?;
        if let (Some(every), None) = (&options.every, given.rate) {
            input.selection.mention_grid_unit(&input.table, every);
        }
        let has_grid = every.is_some() || options.forecast > 0;
        let found = if has_grid || estimator.is_none() {
            input.step()?
        } else {
            None
        };
        let step = found
            .or(model.as_ref().and_then(|model| model.step()))
            .unwrap_or(1.0);
        let grid = has_grid.then(|| {
            let (time, table) = (input.selection.time, &input.table);
            let is_dates = |time: usize| matches!(frame.columns[time].values, Values::Dates { .. });
            let pace = time.and_then(|time| table.pace(time).ok()?);
            GridOptions {
                every,
                forecast: options.forecast,
                step,
                spells_all: time.is_some_and(|time| {
                    !table.columns()[time].parts().is_empty()
                        || (table.holds_dates(time) && !is_dates(time))
                }),
                format: time
                    .and_then(|time| table.stamp_format(time))
                    .unwrap_or_default(),
                scale: input
                    .rate
                    .zip(pace)
                    .map_or(1.0, |(rate, pace)| rate * pace.step),
            }
        });
        let data = input.load(
            model
                .as_ref()
                .map_or(estimator.is_none(), |model| model.is_continuous()),
        )?;
        let planner = Planner {
            estimator,
            model,
            habits: std::mem::take(&mut input.habits),
            fitting: options.fit.map_or(Fitting::IfNeeded, |always| {
                if always {
                    Fitting::Always
                } else {
                    Fitting::Never
                }
            }),
            fit_rows: options.fit_rows,
            step,
            table_rows: options.table_rows.unwrap_or(data.rows),
            stretches: options.stretches.clone(),
        };
        Ok(Self {
            input,
            data: Arc::new(data),
            planner,
            grid,
        })
    }

    /// For each group: the plan of all its series, if there is one. Neighbours with the same keys share a design.
    pub fn shared_plans(&self, options: &Options) -> Result<Vec<Option<Plan>>> {
        let mut plans: Vec<Option<Plan>> = Vec::new();
        for group in 0..self.data.groups.len() {
            let (lane, given) = (
                Lane {
                    data: &self.data,
                    group,
                    series: 0,
                },
                |group: usize| options.plans.as_ref()?.get(group),
            );
            let keys = |group: usize| {
                (
                    &self.planner.habits[group],
                    given(group).map(|(estimator, model)| {
                        (estimator, model.as_ref().map(|model| &model.inner))
                    }),
                )
            };
            plans.push(match (plans.last(), given(group)) {
                (Some(last), _) if keys(group - 1) == keys(group) => last.clone(),
                (_, Some((estimator, model))) => Some(Plan::new(
                    estimator.parse()?,
                    model.as_ref().map(|model| model.inner.clone()),
                    Vec::new(),
                )?),
                (_, None) => {
                    let plan = self.planner.shared(lane)?;
                    plan.iter().flat_map(|plan| &plan.notes).for_each(say);
                    plan
                }
            });
        }
        Ok(plans)
    }

    /// The plan of each lane. A series that cannot be fitted has none, unless that leaves a group of a whole table with none.
    pub fn plans(&self, options: &Options, caller: &Caller) -> Result<Vec<Option<Plan>>> {
        let (shared, lanes, planner) = (
            self.shared_plans(options)?,
            self.data.lanes(),
            &self.planner,
        );
        let plan = |&lane: &Lane<'_>| {
            caller.check().and_then(|()| {
                shared[lane.group]
                    .clone()
                    .map_or_else(|| planner.own(lane), Ok)
            })
        };
        let (outcomes, mut plans): (Vec<_>, _) = (lanes.par_iter().map(plan).collect(), Vec::new());
        let may_fail = |group: &[Result<Plan>]| {
            self.data.series_names.is_some()
                && (options.table_rows.is_some() || group.iter().any(Result::is_ok))
        };
        let may_fail = Vec::from_iter(outcomes.chunks(self.data.series.len()).map(may_fail));
        for (number, (lane, outcome)) in lanes.into_iter().zip(outcomes).enumerate() {
            let plan = match outcome {
                Ok(plan) => plan,
                Err(error) if may_fail[lane.group] => {
                    say(format_args!(
                        "warning: {}: its rows are NaN, since {error:#}",
                        lane.label()
                    ));
                    plans.push(None);
                    continue;
                }
                Err(error) => return Err(error.context(lane.label())),
            };
            // An estimator that was chosen takes only the ports that suit it.
            planner
                .estimator
                .as_ref()
                .map(|_| check_ports(lane, &plan.ports))
                .transpose()?;
            match number {
                _ if shared[lane.group].is_some() => {}
                ..TOLD => plan
                    .notes
                    .iter()
                    .for_each(|note| say(format_args!("{}: {note}", lane.label()))),
                TOLD => say(format_args!(
                    "what was chosen after the first {TOLD} is only in `runs`"
                )),
                _ => {}
            }
            plans.push(Some(plan));
        }
        Ok(plans)
    }

    /// Sends the rows of every lane to the caller, and says what they met.
    pub fn run(
        &mut self,
        plans: &[Option<Plan>],
        layout: &Layout,
        options: &Options,
        spares: &Spares,
        caller: &Caller<Piece>,
    ) -> Result<Vec<Report>> {
        let (lanes, planner, grid) = (self.data.lanes(), &self.planner, self.grid.as_ref());
        let run = |last: &mut LastStage,
                   (number, (&lane, plan)): (usize, (&Lane<'_>, &Option<Plan>))| {
            let grid = grid.map(|grid| (grid, &layout.added[lane.series].0[..]));
            plan.as_ref().map_or(Ok(Vec::new()), |plan| {
                Run {
                    number,
                    lane,
                    plan,
                    options,
                    grid,
                    spares,
                    caller,
                }
                .run(last)
            })
        };
        let is_watched = options.plans.is_none() && options.stretches.is_none();
        let (events, found) = rayon::join(
            || {
                lanes
                    .par_iter()
                    .zip(plans)
                    .enumerate()
                    .map_init(LastStage::default, run)
                    .collect::<Vec<_>>()
            },
            || habits::find(if is_watched { &lanes } else { &[] }, planner),
        );
        let reports = report(&lanes, plans, events.into_iter().collect::<Result<_>>()?);
        habits::advise(&found, &self.input.table, planner)?;
        let groups = self
            .data
            .groups
            .iter()
            .zip(plans.chunks(self.data.series.len()));
        let unwarned =
            groups.filter(|(_, plans)| !plans.iter().flatten().any(|plan| plan.expects_sentinels));
        for &column in unwarned
            .flat_map(|(roles, _)| &roles[Port::INPUT])
            .take(WATCHED_COLUMNS)
        {
            front::watch_sentinels(&self.input.table, column, &self.data.samples[&column]);
        }
        if self.data.is_timed
            && plans
                .iter()
                .flatten()
                .any(|plan| plan.ports.input(Port::TIME).is_err())
        {
            // This only warns of uneven stamps.
            self.input.arrange(false)?;
        }
        Ok(reports)
    }

    pub fn picked(&self) -> Picked {
        let Input {
            table,
            selection,
            rate,
            ..
        } = &self.input;
        let parts = |time: usize| {
            Some(table.columns()[time].parts())
                .filter(|parts| !parts.is_empty())
                .unwrap_or(vec![time])
        };
        Picked {
            groups: selection.groups.clone(),
            sides: selection.sides.iter().cloned().collect(),
            time: selection.time.map(parts).unwrap_or_default(),
            keys: table
                .series()
                .map(|(keys, ..)| keys.into())
                .unwrap_or_default(),
            rate: *rate,
            is_in_order: self.data.series.iter().all(|series| series.rows.is_none()),
        }
    }
}

/// Says the warnings among the events of the first lanes, and the counts of the other events.
fn report(lanes: &[Lane<'_>], plans: &[Option<Plan>], events: Vec<Vec<Event>>) -> Vec<Report> {
    let (mut reports, mut counts) = (Vec::new(), BTreeMap::new());
    for (number, ((lane, plan), events)) in lanes.iter().zip(plans).zip(events).enumerate() {
        let (mut rows, mut warnings) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for Event {
            row,
            name,
            is_warning,
            ..
        } in events
        {
            if is_warning {
                warnings.entry(name).or_insert(lane.row(row as usize));
            } else {
                rows.entry(name).or_default().push(lane.row(row as usize));
            }
        }
        warnings
            .iter()
            .filter(|_| number < TOLD)
            .for_each(|(warning, row)| {
                say(format_args!(
                    "warning: {}, row {row}: {warning}",
                    lane.label()
                ))
            });
        rows.iter().for_each(|(&name, rows)| {
            *counts.entry(name.to_owned()).or_insert(0) += rows.len() as u64
        });
        reports.extend(plan.as_ref().map(|plan| Report {
            group: lane.group,
            series: lane.series_name().cloned(),
            estimator: plan.estimator.to_string(),
            model: plan.model.clone().map(Model::from),
            events: rows,
        }));
    }
    event_lines(counts).iter().for_each(say);
    reports
}
