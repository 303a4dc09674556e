//! The compiled part of `savgol_filter`. It works on numpy's own memory, a slice at a time.

use std::time::{Duration, Instant};

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use recede::Record;
use recede::auto::front::SavitzkyGolay;

use crate::messages::Outcome;

/// It looks for an interrupt after so long, at the end of a slice of about so many samples.
const TURN: Duration = Duration::from_millis(50);
const SLICE: usize = 4096;

/// Filters each row of `samples` into that of `out`. `polynomial` is the window, the order and the derivative. Times that
/// are given replace the step.
#[pyfunction]
pub fn savitzky_golay(
    py: Python<'_>,
    samples: PyReadonlyArray2<'_, f64>,
    mut out: PyReadwriteArray2<'_, f64>,
    polynomial: (usize, usize, usize),
    step: f64,
    times: Option<PyReadonlyArray1<'_, f64>>,
) -> Outcome<()> {
    let (window, order, derivative) = polynomial;
    let (length, times) = (
        samples.shape()[1].max(1),
        times.as_ref().map(|times| times.as_slice()).transpose()?,
    );
    let (samples, out) = (samples.as_slice()?, out.as_slice_mut()?);
    let step = times.map_or(step, |times| {
        Record::new(&[])
            .with_time(&times[..times.len().min(1000)])
            .usual_step()
            .unwrap_or(1.0)
    });
    let mut filter =
        py.detach(|| SavitzkyGolay::new(window, order, derivative, step, times.is_some()))?;
    let slice = SLICE.max(16 * window);
    let series = samples.chunks(length).zip(out.chunks_mut(length));
    let mut slices = series
        .flat_map(|(samples, out)| {
            (0..)
                .step_by(slice)
                .zip(out.chunks_mut(slice))
                .map(move |(first, out)| (samples, first, out))
        })
        .peekable();
    while slices.peek().is_some() {
        let (start, filter, slices) = (Instant::now(), &mut filter, &mut slices);
        py.detach(move || {
            while start.elapsed() < TURN
                && let Some((samples, first, out)) = slices.next()
            {
                filter.apply(samples, times, first, out)?;
            }
            Ok::<_, recede::Error>(())
        })?;
        py.check_signals()?;
    }
    Ok(())
}
