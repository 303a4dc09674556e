//! One block of a graph file: its keys, its model and its design.

use anyhow::Result;
use recede::auto::front::grid::interpolator;
use recede::{Bank, Blueprint, Design, Estimator, Inherited, KindInfo, Model, Port};
use serde::Deserialize;
use toml::{Table, Value};

use super::chooser::Chooser;
use super::models::{ModelKeys, on};
use super::ports::{connect, labels};
use super::{Given, GraphBuilder, Length, Stream};
use crate::graph::file::Place;
use crate::graph::grid::Interpolators;
use crate::graph::plan::{Work, design};
use crate::options::described::Precision;

const BANK_KEYS: [&str; 2] = ["bank", "threads"];

/// The keys that run many channels through one estimator.
#[derive(Deserialize)]
struct BankKeys {
    bank: Option<usize>,
    threads: Option<usize>,
}

impl BankKeys {
    fn around(&self, design: Design) -> recede::Result<Design> {
        match (self.bank, self.threads) {
            (None, None) => Ok(design),
            (channels, threads) => Bank::new(&design, channels.unwrap_or(1))
                .threads(threads.unwrap_or(1))
                .design(),
        }
    }
}

/// The last design that took nothing from its input, which the next block shares if it is the same.
pub(super) struct LastDesign {
    keys: Table,
    model: Option<Model>,
    design: Design,
}

