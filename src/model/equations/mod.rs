//! Nonlinear models, given as formulas: parsed, differentiated, and compiled to tapes.
//!
//! ```text
//! x[k+1] = f(x[k], u[k]) + w[k]      w ~ (0, Q)
//! y[k]   = h(x[k], u[k]) + v[k]      v ~ (0, R)
//! ```

mod closures;
mod description;
mod graph;
mod integrator;
mod motion;
mod operation;
mod parser;
mod tape;

use std::collections::HashSet;

pub use closures::Term;
pub(crate) use description::changed;
pub(super) use description::{is_described, read};
pub(crate) use motion::Motion;
pub(crate) use tape::Tape;

use super::MAX_STATES;
use crate::{Error, Result};
use graph::{Graph, MAX_TERMS};
use parser::{MAX_NAME, Mistake, Scope, is_name, parse};

/// The most characters in all the formulas of a model.
const MAX_TEXT: usize = 1_000_000;

/// What a model file says, but for its noise. Each list is in the file's order.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Formulas {
    pub inputs: Vec<String>,
    pub parameters: Vec<(String, f64)>,
    pub define: Vec<(String, String)>,
    pub dynamics: Vec<(String, String)>,
    pub measurements: Vec<(String, String)>,
    pub angles: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Equations {
    pub formulas: Formulas,
    pub channels: Vec<String>,
    pub dynamics: Tape,
    pub measurements: Tape,
    /// The places of the angles among the states, and for each channel whether it is one.
    pub angle_states: Vec<usize>,
    pub is_angle_channel: Vec<bool>,
}

impl PartialEq for Equations {
    fn eq(&self, other: &Self) -> bool {
        self.formulas == other.formulas
    }
}

fn names<T>(entries: &[(String, T)]) -> Vec<String> {
    entries.iter().map(|(name, _)| name.clone()).collect()
}

impl Formulas {
    pub fn compile(self) -> Result<Equations> {
        self.check_sizes()?;
        self.check_names()?;
        let (states, channels) = (names(&self.dynamics), names(&self.measurements));
        let (mut graph, mut scope) = (
            Graph::new(),
            Scope {
                later: &self.define,
                ..Scope::default()
            },
        );
        for (index, name) in states.iter().chain(&self.inputs).enumerate() {
            scope.known.insert(name, graph.variable(index));
        }
        for (name, value) in &self.parameters {
            scope.known.insert(name, graph.number(*value));
        }
        let read =
            |table, (name, text): &(String, String), scope: &Scope<'_>, graph: &mut Graph| {
                parse(text, scope, graph).map_err(|Mistake(at, problem)| {
                    Error::formula(table, name, 1 + text[..at].chars().count(), problem)
                })
            };
        for entry in &self.define {
            let term = read("define", entry, &scope, &mut graph)?;
            scope.known.insert(&entry.0, term);
        }
        let mut tape = |table, entries: &[(String, String)]| {
            let terms = entries
                .iter()
                .map(|entry| read(table, entry, &scope, &mut graph));
            let terms = terms.collect::<Result<Vec<_>>>()?;
            Ok(Tape::new(
                &mut graph,
                &terms,
                states.len(),
                self.inputs.len(),
            ))
        };
        let (dynamics, measurements) = (
            tape("dynamics", &self.dynamics)?,
            tape("measurements", &self.measurements)?,
        );
        if graph.is_full() {
            let problem = format!("and their derivatives are above the limit of {MAX_TERMS} terms");
            return Err(Error::setting("the formulas", problem));
        }
        Ok(Equations {
            angle_states: (0..states.len())
                .filter(|&i| self.angles.contains(&states[i]))
                .collect(),
            is_angle_channel: channels
                .iter()
                .map(|name| self.angles.contains(name))
                .collect(),
            channels,
            dynamics,
            measurements,
            formulas: self,
        })
    }

    fn check_sizes(&self) -> Result<()> {
        let counts = [
            ("dynamics", self.dynamics.len(), 1),
            ("measurements", self.measurements.len(), 1),
            ("inputs", self.inputs.len(), 0),
        ];
        if let Some((key, count, least)) = counts
            .into_iter()
            .find(|(_, count, least)| !(least..=&MAX_STATES).contains(&count))
        {
            return Err(Error::setting(
                key,
                format!("has {count} entries, but must have from {least} to {MAX_STATES}"),
            ));
        }
        let formulas = self
            .define
            .iter()
            .chain(&self.dynamics)
            .chain(&self.measurements);
        match formulas
            .map(|(_, text)| text.chars().count())
            .sum::<usize>()
        {
            ..=MAX_TEXT => Ok(()),
            _ => Err(Error::setting(
                "the formulas",
                format!("are above the limit of {MAX_TEXT} characters in all"),
            )),
        }
    }

    fn check_names(&self) -> Result<()> {
        let (states, channels) = (names(&self.dynamics), names(&self.measurements));
        let tables = [
            ("dynamics", &states),
            ("inputs", &self.inputs),
            ("parameters", &names(&self.parameters)),
            ("define", &names(&self.define)),
        ];
        let mut seen = HashSet::new();
        for (table, name) in tables
            .iter()
            .flat_map(|(table, names)| names.iter().map(move |name| (*table, name)))
        {
            let problem = if !is_name(name) {
                format!(
                    "a name is up to {MAX_NAME} letters, digits and `_`, and starts with no digit"
                )
            } else if !seen.insert(name) {
                "this name is already a state, an input or a parameter".into()
            } else {
                continue;
            };
            return Err(Error::formula(table, name, 0, problem));
        }
        if let Some((name, value)) = self.parameters.iter().find(|(_, value)| !value.is_finite()) {
            return Err(Error::formula(
                "parameters",
                name,
                0,
                format!("it must be finite, not {value}"),
            ));
        }
        if let Some((_, name)) = channels
            .iter()
            .enumerate()
            .find(|(at, name)| channels[..*at].contains(name))
        {
            return Err(Error::formula(
                "measurements",
                name,
                0,
                "this channel is given twice",
            ));
        }
        let known = Vec::from_iter(states.iter().chain(&channels).map(String::as_str));
        match self
            .angles
            .iter()
            .find(|name| !known.contains(&name.as_str()))
        {
            Some(name) => Err(Error::formula(
                "angles",
                name,
                0,
                Error::unknown("name", name, &known).to_string(),
            )),
            None => Ok(()),
        }
    }
}
