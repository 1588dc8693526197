//! From values to places across the chart.

/// An axis around a single value reaches at least this fraction of it to each side. Beside a huge
/// value, a padding of 1 would be lost in rounding.
const LEAST_RELATIVE_PADDING: f64 = 1e-9;

/// The range of values that one side of the chart covers. Both ends are finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
}

impl Axis {
    /// The range of `values`, with the fraction `margin` of it added on each side.
    pub fn around(values: impl Iterator<Item = f64> + Clone, margin: f64) -> Self {
        let low = values.clone().reduce(f64::min).unwrap_or(0.0);
        let high = values.reduce(f64::max).unwrap_or(1.0);
        let padding = if low < high {
            // `high - low` could overflow.
            high * margin - low * margin
        } else {
            (low.abs() * LEAST_RELATIVE_PADDING).max(1.0)
        };
        Self {
            low: (low - padding).max(f64::MIN),
            high: (high + padding).min(f64::MAX),
        }
    }

    /// Where `value` lies, from 0 at the low end to 1 at the high end, and never beyond them.
    pub fn place(self, value: f64) -> f64 {
        // Halves keep the widest range from overflowing.
        let place = (value / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0);
        // The narrowest range has no length left once it is halved.
        if place.is_nan() {
            0.5
        } else {
            place.clamp(0.0, 1.0)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn around(values: &[f64]) -> Axis {
        Axis::around(values.iter().copied(), 0.25)
    }

    #[test]
    fn an_axis_has_a_margin_even_around_one_value_or_none() {
        let ends = |values| {
            let Axis { low, high } = around(values);
            low..high
        };
        assert_eq!(ends(&[12.0, 4.0, 6.0]), 2.0..14.0);
        assert_eq!(ends(&[5.0]), 4.0..6.0);
        assert_eq!(ends(&[]), -0.25..1.25);
    }

    #[test]
    fn values_beyond_the_axis_stop_at_its_ends() {
        let axis = around(&[4.0, 12.0]);
        let places = [-100.0, 5.0, 100.0].map(|value| axis.place(value));
        assert_eq!(places, [0.0, 0.25, 1.0]);
    }

    #[test]
    fn the_widest_and_narrowest_ranges_still_give_places() {
        assert_eq!(around(&[f64::MIN, f64::MAX]).place(0.0), 0.5);
        assert_eq!(around(&[0.0, 5e-324]).place(0.0), 0.5);
    }
}
