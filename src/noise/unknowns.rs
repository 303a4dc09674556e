//! The numbers that make up an unknown covariance.

use std::str::FromStr;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::base::memory::{check_memory, doubles};
use crate::math::linalg::sandwich;
use crate::{Error, Model, Result};

/// The most numbers that one covariance may be made of.
const MAX_UNKNOWNS: usize = 300;

/// Which entries of a covariance are learned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Structure {
    /// One variance, times the identity.
    Scalar,
    /// A variance for each source. The two that drive one oscillator share theirs.
    #[default]
    Diagonal,
    /// Every variance and covariance.
    Full,
}

impl FromStr for Structure {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "scalar" => Ok(Self::Scalar),
            "diagonal" => Ok(Self::Diagonal),
            "full" => Ok(Self::Full),
            _ => Err(Error::unknown(
                "structure",
                text,
                &["scalar", "diagonal", "full"],
            )),
        }
    }
}

/// A covariance as a sum of known patterns with unknown weights.
#[derive(Clone, Debug)]
pub(super) struct Unknowns {
    pub size: usize,
    /// The variances come first.
    pub list: Vec<Unknown>,
}

#[derive(Clone, Debug)]
pub(super) struct Unknown {
    pub name: String,
    /// The entries that it fills.
    pub places: Vec<(usize, usize)>,
    /// The covariance that it causes where the noise acts, for each unit of itself.
    pub effect: DMatrix<f64>,
}

impl Unknown {
    pub fn is_variance(&self) -> bool {
        self.places[0].0 == self.places[0].1
    }
}

impl Unknowns {
    /// The `Q` of a model. Their effects are on the state, over one step.
    pub fn process(model: &Model, structure: Structure) -> Result<Self> {
        let size = model.process_gain().ncols();
        let partner = |source: usize| (0..size).find(|&other| oscillate(model, source, other));
        Self::new("Q", size, structure, partner, |pattern| {
            model.process_effect(pattern)
        })
    }

    /// The covariance of a noise that enters through `gain`.
    pub fn behind(key: &str, gain: &DMatrix<f64>, structure: Structure) -> Result<Self> {
        Self::new(
            key,
            gain.ncols(),
            structure,
            |_| None,
            |pattern| Ok(sandwich(gain, pattern)),
        )
    }

    fn new(
        key: &str,
        size: usize,
        structure: Structure,
        partner: impl Fn(usize) -> Option<usize>,
        effect: impl Fn(&DMatrix<f64>) -> Result<DMatrix<f64>>,
    ) -> Result<Self> {
        let mut groups: Vec<Vec<(usize, usize)>> = Vec::new();
        for i in 0..size {
            let shared = match structure {
                Structure::Scalar => Some(0),
                Structure::Diagonal => partner(i),
                Structure::Full => None,
            };
            match groups.iter_mut().find(|group| Some(group[0].0) == shared) {
                Some(group) => group.push((i, i)),
                None => groups.push(vec![(i, i)]),
            }
        }
        if structure == Structure::Full {
            groups.extend((0..size).flat_map(|j| (0..j).map(move |i| vec![(i, j), (j, i)])));
        }
        if groups.len() > MAX_UNKNOWNS {
            let problem = format!(
                "has {} unknown entries, but the limit is {MAX_UNKNOWNS}",
                groups.len()
            );
            return Err(Error::setting(format!("a full {key}"), problem));
        }
        check_memory(
            &format!("learning {key}"),
            doubles([groups.len(), size, size]),
        )?;
        let is_lone = groups.len() == 1;
        let describe = |places: Vec<(usize, usize)>| {
            let name = match places[0] {
                _ if is_lone => key.into(),
                (i, j) if i == j => format!("{key}{i}"),
                (i, j) => format!("{key}{i}_{j}"),
            };
            let pattern = DMatrix::from_fn(size, size, |i, j| f64::from(places.contains(&(i, j))));
            Ok(Unknown {
                name,
                effect: effect(&pattern)?,
                places,
            })
        };
        let list = groups.into_iter().map(describe).collect::<Result<_>>()?;
        Ok(Self { size, list })
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.list.iter().map(|unknown| unknown.name.clone())
    }

    /// The value of each unknown in a covariance.
    pub fn read(&self, covariance: &DMatrix<f64>) -> impl ExactSizeIterator<Item = f64> {
        self.list
            .iter()
            .map(|unknown| covariance[unknown.places[0]])
    }

    pub fn write(&self, values: &[f64], covariance: &mut DMatrix<f64>) {
        covariance.fill(0.0);
        for (unknown, &value) in self.list.iter().zip(values) {
            unknown
                .places
                .iter()
                .for_each(|&place| covariance[place] = value);
        }
    }

    pub fn covariance(&self, values: &[f64]) -> DMatrix<f64> {
        let mut covariance = DMatrix::zeros(self.size, self.size);
        self.write(values, &mut covariance);
        covariance
    }
}

/// Whether two sources drive the two states of one oscillator, which turns each into the other.
fn oscillate(model: &Model, first: usize, second: usize) -> bool {
    let (a, g) = (model.transition(), model.process_gain());
    let driven = |source: usize| {
        let state = g.column(source).iamax();
        (g.column(source).abs().sum() == g[(state, source)].abs()).then_some(state)
    };
    driven(first).zip(driven(second)).is_some_and(|(i, j)| {
        let is_rotation = a[(i, j)] != 0.0 && a[(i, j)] == -a[(j, i)] && a[(i, i)] == a[(j, j)];
        is_rotation && g[(i, first)] == g[(j, second)]
    })
}
