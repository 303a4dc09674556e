//! Places on the WGS 84 ellipsoid.

use nalgebra::Vector3;

const RADIUS: f64 = 6_378_137.0;
/// The square of the eccentricity.
const FLATNESS: f64 = 6.694_379_990_141_317e-3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    /// In degrees.
    pub lat: f64,
    pub lon: f64,
}

impl Place {
    /// The place under a point that is near the surface. The origin is the earth's centre.
    pub fn under(point: Vector3<f64>) -> Self {
        Self {
            lat: point
                .z
                .atan2((1.0 - FLATNESS) * point.xy().norm())
                .to_degrees(),
            lon: point.y.atan2(point.x).to_degrees(),
        }
    }

    pub fn point(self) -> Vector3<f64> {
        let ((sin, cos), lon) = (self.lat.to_radians().sin_cos(), self.lon.to_radians());
        Vector3::new(cos * lon.cos(), cos * lon.sin(), (1.0 - FLATNESS) * sin) * RADIUS
            / (1.0 - FLATNESS * sin * sin).sqrt()
    }

    /// The unit vectors to the north and to the east.
    pub fn axes(self) -> [Vector3<f64>; 2] {
        let ((sin, cos), (across, along)) = (
            self.lat.to_radians().sin_cos(),
            self.lon.to_radians().sin_cos(),
        );
        [
            Vector3::new(-sin * along, -sin * across, cos),
            Vector3::new(-across, along, 0.0),
        ]
    }

    /// The metres in a degree of latitude and of longitude.
    pub fn metres(self) -> [f64; 2] {
        let (sin, cos) = self.lat.to_radians().sin_cos();
        let squeeze = 1.0 - FLATNESS * sin * sin;
        [(1.0 - FLATNESS) / squeeze, cos]
            .map(|share| (share * RADIUS / squeeze.sqrt()).to_radians())
    }
}
