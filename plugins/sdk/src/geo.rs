//! Places on Earth.

use std::str::FromStr;

/// The mean radius of the Earth.
const RADIUS_KM: f64 = 6371.0;

/// A place, written as latitude and longitude in decimal degrees: `52.01,4.36`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    latitude: f64,
    longitude: f64,
}

impl Location {
    /// The great-circle distance.
    pub fn distance_km(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let angle = haversine(other.latitude - self.latitude)
            + narrowing * haversine(other.longitude - self.longitude);
        2.0 * RADIUS_KM * angle.clamp(0.0, 1.0).sqrt().asin()
    }
}

impl FromStr for Location {
    type Err = &'static str;

    /// Takes plain decimals only: `NaN` would pass any test of the form "farther than".
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let degrees = |text: &str, limit: f64| {
            let is_plain =
                text.bytes().all(|byte| byte.is_ascii_digit() || b"+-. ".contains(&byte));
            text.trim().parse::<f64>().ok().filter(|value| is_plain && value.abs() <= limit)
        };
        let place = text
            .split_once(',')
            .and_then(|(north, east)| degrees(north, 90.0).zip(degrees(east, 180.0)));
        let (latitude, longitude) =
            place.ok_or("write latitude and longitude in degrees, as in 52.01,4.36")?;
        Ok(Self { latitude, longitude })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_hold_across_the_date_line_and_the_poles() {
        let km = |a: &str, b: &str| {
            a.parse::<Location>().unwrap().distance_km(b.parse().unwrap()).round()
        };
        assert_eq!(
            [km("0,179.5", "0, -179.5"), km("90,0", "90,120"), km("0,0", "0,180")],
            [111.0, 0.0, 20015.0]
        );
    }

    #[test]
    fn only_plain_degrees_are_a_place() {
        for text in ["", "52", "NaN,0", "0,inf", "1e1,0", "91,0", "0,181", "1,2,3", "52N,4E"] {
            assert!(text.parse::<Location>().is_err(), "{text}");
        }
    }
}
