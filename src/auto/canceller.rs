//! Takes known tones out of a stream, with state-space LMS on a sum of oscillators.

use crate::{AdaptiveDesign, Model, Result, Sslms};

/// A filter whose `residual` is its input less the tones at `frequencies`, and whose `fitted` is those
/// tones. Each leaves a notch that is `bandwidth` wide at half power.
///
/// Real samples have hum. Complex ones, as pairs of I and Q, have spurs, whose frequencies have a sign.
pub fn canceller(
    frequencies: &[f64],
    bandwidth: f64,
    rate: f64,
    is_complex: bool,
) -> Result<AdaptiveDesign> {
    let tone = |&frequency: &f64| {
        let preset = if is_complex {
            Model::tone(frequency)
        } else {
            Model::sinusoid(frequency, 1)
        };
        preset.step(rate.recip()).build()
    };
    let model = Model::sum(&frequencies.iter().map(tone).collect::<Result<Vec<_>>>()?)?;
    Sslms::with_bandwidth(bandwidth).design(&model)
}
