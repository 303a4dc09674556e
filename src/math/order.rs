//! Order statistics, for figures that outliers must not move.

/// The value that so great a `share` of the others lie below, unless there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    quantile_of(&mut Vec::from_iter(values), share)
}

/// The same in place, which reorders them.
pub(crate) fn quantile_of(values: &mut [f64], share: f64) -> Option<f64> {
    let place = (values.len().checked_sub(1)? as f64 * share) as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}
