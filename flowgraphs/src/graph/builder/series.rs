//! Tables of several series, and the kind `auto`, which chooses a smoother for each.

use anyhow::Result;
use recede::auto::Survey;
use recede::auto::front::{LOOKED_AT, check_fit_rows, choose_on, step_of};
use recede::{Design, Model, Port, Record};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::chooser::{Chooser, for_each_series};
use super::models::{on, roles};
use super::{GraphBuilder, Stream};
use crate::graph::file::Place;
use crate::options::described::estimator_keys;
use crate::options::input::{Coverage, FirstRows};

pub const AUTO: &str = "auto";

const HIGHEST_ORDER: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct AutoKeys {
    fit_rows: Option<u32>,
    /// Each is found unless it is given.
    wrap: Option<Value>,
    held: Option<Value>,
    counter: Option<Value>,
}

impl GraphBuilder<'_> {
    /// The number of each row's series, in step with a stream, if its table is split.
    pub fn series(&mut self, stream: &Stream) -> Option<(String, Stream)> {
        let (node, numbers) = (stream.reader?, self.input(stream)?.series.as_ref()?.0);
        let labelled = Stream {
            port: Port::SERIES,
            labels: vec![Port::SERIES.into()],
            ..stream.clone()
        };
        let numbers = match stream.pacer {
            Some(node) => Stream {
                node,
                columns: None,
                ..labelled
            },
            None => Stream {
                node,
                columns: Some(vec![numbers]),
                delay: Some(0),
                ..labelled
            },
        };
        Some((Port::SERIES.into(), numbers))
    }

    pub(super) fn by_series(
        &mut self,
        stream: &Stream,
        shared: &Design,
        chooser: Option<Chooser>,
    ) -> Design {
        self.input(stream).map_or_else(
            || shared.clone(),
            |input| for_each_series(input, shared, chooser),
        )
    }

    /// What `recede estimate` does with no options, for one column.
    pub(super) fn auto(
        &mut self,
        place: &Place,
        names: [&str; 2],
        mut keys: Table,
        from: Option<Value>,
    ) -> Result<Vec<Stream>> {
        keys.remove("kind");
        let (file, AutoKeys { fit_rows, .. }) =
            (self.file, self.file.read(place, &keys.clone().into())?);
        check_fit_rows(fit_rows).map_err(|problem| file.error(&place.at("fit_rows"), problem))?;
        keys.remove("fit_rows");
        let (inputs, says_commands) = (self.given(place, from.clone())?, self.says_commands);
        keys.extend(
            on(&inputs, Port::MEASUREMENT_SD).map(|_| ("measurement_sd".into(), true.into())),
        );
        let given = file.settings(place, &keys.into())?;
        let roles = roles(&inputs, &Model::polynomial(0).build()?);
        let Some((roles, input)) =
            roles.zip(on(&inputs, Port::INPUT).and_then(|stream| self.input(stream)))
        else {
            return Err(file.error(place, "it takes one column, straight from a `read` block"));
        };
        let step = input.step(false).ok().flatten().unwrap_or(1.0);
        let choose = |record: Record<'_>, coverage| {
            file.locate(
                place,
                choose_on(record, coverage, step_of(record, step), &given),
            )
        };
        let (model, estimator, chooser) = if input.series.is_none() {
            let ahead = input.rows_to_fit(true, fit_rows, &roles)?;
            let choice = ahead.with_record(&roles, |record, _| choose(record, ahead.coverage))?;
            self.note(format!(
                "{}: chose {} on {}",
                names[1], choice.estimator, choice.model
            ));
            (choice.model, choice.estimator, None)
        } else {
            let ahead = (!input.is_live && fit_rows.is_none())
                .then(|| input.first_rows(true, LOOKED_AT))
                .transpose()?;
            let all = ahead
                .filter(|ahead| ahead.coverage == Coverage::Whole)
                .map(|ahead| ahead.first.by_series());
            let of_series = |rows: &FirstRows| {
                let mut survey = Survey::new(1);
                rows.with_record(&roles, |record| survey.push(record));
                let excerpt = survey.excerpt();
                choose(
                    excerpt.record(),
                    if excerpt.is_whole() {
                        Coverage::Whole
                    } else {
                        Coverage::Stretches
                    },
                )
            };
            let known = all
                .iter()
                .flatten()
                .map(of_series)
                .collect::<Result<Vec<_>>>()?;
            let order = known
                .iter()
                .map(|choice| choice.order)
                .max()
                .unwrap_or(HIGHEST_ORDER);
            if known.iter().any(|choice| !choice.habits.missing.is_empty()) {
                input.expect_sentinels(&roles[Port::INPUT]);
            }
            let chooser = Chooser::of_trends(
                (input, names[1]),
                (fit_rows, step, given.clone()),
                known,
                says_commands,
            );
            (
                format!("polynomial:order={order},Q=1,R=1"),
                format!("mvf:horizon={}", order + 1),
                chooser,
            )
        };
        let mut keys = estimator_keys(&estimator)?;
        keys.insert("model".into(), model.into());
        self.stage(place, names, keys, from, chooser)
    }
}
