//! Tables of several series, and the kind `auto`, which chooses a smoother for each.

use anyhow::Result;
use recede::auto::Choice;
use recede::{Design, Port};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::chooser::{Chooser, for_each_series, step_of};
use super::models::{FIT_ROWS, MOST_FIT_ROWS};
use super::{GraphBuilder, Stream};
use crate::graph::file::Place;
use crate::options::described::estimator_keys;

pub const AUTO: &str = "auto";

/// A table of up to so many rows is looked at whole, so that its columns are only those that a series has.
const LOOKED_AT: usize = 200_000;
const HIGHEST_ORDER: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct AutoKeys {
    fit_rows: Option<u32>,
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
        let (file, keys): (_, AutoKeys) = (self.file, self.file.read(place, &keys.into())?);
        let rows = keys.fit_rows.unwrap_or(FIT_ROWS).clamp(1, MOST_FIT_ROWS);
        let stream = from
            .as_ref()
            .map(|from| self.stream(&place.at("from"), from))
            .transpose()?;
        let columns = stream
            .as_ref()
            .and_then(|stream| stream.columns.clone())
            .filter(|columns| columns.len() == 1);
        let Some((columns, input)) = columns.zip(stream.and_then(|stream| self.input(&stream)))
        else {
            return Err(file.error(place, "it takes one column, straight from a `read` block"));
        };
        let step = input.step(false).ok().flatten().unwrap_or(1.0);
        let choose = |record: recede::Record<'_>| {
            file.locate(place, Choice::of(record, step_of(record, step)))
        };
        let (model, estimator, chooser) = if input.series.is_none() {
            let choice = input.first_rows(true, rows as usize)?.with_record(
                &columns,
                &[],
                usize::MAX,
                choose,
            )?;
            self.note(format!(
                "{}: chose {} on {}",
                names[1], choice.estimator, choice.model
            ));
            (choice.model, choice.estimator, None)
        } else {
            let first = (!input.is_live)
                .then(|| input.first_rows(true, LOOKED_AT))
                .transpose()?;
            let all = first
                .filter(|first| first.count() < LOOKED_AT)
                .map(|first| first.by_series())
                .unwrap_or_default();
            let known = all
                .iter()
                .map(|own| own.with_record(&columns, &[], rows as usize, choose))
                .collect::<Result<Vec<_>>>()?;
            let order = known
                .iter()
                .map(|choice| choice.order)
                .max()
                .unwrap_or(HIGHEST_ORDER);
            let chooser = Chooser::of_trends(input, names[1], rows, step, known);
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
