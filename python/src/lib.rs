//! `recede._native`: arrays in and out of the library. The Python beside it adds labels and options.

mod arrays;
mod described;
mod estimate;
mod filter;
mod fit;
mod grid;
mod input;
mod messages;
mod model;
mod plan;
mod pump;
mod read;
mod savgol;
mod stream;
mod worker;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::described::inline_as_toml;
    #[pymodule_export]
    use crate::estimate::estimate;
    #[pymodule_export]
    use crate::estimate::parts::{glance, measure_stretches, pick_stretches, reach};
    #[pymodule_export]
    use crate::filter::Filter;
    #[pymodule_export]
    use crate::fit::fit;
    #[pymodule_export]
    use crate::messages::{Error, event_lines};
    #[pymodule_export]
    use crate::model::Model;
    #[pymodule_export]
    use crate::read::read;
    #[pymodule_export]
    use crate::savgol::savitzky_golay;
    #[pymodule_export]
    use crate::stream::{Carrier, Stage};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const STRETCH: usize = recede::auto::Survey::STRETCH;
    #[pymodule_export]
    const NONLINEAR_ROWS: u32 = recede::auto::front::NONLINEAR_ROWS;

    /// A typical inline description of each kind of estimator.
    ///
    /// >>> "rts" in recede.estimators()
    /// True
    #[pyo3::pyfunction]
    fn estimators() -> Vec<&'static str> {
        recede::Estimator::examples().collect()
    }
}
