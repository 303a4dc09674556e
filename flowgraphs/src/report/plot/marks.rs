//! What a panel marks beside its lines: outliers, restarts, gaps and a forecast.

#[derive(Clone, Default)]
pub struct Marks {
    /// Their values do not widen the axis.
    pub outliers: Vec<(f64, f64)>,
    pub restarts: Vec<f64>,
    pub gaps: Vec<[f64; 2]>,
    pub forecast: Option<[f64; 2]>,
}

impl Marks {
    /// Finds the stretches with no measurement that are wide enough to see, and far wider than is usual.
    pub fn find_gaps(&mut self, measured: &[(f64, f64)]) {
        let (Some(first), Some(last)) = (measured.first(), measured.last()) else {
            return;
        };
        let there = measured
            .iter()
            .filter(|point| !point.1.is_nan())
            .map(|point| point.0);
        let places = Vec::from_iter([first.0].into_iter().chain(there).chain([last.0]));
        let mut widths = Vec::from_iter(places.windows(2).map(|pair| pair[1] - pair[0]));
        widths.sort_by(f64::total_cmp);
        let least = (2.5 * widths[3 * widths.len() / 4]).max((last.0 - first.0) / 400.0);
        self.gaps = places
            .windows(2)
            .filter(|pair| pair[1] - pair[0] > least)
            .map(|pair| [pair[0], pair[1]])
            .collect();
    }
}
