//! One block of a graph file: its keys, its model, and the streams on its ports.

use anyhow::Result;
use recede::{Bank, Blueprint, Design, KindInfo, Model, Port, Settings};
use serde::Deserialize;
use toml::{Table, Value};

use super::{GraphBuilder, Length, Stream, Work};
use crate::graph::{GraphFile, Place};
use crate::options::described::{lacks_step, model_file, step_clash};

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

impl GraphBuilder<'_> {
    pub(super) fn stage(
        &mut self,
        place: &Place,
        name: &str,
        mut keys: Table,
        from: Option<Value>,
    ) -> Result<Vec<Stream>> {
        let (file, kind) = (self.file, self.kind(place, &keys)?);
        let takes = |key: &str| kind.keys.iter().any(|known| known.name == key);
        let wired = match from {
            Some(Value::Table(ports)) => ports
                .into_iter()
                .map(|(port, from)| (Some(port), from))
                .collect(),
            other => Vec::from_iter(other.map(|from| (None, from))),
        };
        let mut inputs = Vec::new();
        for (port, from) in wired {
            let at = port
                .iter()
                .fold(place.at("from"), |from, port| from.at(port));
            inputs.push((port, self.stream(&at, &from)?, at));
        }
        let main = inputs
            .iter()
            .find(|(port, ..)| port.as_deref().is_none_or(|port| port == Port::INPUT));
        let main = main.map(|(_, stream, _)| stream.clone());
        if let Some(main) = main.as_ref().filter(|_| takes("width")) {
            keys.entry("width")
                .or_insert((main.labels.len() as i64).into());
        }
        if let Some(main) = main
            .as_ref()
            .filter(|_| kind.name == "mix" && !keys.contains_key("rate"))
        {
            keys.extend(
                self.stamped_step(place, main, true)?
                    .or(main.step)
                    .map(|step| ("rate".into(), step.recip().into())),
            );
        }
        if let Some(count) = self.top.count.filter(|_| takes("count")) {
            keys.entry("count").or_insert((count as i64).into());
        }
        let model = match keys.remove("model") {
            Some(model) => {
                Some(self.stepped(place, &model, keys.contains_key("bandwidth"), main.as_ref())?)
            }
            None if kind.needs_model => return Err(file.error(place, "model is required")),
            None => None,
        };
        if let Some((main, model)) = main.as_ref().zip(model.as_ref())
            && keys.get("bank") == Some(&"auto".into())
        {
            match main.labels.len() / model.channels() {
                0 | 1 => keys.remove("bank"),
                count => keys.insert("bank".into(), (count as i64).into()),
            };
        }
        let bank = BANK_KEYS.iter().filter_map(|&key| keys.remove_entry(key));
        let bank: BankKeys = file.read(place, &Table::from_iter(bank).into())?;
        let settings = file.settings(place, &keys.clone().into())?;
        let design = file.locate(
            place,
            design(&settings, model.as_ref()).and_then(|design| bank.around(design)),
        )?;
        self.plan
            .notes
            .extend(design.notes().iter().map(|note| format!("{name}: {note}")));
        self.reserve(place, design.footprint())?;
        let stage = design.stage::<f64>();
        let mut inputs = connect(file, place, stage.ports().inputs(), inputs)?;
        if kind.needs_model
            && kind.group == "Estimators"
            && !inputs.iter().any(|(port, _)| port == Port::TIME)
        {
            inputs.extend(self.times(main.as_ref(), stage.ports().input(Port::TIME).is_ok()));
        }
        let own = inputs.is_empty().then(|| length(&keys));
        self.plan.is_live |= own == Some(Length::Endless);
        let step = model
            .as_ref()
            .and_then(Model::step)
            .or(keys.get("dt").and_then(number));
        let work = match takes("seed") {
            true => {
                let seed = keys
                    .get("seed")
                    .and_then(Value::as_integer)
                    .map_or_else(|| seed_of(name, self.top.seed), |seed| seed as u64);
                Work::Seeded {
                    keys,
                    model: model.map(Box::new),
                    seed,
                }
            }
            false => Work::Stage(design),
        };
        let base = self.add(place, name, work, inputs)?;
        let output = |port: &Port| Stream {
            port: port.name(),
            labels: labels(port, main.as_ref()),
            delay: base
                .delay
                .zip(stage.delay())
                .map(|(before, own)| before + own),
            length: own.unwrap_or(base.length),
            step: step.or(base.step),
            ..base.clone()
        };
        Ok(stage.ports().outputs().iter().map(output).collect())
    }

    /// The time of each row of an estimator's input, if that is a table with stamps to follow.
    pub(super) fn times(
        &mut self,
        input: Option<&Stream>,
        can_follow: bool,
    ) -> Option<(String, Stream)> {
        let (input, node) = (input?, input?.reader?);
        let Work::Read(reader) = &mut self.plan.nodes[node].work else {
            return None;
        };
        let times = Stream {
            node,
            port: Port::TIME,
            labels: vec![Port::TIME.into()],
            delay: Some(0),
            ..input.clone()
        };
        reader.feeds(can_follow).then(|| (Port::TIME.into(), times))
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
            .chain(["read", "write", "carrier"])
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
            .chain(BANK_KEYS.into_iter().filter(|_| kind.group == "Estimators"))
            .collect();
        match keys.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(self
                .file
                .error(&place.at(key), recede::Error::unknown("key", key, &known))),
            None => Ok(kind),
        }
    }

    /// A model by its name in the file, by its keys, or by the name of its own file.
    pub(super) fn model(&mut self, place: &Place, value: &Value) -> Result<Model> {
        let named = value
            .as_str()
            .and_then(|name| Some((Place::top("models").at(name), self.top.models.get(name)?)));
        let (place, value) = named.unwrap_or((place.clone(), value));
        if let Some(name) = value.as_str().filter(|text| text.ends_with(".toml")) {
            let path = self.file.path(name.as_ref());
            let model = model_file(&path).map_err(|error| self.file.error(&place, error));
            self.plan.model_files.push(path);
            return model;
        }
        let model = Model::from_settings(&self.file.settings(&place, value)?);
        let is_name = |text: &&str| {
            model.is_err() && !text.contains([':', '=']) && !self.top.models.is_empty()
        };
        if let Some(name) = value.as_str().filter(is_name) {
            let known: Vec<&str> = self.top.models.keys().map(String::as_str).collect();
            return Err(self
                .file
                .error(&place, recede::Error::unknown("model", name, &known)));
        }
        self.file.locate(&place, model)
    }

    /// A block's model, with the step of its input if it needs one.
    fn stepped(
        &mut self,
        place: &Place,
        value: &Value,
        is_timed: bool,
        input: Option<&Stream>,
    ) -> Result<Model> {
        let (file, model) = (self.file, self.model(&place.at("model"), value)?);
        let Some(input) = input.filter(|_| is_timed || model.is_continuous()) else {
            return Ok(model);
        };
        let stamped = self.stamped_step(place, input, lacks_step(&model, is_timed))?;
        self.plan.notes.extend(step_clash(&model, stamped));
        match stamped.or(model.step()).or(input.step) {
            Some(step) => file.locate(place, model.to_builder().step(step).build()),
            None => Ok(model),
        }
    }
}

