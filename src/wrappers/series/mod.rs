//! One estimator for each of the series that share a stream.

mod lane;
mod stage;

use std::fmt;
use std::sync::Arc;

use crate::stage::KindDesign;
use crate::{Design, Port, Ports, Real, Record, Stage};
use stage::SeriesStage;

type Chooser = dyn Fn(usize, Record<'_>) -> Option<Design> + Send + Sync;

/// Runs an estimator of its own for each series of a stream, stacked or in turns.
///
/// The port [`Port::SERIES`] gives the number of each row's series, from 0, and an output of that name repeats it.
/// Rows come out in the order that they went in. So a row that waits for later samples holds back the rows behind it,
/// up to a [`patience`](Self::patience). A new series allocates.
///
/// ```
/// use recede::{BySeries, Chunk, Estimator, Model, Port, Stage};
///
/// let mean = "ufir:horizon=2".parse::<Estimator>()?.design(&Model::polynomial(0).build()?)?;
/// let mut stage = BySeries::new(&mean).design().stage();
///
/// let mut rows = [0.0_f32; 4];
/// stage.process(Chunk::new(&[4.0, 20.0, 6.0, 22.0], &mut rows).with_input(Port::SERIES, &[0.0, 1.0, 0.0, 1.0]))?;
/// assert_eq!(rows, [4.0, 20.0, 5.0, 21.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone)]
pub struct BySeries {
    ports: Ports,
    choose: Arc<Chooser>,
    /// How many rows of a series its design is chosen on.
    first_rows: usize,
    patience: usize,
    has_delay: bool,
    footprint: u64,
    notes: Vec<String>,
}

impl BySeries {
    /// Every series gets this design.
    pub fn new(design: &Design) -> Self {
        let (stage, shared) = (design.stage::<f64>(), design.clone());
        Self {
            has_delay: stage.delay() != Some(0),
            footprint: design.footprint(),
            notes: design.notes(),
            ..Self::chosen(stage.ports(), 0, move |_, _| Some(shared.clone()))
        }
    }

    /// Each series gets the design that `choose` makes from its number and its `first_rows`, or else rows of NaN.
    /// An output that a design lacks, or the part by which it is narrower than in `ports`, is NaN too.
    pub fn chosen(
        ports: &Ports,
        first_rows: usize,
        choose: impl Fn(usize, Record<'_>) -> Option<Design> + Send + Sync + 'static,
    ) -> Self {
        Self {
            ports: ports.clone().and(
                [Port::required(Port::SERIES, 1)],
                [Port::optional(Port::SERIES, 1).labelled([Port::SERIES])],
            ),
            choose: Arc::new(choose),
            first_rows,
            patience: 1 << 18,
            has_delay: true,
            footprint: 0,
            notes: Vec::new(),
        }
    }

    /// How many rows may wait behind a series that is silent, beyond what the lags explain. It is then given its
    /// design if it has none, or else ended. If it comes again it starts afresh, with the event `resumed`.
    /// An estimator that holds its whole record is never ended. The default is 262,144.
    #[must_use]
    pub fn patience(self, patience: usize) -> Self {
        Self { patience, ..self }
    }

    /// The design of the whole.
    pub fn design(self) -> Design {
        Design::new(self)
    }
}

impl fmt::Debug for BySeries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BySeries")
            .field("ports", &self.ports)
            .finish_non_exhaustive()
    }
}

impl KindDesign for BySeries {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(SeriesStage::new(self.clone()))
    }

    fn footprint(&self) -> u64 {
        self.footprint
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}
