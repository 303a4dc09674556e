//! Householder's reflection, on the rows of a least-squares problem.

/// A sum of squares below this is zero.
pub(super) const TINY: f64 = 1e-280;

/// Folds one column of some `rows` into the row `top`, which is as wide as they are. The columns before `first` are left
/// alone. `top` has no negative entry in that column, and `work` is as wide too.
pub(super) fn reflect(
    top: &mut [f64],
    rows: &mut [f64],
    [first, column]: [usize; 2],
    work: &mut [f64],
) {
    let width = top.len();
    let (sums, pivot) = (&mut work[..width], top[column]);
    sums[first..].fill(0.0);
    for row in rows.chunks_exact(width) {
        (first..width).for_each(|j| sums[j] += row[column] * row[j]);
    }
    if sums[column] < TINY {
        return;
    }
    let length = (pivot * pivot + sums[column]).sqrt();
    let (inverse, scale) = (length.recip(), (pivot + length).recip());
    for j in first..width {
        let folded = (pivot * top[j] + sums[j]) * inverse;
        (sums[j], top[j]) = ((top[j] + folded) * scale, folded);
    }
    for row in rows.chunks_exact_mut(width) {
        let along = row[column];
        (first..width).for_each(|j| row[j] -= along * sums[j]);
        row[column] = 0.0;
    }
}