/// The design of a block of any kind.
pub fn design(keys: &Settings, model: Option<&Model>) -> recede::Result<Design> {
    let blueprint = Blueprint::from_settings(keys)?;
    model.map_or_else(|| blueprint.design_alone(), |model| blueprint.design(model))
}

fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
}

/// The length of a source with these keys.
fn length(keys: &Table) -> Length {
    let listed = keys
        .get("values")
        .filter(|_| keys.get("repeat") != Some(&true.into()));
    let listed = listed.map(|values| values.as_array().map_or(1, Vec::len) as u64);
    let count = keys.get("count").and_then(number).map(|count| count as u64);
    listed
        .into_iter()
        .chain(count)
        .min()
        .map_or(Length::Endless, Length::Rows)
}

/// Matches streams to input ports. One that names no port goes to the first.
fn connect(
    file: &GraphFile,
    block: &Place,
    ports: &[Port],
    given: Vec<(Option<String>, Stream, Place)>,
) -> Result<Vec<(String, Stream)>> {
    let names: Vec<&str> = ports.iter().map(Port::name).collect();
    let mut inputs = Vec::new();
    for (name, stream, place) in given {
        let Some(port) = ports
            .iter()
            .find(|port| name.as_ref().is_none_or(|name| name == port.name()))
        else {
            return Err(match name {
                Some(name) => file.error(&place, recede::Error::unknown("input", &name, &names)),
                None => file.error(&place, "it is a source, and takes no `from`"),
            });
        };
        if port.width() != stream.labels.len() {
            let (name, width, labels) = (port.name(), port.width(), stream.labels.join(", "));
            let problem = format!(
                "port `{name}` has a width of {width}, but its stream has {}: {labels}",
                stream.labels.len()
            );
            return Err(file.error(&place, problem));
        }
        inputs.push((port.name().to_owned(), stream));
    }
    match ports
        .iter()
        .find(|port| !port.is_optional() && !inputs.iter().any(|(name, _)| name == port.name()))
    {
        Some(loose) => Err(file.error(
            &block.at("from"),
            format!(
                "port `{0}` is loose: give it from = {{ {0} = ... }}",
                loose.name()
            ),
        )),
        None => Ok(inputs),
    }
}

/// The port's own labels, or those of the input that it follows, or numbers.
fn labels(port: &Port, input: Option<&Stream>) -> Vec<String> {
    let suffix = if port.name() == Port::FITTED_SD {
        "_sd"
    } else {
        ""
    };
    match input
        .filter(|input| input.labels.len() == port.width() && port.name() != Port::COVARIANCE)
    {
        _ if !port.labels().is_empty() => port.labels().to_vec(),
        Some(input) => input
            .labels
            .iter()
            .map(|label| format!("{label}{suffix}"))
            .collect(),
        None => (1..=port.width())
            .map(|number| format!("{}{number}", port.name()))
            .collect(),
    }
}

/// A seed of its own for each block, by the FNV-1a hash, which never changes.
fn seed_of(name: &str, seed: u64) -> u64 {
    let bytes = seed.to_le_bytes().into_iter().chain(name.bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
