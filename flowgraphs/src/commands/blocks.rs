//! `recede blocks`: every kind that a graph file can hold, from the definitions that read them.

use anyhow::Result;
use recede::{Blueprint, Key, KindInfo, Model, Port};

use crate::CarrierTracker;
use crate::graph::{AutoKeys, ReadKeys, WriteKeys};
use crate::options::output::Output;

/// List the kinds of block with their keys and defaults, or describe one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  recede blocks sslms")]
pub struct Options {
    /// The kind to describe
    kind: Option<String>,
}

const LEGEND: &str = "key=value gives a default, and a [key] may be left out.";

pub fn kinds() -> Vec<KindInfo> {
    let others = [
        KindInfo::of::<CarrierTracker>(
            "carrier:frequency=50,span=2",
            "Ready-made",
            "The phase, frequency and drift of a carrier, at a lower rate",
        ),
        KindInfo::of::<AutoKeys>(
            "auto",
            "Ready-made",
            "A smoother that is chosen for one column of a table, and for each of its series",
        ),
        KindInfo::of::<ReadKeys>(
            "read:path='log.csv'",
            "Files and addresses",
            "The numeric columns of a table, a recording, a sensor or a radio",
        ),
        KindInfo::of::<WriteKeys>(
            "write:path='out.csv'",
            "Files and addresses",
            "Streams side by side, to a table, a recording or the network",
        ),
    ];
    Blueprint::kinds().chain(others).collect()
}

fn keys(kind: &KindInfo) -> String {
    let spelled = |key: &Key| match (&key.default, key.is_required) {
        (Some(default), _) => format!("{}={default}", key.name),
        (None, true) => key.name.into(),
        (None, false) => format!("[{}]", key.name),
    };
    let model = kind.needs_model.then(|| "model".to_owned());
    model
        .into_iter()
        .chain(kind.keys.iter().map(spelled))
        .collect::<Vec<_>>()
        .join(" ")
}

pub fn run(options: &Options) -> Result<()> {
    let kinds = kinds();
    let Some(name) = &options.kind else {
        let mut text = String::new();
        for group in kinds.chunk_by(|a, b| a.group == b.group) {
            text += &format!("{}\n", group[0].group);
            text.extend(group.iter().map(|kind| {
                format!(
                    "  {:18}{}\n{:20}{}\n",
                    kind.name,
                    kind.about,
                    "",
                    keys(kind)
                )
            }));
            text += "\n";
        }
        return Output::print(&format!("{text}{LEGEND}\n"));
    };
    let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
    let kind = kinds.iter().find(|kind| kind.name == name);
    let kind = kind.ok_or_else(|| recede::Error::unknown("kind", name, &names))?;
    let [inputs, outputs] = ports(kind)?;
    Output::print(&format!(
        "{name}: {}\n\n  keys     {}\n  inputs   {inputs}\n  outputs  {outputs}\n  example  {}\n\n{LEGEND}\n",
        kind.about,
        keys(kind),
        kind.example
    ))
}

/// The ports of its example, on a model that has every part.
fn ports(kind: &KindInfo) -> Result<[String; 2]> {
    let Ok(blueprint) = kind.example.parse::<Blueprint>() else {
        let ends = match kind.name {
            "read" => ["none", "output"],
            "write" => ["a list of streams", "none"],
            _ => ["input", "output"],
        };
        return Ok(ends.map(String::from));
    };
    let model: Model = "A=0.5,B=1,C=1,Q=1,R=1".parse()?;
    let stage = blueprint.design(&model)?.stage::<f64>();
    let input = |port: &Port| match port.name() {
        Port::CONTROL => "control (if the model has inputs)".into(),
        name if port.is_optional() => format!("[{name}]"),
        name => name.into(),
    };
    let inputs: Vec<String> = stage.ports().inputs().iter().map(input).collect();
    let outputs: Vec<&str> = stage.ports().outputs().iter().map(Port::name).collect();
    Ok([
        if inputs.is_empty() {
            "none".into()
        } else {
            inputs.join(", ")
        },
        outputs.join(", "),
    ])
}
