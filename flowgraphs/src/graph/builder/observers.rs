//! The blocks that only look at a stream: probes for tables and plots, and gauges for a live view.

use anyhow::Result;
use recede::Port;
use recede::metric::Difference;

use super::{GraphBuilder, Length, Stream};
use crate::graph::file::Place;
use crate::graph::habit_watch::{HabitWatch, Watched};
use crate::graph::plan::Work;
use crate::graph::probe::{Gauge, Sums, Tally};

impl GraphBuilder<'_> {
    /// One column of a stream.
    pub fn column(&mut self, stream: &Stream, column: usize) -> Result<Stream> {
        match stream.labels.len() {
            1 => Ok(stream.clone()),
            _ => self.select(&Place::default(), "column", stream.clone(), vec![column]),
        }
    }

    /// Adds a probe of one column, less any `truth`. Probes report in the order that they came.
    pub fn probe(
        &mut self,
        place: &Place,
        mut stream: Stream,
        [truth, sd]: [Option<Stream>; 2],
        tally: Tally,
    ) -> Result<()> {
        let given = [Some(&stream), truth.as_ref(), sd.as_ref()];
        if let Some(wide) = given
            .iter()
            .flatten()
            .find(|stream| stream.labels.len() != 1)
        {
            let problem = format!(
                "a series is one column; choose with [..] among {}",
                wide.labels.join(", ")
            );
            return Err(self.file.error(place, problem));
        }
        if let Some(truth) = truth {
            let inputs = vec![(Port::INPUT.into(), stream), (Port::TRUTH.into(), truth)];
            stream = self.add(
                place,
                "error",
                Work::Stage(Difference::new(1).design()?),
                inputs,
            )?;
        }
        self.reserve(
            place,
            (tally.spans.len() * size_of::<Sums>()) as u64 * self.top.runs.unwrap_or(1) as u64,
        )?;
        let series = tally.series.and_then(|_| self.series(&stream));
        let mut inputs = vec![(Port::INPUT.to_owned(), stream)];
        // Times are always `f64`, and the numbers of series may not be.
        if let Some((_, numbers)) = series.as_ref().filter(|_| inputs[0].1.port == Port::TIME) {
            inputs[0].0 = Port::TIME.into();
            inputs.insert(0, (Port::INPUT.into(), numbers.clone()));
        }
        let inputs = inputs
            .into_iter()
            .chain(sd.map(|sd| (Port::SD.into(), sd)))
            .chain(series);
        match self
            .add(
                place,
                "probe",
                Work::Probe(Box::new(tally)),
                inputs.collect(),
            )?
            .length
        {
            Length::Endless => Err(self
                .file
                .error(place, "this stream never ends; give its source a count")),
            _ => Ok(()),
        }
    }

    /// Adds a watch on the columns of a stream, which warns of habits that the run does not undo.
    pub fn watch_habits(&mut self, stream: Stream, columns: Vec<Watched>) -> Result<()> {
        let watch = Work::Watch(Box::new(HabitWatch::new(columns, self.plan.is_live)));
        self.add(
            &Place::default(),
            "habits",
            watch,
            vec![(Port::INPUT.into(), stream)],
        )
        .map(drop)
    }

    /// Adds a gauge, which can be read while the graph runs.
    pub fn gauge(&mut self, stream: &Stream) -> Result<Gauge> {
        let (gauge, inputs) = (
            Gauge::new(stream.labels.len()),
            vec![(Port::INPUT.into(), stream.clone())],
        );
        self.add(
            &Place::default(),
            "gauge",
            Work::Gauge(gauge.clone()),
            inputs,
        )?;
        Ok(gauge)
    }
}
