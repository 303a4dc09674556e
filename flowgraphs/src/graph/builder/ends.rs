//! The kinds that are not one stage of the library: `read`, `write` and `carrier`.

use std::collections::BTreeMap;

use anyhow::Result;
use futuresdr::runtime::Flowgraph;
use recede::Port;
use recede_io::Signal;
use toml::{Table, Value};

use super::{GraphBuilder, Length, Stream, Written};
use crate::CarrierTracker;
use crate::graph::ends::{Input, ReadKeys, WriteKeys};
use crate::graph::file::Place;
use crate::graph::plan::Work;
use crate::graph::wiring::add_tracker;
use crate::options::described::Precision;
use crate::options::output::signal;

/// Turns a number, such as that of a column, into text.
fn spell(word: &mut Value) {
    if word.is_integer() || word.is_float() {
        *word = word.to_string().into();
    }
}

impl GraphBuilder<'_> {
    pub(super) fn read(
        &mut self,
        place: &Place,
        name: &str,
        mut keys: Table,
        from: Option<Value>,
    ) -> Result<Vec<Stream>> {
        keys.remove("kind");
        keys.extend(from.map(|from| ("from".into(), from)));
        // As on the command line, a list may be one word: `a,b`, or the number of a column.
        for key in ["columns", "by", "missing"] {
            match keys.get_mut(key) {
                Some(Value::Array(list)) => list.iter_mut().for_each(spell),
                Some(one) => {
                    spell(one);
                    *one = vec![one.clone()].into();
                }
                None => {}
            }
        }
        if let Some(Value::Array(parts)) = keys.get_mut("time") {
            parts.iter_mut().for_each(spell);
            keys["time"] = Vec::from_iter(parts.iter().filter_map(Value::as_str))
                .join(",")
                .into();
        }
        let mut keys: ReadKeys = self.file.read(place, &keys.into())?;
        keys.path = self.file.path(&keys.path);
        let input = Input::open(keys).map_err(|error| self.file.error(place, error))?;
        Ok(vec![self.add_input(name, name, input)?])
    }

    /// Adds a `read` block whose table is open. `label` is what messages call it.
    pub fn add_input(&mut self, name: &str, label: &str, input: Input) -> Result<Stream> {
        let (labels, columns) = (input.labels.clone(), Some(input.selection.columns()));
        self.plan.is_live |= input.is_live;
        let output = self.add(
            &Place::of_block(name),
            name,
            Work::Read(Box::new(input)),
            Vec::new(),
        )?;
        self.plan.nodes[output.node].label = label.into();
        let output = Stream {
            labels,
            columns,
            length: Length::Table(output.node),
            reader: Some(output.node),
            ..output
        };
        self.done.insert(name.into(), vec![output.clone()]);
        Ok(output)
    }

    pub(super) fn write(
        &mut self,
        place: &Place,
        name: &str,
        mut keys: Table,
        from: Option<Value>,
    ) -> Result<Vec<Stream>> {
        keys.remove("kind");
        let mut keys: WriteKeys = self.file.read(place, &keys.into())?;
        keys.path = self.file.path(&keys.path);
        let references = match from {
            Some(Value::Array(list)) if !list.is_empty() => list,
            Some(Value::Array(_)) | None => {
                return Err(self.file.error(place, "its input is loose: give it `from`"));
            }
            Some(one) => vec![one],
        };
        self.add_output(name, keys, &references)
            .map(|()| Vec::new())
    }

    /// Adds a `write` block of the streams that these texts name.
    pub fn add_output(&mut self, name: &str, keys: WriteKeys, references: &[Value]) -> Result<()> {
        let place = &Place::of_block(name);
        let streams = references
            .iter()
            .map(|from| self.stream(&place.at("from"), from))
            .collect::<Result<Vec<_>>>()?;
        let labels = || streams.iter().flat_map(|stream| &stream.labels);
        let mut uses = BTreeMap::<&String, usize>::new();
        labels().for_each(|label| *uses.entry(label).or_default() += 1);
        let mut header: Vec<Vec<String>> = Vec::new();
        for (from, stream) in references.iter().zip(&streams) {
            let from = from
                .as_str()
                .and_then(|text| text.split('[').next())
                .unwrap_or_default();
            let column = |label: &String| match uses[label] {
                1 => label.clone(),
                _ => format!("{from}.{label}"),
            };
            header.push(stream.labels.iter().map(column).collect());
            // A tracker's own time is the axis, and no line.
            let drawn = stream
                .labels
                .iter()
                .filter(|label| stream.decimator.is_none() || *label != "time");
            self.written.extend(drawn.map(|label| Written {
                heading: column(label),
                from: format!("{from}[{label}]"),
                step: stream.step.filter(|_| stream.reader.is_none()),
            }));
        }
        if ![0, labels().count()].contains(&keys.names.len()) {
            let problem = format!(
                "names must have one for each of the {} columns",
                labels().count()
            );
            return Err(self.file.error(&place.at("names"), problem));
        }
        (header.iter_mut().flatten().zip(&keys.names))
            .for_each(|(heading, name)| heading.clone_from(name));
        let grid = keys
            .has_grid()
            .then(|| self.grid(place, &keys, &streams))
            .transpose()?;
        let (grid, inputs) = grid.map(|(plan, inputs)| (Box::new(plan), inputs)).unzip();
        let mut signal = self.signal(place, &keys, &header.concat(), &streams[0])?;
        signal.rate = keys.rate.or(keys.every.map(f64::recip)).or(signal.rate);
        let work = Work::Write {
            signal,
            format: keys
                .format(labels().count())
                .map_err(|error| self.file.error(place, error))?,
            keys: Box::new(keys),
            header,
            has_queues: grid.is_some() || streams.iter().any(|stream| stream.pacer.is_some()),
            grid,
            reader: streams.iter().find_map(|stream| stream.reader),
        };
        let plain = streams
            .into_iter()
            .enumerate()
            .map(|(index, stream)| (format!("inputs[{index}]"), stream));
        self.add(place, name, work, inputs.unwrap_or_else(|| plain.collect()))
            .map(drop)
    }

    pub(super) fn carrier(
        &mut self,
        place: &Place,
        name: &str,
        mut keys: Table,
        from: Option<Value>,
    ) -> Result<Vec<Stream>> {
        keys.remove("kind");
        let (file, tracker) = (
            self.file,
            self.file.read::<CarrierTracker>(place, &keys.into())?,
        );
        let from = from.ok_or_else(|| file.error(place, "its input is loose: give it `from`"))?;
        if self.top.precision == Precision::F32 {
            return Err(file.error(place, "its rows need precision = \"f64\""));
        }
        let input = self.stream(&place.at("from"), &from)?;
        if input.labels.len() > 2 {
            let problem = format!(
                "it takes one column, or I and Q; choose with [..] among {}",
                input.labels.join(", ")
            );
            return Err(file.error(&place.at("from"), problem));
        }
        let step = self.stamped_step(place, &input, true)?.or(input.step);
        let rate = step
            .ok_or_else(|| {
                file.error(
                    place,
                    "its input has no sample rate; give the `read` block a rate",
                )
            })?
            .recip();
        let is_complex = input.labels.len() == 2;
        let (_, chain) = add_tracker(&mut Flowgraph::new(), &tracker, rate, is_complex)
            .map_err(|error| file.error(place, error))?;
        if let [i, q] = &input.labels[..]
            && !signal(&input.labels, Signal::default()).is_complex
        {
            self.note(format!("{name}: `{i}` and `{q}` are taken as I and Q; [1] after `from` takes one real column"));
        }
        // It counts rows, so stamps that are uneven are worth a warning.
        self.times(Some(&input), false);
        let output = self.add(
            place,
            name,
            Work::Carrier {
                tracker,
                rate,
                is_complex,
            },
            vec![(Port::INPUT.into(), input)],
        )?;
        Ok(vec![Stream {
            labels: CarrierTracker::COLUMNS.map(String::from).into(),
            delay: Some(0),
            length: if output.length == Length::Endless {
                Length::Endless
            } else {
                Length::Table(output.node)
            },
            step: Some(chain.rate.recip()),
            reader: None,
            decimator: Some(output.node),
            ..output
        }])
    }

    /// The step that the table behind a stream gives.
    pub(super) fn stamped_step(
        &mut self,
        place: &Place,
        stream: &Stream,
        is_needed: bool,
    ) -> Result<Option<f64>> {
        let step = self
            .input(stream)
            .map(|input| input.step(is_needed))
            .transpose();
        Ok(step
            .map_err(|error| self.file.fail(place, error))?
            .flatten())
    }

    /// What a recording should say of its rows.
    fn signal(
        &mut self,
        place: &Place,
        keys: &WriteKeys,
        names: &[String],
        first: &Stream,
    ) -> Result<Signal> {
        if keys
            .rate
            .is_some_and(|rate| !(rate.is_normal() && rate > 0.0))
        {
            return Err(self.file.error(&place.at("rate"), "rate must be above 0"));
        }
        let is_needed = keys.rate.is_none() && keys.needs_rate();
        if is_needed {
            // Without a step, it is the output that refuses.
            let _unless_unreadable = self.stamped_step(place, first, true);
        }
        let (mut origin, is_uneven) = self
            .input(first)
            .map(|input| input.signal(keys.start.unwrap_or(0)))
            .unwrap_or_default();
        let rate = origin
            .rate
            .or(first.step.map(f64::recip))
            .filter(|_| is_needed || !is_uneven);
        if is_uneven && is_needed {
            self.note(format!("warning: {}: WAV holds one rate, so the uneven rows are written as if they were even", keys.path.display()));
        }
        origin.rate = keys.rate.or(rate);

        Ok(signal(names, origin))
    }
}
