//! Whether innovations look as they would under the right model.

use nalgebra::DVectorView;
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// The most lags that the test of whiteness looks at.
const LAGS: usize = 20;

/// The mean square of each half.
pub(super) fn sizes(innovations: &[f64]) -> [f64; 2] {
    let present: Vec<f64> = innovations
        .iter()
        .copied()
        .filter(|size| !size.is_nan())
        .collect();
    let halves: [&[f64]; 2] = present.split_at(present.len() / 2).into();
    halves.map(|half| half.iter().map(|size| size * size).sum::<f64>() / half.len() as f64)
}

/// The Ljung-Box test on every channel at once: its p-value, and the largest autocorrelation with
/// its lag. All but one of the fitted parameters cost a degree of freedom.
pub(super) fn whiteness(
    innovations: &[f64],
    channels: usize,
    fitted: usize,
) -> (f64, (f64, usize)) {
    let lags = (innovations.len() / channels / 5).clamp(1, LAGS);
    let (mut statistic, mut largest) = (0.0, (0.0_f64, 1));
    for channel in 0..channels {
        let series = innovations.iter().skip(channel).step_by(channels);
        let split = |size: &f64| {
            if size.is_nan() {
                (0.0, 0.0)
            } else {
                (*size, 1.0)
            }
        };
        let (sizes, present): (Vec<f64>, Vec<f64>) = series.map(split).unzip();
        // The sum of the products at a lag, and how many there are.
        let products = |lag: usize| {
            let kept = sizes.len().saturating_sub(lag);
            let lagged = |all: &[f64]| {
                DVectorView::from(&all[..kept]).dot(&DVectorView::from(&all[all.len() - kept..]))
            };
            (lagged(&sizes), lagged(&present))
        };
        let (energy, count) = products(0);
        for (lag, (sum, pairs)) in (1..=lags)
            .map(|lag| (lag, products(lag)))
            .filter(|(_, (_, pairs))| *pairs > 0.0)
        {
            let correlation = sum / energy;
            statistic += count * (count + 2.0) * correlation * correlation / pairs;
            if correlation.abs() > largest.0.abs() {
                largest = (correlation, lag);
            }
        }
    }
    let freedom = (channels * lags)
        .saturating_sub(fitted.saturating_sub(1))
        .max(1);
    let law = ChiSquared::new(freedom as f64)
        .ok()
        .filter(|_| statistic.is_finite());
    (law.map_or(f64::NAN, |law| law.sf(statistic)), largest)
}
