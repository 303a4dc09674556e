//! The preset `track`: any linear estimator, run on latitude and longitude.
//!
//! Fixes become points in space, about the earth's centre, where a path has no seam at the date line or at the poles.
//! The three axes have the same model, so the estimate does not depend on how they lie.

mod earth;
mod fixes;
mod stage;

use super::wrapped;
use crate::filters::estimator_ports;
use crate::stage::KindDesign;
use crate::{Design, Model, Port, Ports, Real, Record, Result, Stage};
use earth::Place;
use fixes::Fixes;
use stage::TrackStage;

#[derive(Clone, Debug)]
pub(crate) struct TrackDesign {
    /// An estimator of the position and the velocity on three axes.
    inner: Design,
    ports: Ports,
}

impl TrackDesign {
    pub fn new(inner: Design, model: &Model) -> Self {
        let stage = inner.stage::<f64>();
        let (has_input, has_output) = (
            |port| stage.ports().input(port).is_ok(),
            |port| stage.ports().output(port).is_ok(),
        );
        let deviations =
            has_input(Port::MEASUREMENT_SD).then(|| Port::required(Port::MEASUREMENT_SD, 2));
        let times = has_input(Port::TIME).then(|| Port::optional(Port::TIME, 1));
        Self {
            ports: estimator_ports(model, has_output(Port::COVARIANCE))
                .and(deviations.into_iter().chain(times), []),
            inner,
        }
    }
}

impl KindDesign for TrackDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(TrackStage::new(self.inner.stage(), self.ports.clone()))
    }

    fn footprint(&self) -> u64 {
        self.inner.footprint() + (1 << 18)
    }

    fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }
}

/// The fixes of a record in metres to the north and the east, each step measured where it was taken. A fit sees these,
/// since in space the vertical has no noise.
pub(crate) fn unrolled(record: Record<'_>) -> Result<Vec<f64>> {
    let frames = record.measurements.as_chunks::<2>().0;
    Fixes::check(frames.iter().copied(), 0)?;
    let (mut fixes, mut last, mut position) = (Fixes::default(), None::<Place>, [0.0; 2]);
    let unroll = |(row, &frame): (usize, &[f64; 2])| {
        let Ok(place) = fixes.take(frame, record.times.map_or(row as f64, |times| times[row]))
        else {
            return [f64::NAN; 2];
        };
        let from = last.replace(place).unwrap_or(place);
        let [north, east] = Place {
            lat: from.lat.midpoint(place.lat),
            ..place
        }
        .metres();
        position = [
            position[0] + north * (place.lat - from.lat),
            position[1] + east * wrapped(place.lon - from.lon, 360.0),
        ];
        position
    };
    Ok(frames.iter().enumerate().flat_map(unroll).collect())
}