impl GraphBuilder<'_> {
    pub(super) fn stage(
        &mut self,
        place: &Place,
        [name, label]: [&str; 2],
        mut keys: Table,
        from: Option<Value>,
        mut chooser: Option<Chooser>,
    ) -> Result<Vec<Stream>> {
        let (file, kind, is_whole) = (
            self.file,
            self.kind(place, &keys)?,
            from.as_ref()
                .and_then(Value::as_str)
                .is_some_and(|from| !from.contains('[')),
        );
        let mut given = self.given(place, from)?;
        if let Some(model) = keys.get("model").filter(|_| is_whole && kind.is_estimator) {
            self.pick_by_name(place, model, &mut given)?;
        }
        let main = given
            .iter()
            .find(|(port, ..)| port.as_deref().is_none_or(|port| port == Port::INPUT));
        let main = main.map(|(_, stream, _)| stream);
        self.inherit(place, &kind, main, &mut keys)?;
        // A port that is given is asked for.
        for (port, key) in [
            (Port::MEASUREMENT_SD, "measurement_sd"),
            (Port::OBSERVATION, "varying"),
            (Port::TRANSITION, "varying"),
        ] {
            if on(&given, port).is_some() && kind.keys.iter().any(|own| own.name == key) {
                keys.entry(key).or_insert(true.into());
            }
        }
        if let Some((main, columns)) = main
            .zip(main.and_then(|main| main.columns.as_ref()))
            .filter(|_| keys.contains_key("missing"))
        {
            self.input(main)
                .into_iter()
                .for_each(|input| input.expect_sentinels(columns));
        }
        let (model, mut bank) = (keys.remove("model"), take(&mut keys, &BANK_KEYS));
        if kind.needs_model && model.is_none() {
            return Err(file.error(place, "model is required"));
        }
        let (design, model) = self.design(
            place,
            label,
            (&kind, &mut keys, model),
            (main, &given),
            &mut chooser,
        )?;
        let interpolator = self
            .last_interpolator
            .clone()
            .filter(|_| kind.is_estimator && kind.needs_model && bank.is_empty());
        let mut interpolators = interpolator.map(|outcome| outcome.map(Interpolators::new));
        if let Some((chooser, Ok(interpolators))) = chooser.as_mut().zip(interpolators.as_mut()) {
            interpolators.shared = None;
            chooser.interpolators = Some(interpolators.clone());
        }
        if let Some((main, model)) = main.zip(model.as_ref())
            && bank.get("bank") == Some(&"auto".into())
        {
            match main.labels.len() / model.channels() {
                0 | 1 => bank.remove("bank"),
                count => bank.insert("bank".into(), (count as i64).into()),
            };
        }
        let design = file.locate(
            place,
            file.read::<BankKeys>(place, &bank.into())?.around(design),
        )?;
        let stage = design.stage::<f32>();
        let mut inputs = connect(file, place, stage.ports().inputs(), &given)?;
        let series = main
            .filter(|_| kind.is_estimator)
            .and_then(|main| self.series(main));
        let design = match &series {
            Some((_, numbers)) => self.by_series(numbers, &design, chooser),
            None => design,
        };
        self.reserve(place, design.footprint())?;
        let stage = series.as_ref().map_or(stage, |_| design.stage());
        let is_paced = series.is_some() && stage.delay().is_none();
        inputs.extend(series);
        if !inputs.iter().any(|(port, _)| port == Port::TIME) {
            let can_follow = stage.ports().input(Port::TIME).is_ok();
            inputs.extend(self.times(
                main.filter(|_| kind.needs_model && kind.is_estimator),
                can_follow,
            ));
        } else if self.top.precision == Precision::F32 {
            return Err(file.error(
                &place.at("from").at(Port::TIME),
                "times from a block need precision = \"f64\"",
            ));
        }
        let own = inputs
            .is_empty()
            .then(|| design.count().map_or(Length::Endless, Length::Rows));
        self.plan.is_live |= own == Some(Length::Endless);
        let step = model
            .as_ref()
            .and_then(Model::step)
            .or(keys.get("dt").and_then(number));
        let is_varying = on(&given, Port::OBSERVATION).is_some();
        let measured = model
            .as_ref()
            .filter(|_| !is_varying)
            .map(measured_states)
            .unwrap_or_default();
        let work = match kind.inherits.contains(&Inherited::Seed) {
            true => {
                let seed = keys.get("seed").and_then(Value::as_integer);
                let seed = seed.map_or_else(|| seed_of(name, self.top.seed), |seed| seed as u64);
                Work::Seeded {
                    keys,
                    model: model.map(Box::new),
                    seed,
                }
            }
            false => Work::Stage(design),
        };
        let base = self.add(place, name, work, inputs)?;
        self.plan.nodes[base.node].label = label.into();
        self.measured_states.insert(base.node, measured);
        self.interpolators
            .extend(interpolators.map(|interpolators| (base.node, interpolators)));
        let output = |port: &Port| Stream {
            port: port.name(),
            labels: labels(port, main),
            has_input_labels: port.labels().is_empty(),
            delay: base
                .delay
                .zip(stage.delay())
                .map(|(before, own)| before + own),
            length: own.unwrap_or(base.length),
            step: step.or(base.step),
            pacer: is_paced
                .then_some(base.node)
                .or(base.pacer)
                .filter(|_| is_paced || stage.delay().is_some()),
            ..base.clone()
        };
        Ok(stage.ports().outputs().iter().map(output).collect())
    }

    /// The design of the stage that gives a stream.
    pub fn design_of(&self, stream: &Stream) -> Option<&Design> {
        match &self.plan.nodes[stream.node].work {
            Work::Stage(design) => Some(design),
            _ => None,
        }
    }

    pub(super) fn given(&mut self, place: &Place, from: Option<Value>) -> Result<Vec<Given>> {
        let wired = match from {
            Some(Value::Table(ports)) => ports
                .into_iter()
                .map(|(port, from)| (Some(port), from))
                .collect(),
            other => Vec::from_iter(other.map(|from| (None, from))),
        };
        let mut given = Vec::new();
        for (port, from) in wired {
            let at = port
                .iter()
                .fold(place.at("from"), |from, port| from.at(port));
            given.push((port, self.stream(&at, &from)?, at));
        }
        Ok(given)
    }

    /// Fills in the keys that a kind takes from the graph. Its seed waits for each run.
    fn inherit(
        &mut self,
        place: &Place,
        kind: &KindInfo,
        main: Option<&Stream>,
        keys: &mut Table,
    ) -> Result<()> {
        for inherited in kind.inherits {
            let (key, value) = match (inherited, main) {
                (Inherited::Width, Some(main)) => {
                    ("width", Some(Value::from(main.labels.len() as i64)))
                }
                (Inherited::Rate, Some(main)) if !keys.contains_key("rate") => {
                    let step = self.stamped_step(place, main, true)?.or(main.step);
                    ("rate", step.map(|step| step.recip().into()))
                }
                (Inherited::Count, _) => {
                    ("count", self.top.count.map(|count| (count as i64).into()))
                }
                _ => continue,
            };
            if let Some(value) = value {
                keys.entry(key).or_insert(value);
            }
        }
        Ok(())
    }

    /// Designs a block, and returns its model too. It leaves the kind's own keys, and a `chooser` if
    /// each series needs a fit of its own.
    fn design(
        &mut self,
        place: &Place,
        label: &str,
        (kind, keys, model): (&KindInfo, &mut Table, Option<Value>),
        (main, given): (Option<&Stream>, &[Given]),
        chooser: &mut Option<Chooser>,
    ) -> Result<(Design, Option<Model>)> {
        let (file, whole) = (self.file, keys.clone());
        let model_keys: ModelKeys = file.read(place, &take(keys, &ModelKeys::NAMES).into())?;
        let settings = file.settings(place, &keys.clone().into())?;
        let estimator = file.locate(
            place,
            kind.is_estimator
                .then(|| Estimator::from_settings(&settings))
                .transpose(),
        )?;
        let is_timed = estimator.as_ref().is_some_and(Estimator::needs_step);
        let model = model
            .map(|value| self.stepped(place, &value, &model_keys, is_timed, main))
            .transpose()?;
        if let Some(last) = self
            .last_design
            .as_ref()
            .filter(|last| last.keys == whole && last.model == model)
        {
            return Ok((last.design.clone(), model));
        }
        let (design, is_shared) = match (&estimator, &model) {
            (Some(estimator), Some(model)) => {
                let prepared =
                    self.prepare(place, label, (estimator, model, &model_keys), given)?;
                let is_shared = !estimator.needs_record(model, model_keys.fitting());
                if let Some(input) = main
                    .and_then(|main| self.input(main))
                    .filter(|_| !is_shared)
                {
                    *chooser = Chooser::of_fits(input, label, estimator, model, &model_keys);
                }
                let design = prepared.estimator.design(&prepared.model);
                self.last_interpolator = design
                    .as_ref()
                    .ok()
                    .filter(|_| self.has_grid)
                    .map(|design| interpolator(&prepared.estimator, &prepared.model, design));
                (design, is_shared)
            }
            (_, model) => (
                Blueprint::from_settings(&settings).and_then(|kind| design(&kind, model.as_ref())),
                true,
            ),
        };
        let design = file.locate(place, design)?;
        // A command's estimators share such a design, so its notes are of no one column.
        let place = if is_shared && file.is_implicit {
            String::new()
        } else {
            format!("{label}: ")
        };
        design
            .notes()
            .iter()
            .for_each(|note| self.note(format!("{place}{note}")));
        self.last_design = is_shared.then(|| LastDesign {
            keys: whole,
            model: model.clone(),
            design: design.clone(),
        });
        Ok((design, model))
    }

    /// The time of each row of an estimator's input, if that is a table with stamps to follow.
    pub fn times(&mut self, input: Option<&Stream>, can_follow: bool) -> Option<(String, Stream)> {
        let (input, node) = (input?, input?.reader?);
        let times = Stream {
            node,
            port: Port::TIME,
            labels: vec![Port::TIME.into()],
            delay: Some(0),
            columns: None,
            ..input.clone()
        };
        self.input(input)?
            .feeds(can_follow)
            .then(|| (Port::TIME.into(), times))
    }

    /// The kind of a block, all of whose keys are known.
    fn kind(&self, place: &Place, keys: &Table) -> Result<KindInfo> {
        let Some(name) = keys.get("kind").and_then(Value::as_str) else {
            return Err(self
                .file
                .error(place, "kind is required; `recede blocks` lists the kinds"));
        };
        let names: Vec<&str> = self
            .kinds
            .iter()
            .map(|kind| kind.name)
            .chain(["read", "write", "carrier", "auto"])
            .collect();
        let kind = self.kinds.iter().find(|kind| kind.name == name).cloned();
        let kind = self.file.locate(
            place,
            kind.ok_or_else(|| recede::Error::unknown("kind", name, &names)),
        )?;
        let own = kind.keys.iter().map(|key| key.name);
        let known: Vec<&str> = ["kind", "from"]
            .into_iter()
            .chain(kind.needs_model.then_some("model"))
            .chain(own)
            .chain(BANK_KEYS.into_iter().filter(|_| kind.is_estimator))
            .chain(
                ModelKeys::NAMES
                    .into_iter()
                    .filter(|_| kind.is_estimator && kind.needs_model),
            )
            .collect();
        match keys.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(self
                .file
                .error(&place.at(key), recede::Error::unknown("key", key, &known))),
            None => Ok(kind),
        }
    }
}

fn measured_states(model: &Model) -> Vec<usize> {
    let is_alone = |row: &Vec<f64>| row.iter().filter(|&&weight| weight != 0.0).count() == 1;
    let rows = model
        .observation()
        .row_iter()
        .filter(|_| model.is_linear())
        .map(|row| Vec::from_iter(row.iter().copied()));
    rows.filter(is_alone)
        .filter_map(|row| row.iter().position(|&weight| weight == 1.0))
        .collect()
}

fn take(keys: &mut Table, names: &[&str]) -> Table {
    names
        .iter()
        .filter_map(|&name| keys.remove_entry(name))
        .collect()
}

fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
}

/// A seed of its own for each block, by the FNV-1a hash, which never changes.
fn seed_of(name: &str, seed: u64) -> u64 {
    let bytes = seed.to_le_bytes().into_iter().chain(name.bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
