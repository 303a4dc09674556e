//! Time stamps that are easy to misread.

use crate::support::{Folder, numbers};

const LINE: &str = "estimate in.csv -m polynomial:order=1 -e ufir:horizon=2";

/// A table whose `y` rises by 1 a row.
fn counting(name: &str, stamps: &str) -> Folder {
    let rows = (0..)
        .zip(stamps.split(' '))
        .map(|(row, stamp)| format!("{stamp},{}\n", row + 2));
    Folder::with(&[("in.csv", &format!("{name},y\n{}", String::from_iter(rows)))])
}

#[test]
fn the_last_step_is_what_the_stamps_mean() {
    const DAY: f64 = 86_400.0;
    for (name, stamps, step) in [
        ("date", "195011 195012 195101", 31.0 * DAY),
        ("date", "19581227.0 19590103.0", 7.0 * DAY),
        ("period", "1974Q3 1974Q4 1975Q1", 92.0 * DAY),
        (
            "time",
            "105958.00 105959.00 110000.00 110059.00 110100.00",
            1.0,
        ),
        ("time", "95850 95855 95900", 5.0),
        ("TimeUS", "1000 3000 5000", 2e-3),
        ("seconds", "7 7.5 8", 0.5),
        ("ts", "1700000000000 1700000000250", 0.25),
        // No minute has 70 seconds.
        ("time", "100068 100069 100110 100170 100211", 41.0),
    ] {
        let text = counting(name, stamps).run(LINE);
        let rate: f64 = text.trim_end().rsplit(',').next().unwrap().parse().unwrap();
        assert!((rate * step - 1.0).abs() < 1e-9, "{stamps}: {text}");
    }
}

#[test]
fn a_long_gap_among_even_steps_is_named_once() {
    let stamps = Vec::from_iter(
        (0..40)
            .chain(70..110)
            .chain(200..240)
            .map(|t: u32| t.to_string()),
    );
    let (_, said) = counting("t", &stamps.join(" ")).both(LINE);
    assert!(
        said.contains("line 42: the time `70` comes 31 steps after"),
        "{said}"
    );
    assert_eq!(said.matches("steps after").count(), 1);
}

#[test]
fn coarse_stamps_get_a_warning_and_a_window_that_spans_them() {
    let row = |k: u32| format!("{},{}\n", 1960 + k / 4, 10 * k * k + k * k * k % 7);
    let folder = Folder::with(&[(
        "in.csv",
        &format!("year,y\n{}", String::from_iter((0..200).map(row))),
    )]);
    for options in [
        "",
        "-m polynomial:order=1",
        "-m polynomial:order=1 -e ufir:horizon=auto",
    ] {
        let (text, said) = folder.both(&format!("estimate in.csv {options}"));
        assert!(
            said.contains("`year` repeats, so 4 rows") && said.contains("give the rate 4\n"),
            "{said}"
        );
        assert!(
            numbers(&text)[4..].iter().flatten().all(|x| x.is_finite()),
            "{options}"
        );
    }
}

#[test]
fn a_step_that_contradicts_the_model_or_the_recording_gets_a_warning() {
    let folder = counting("date", "2024-01 2024-02 2024-03");
    let line = "estimate in.csv -m polynomial:order=1,dt=0.125 -e ufir:horizon=2";
    assert!(
        folder
            .both(line)
            .1
            .contains("if their units differ, give the rate 8\n")
    );
    assert!(
        !folder
            .both(&format!("{line} --rate 12 -o in.wav"))
            .1
            .contains("warning")
    );
    let said = folder
        .both("estimate in.wav --rate 5 -m polynomial:order=0 -e ufir:horizon=1")
        .1;
    assert!(
        said.contains("its own rate is 12, but 5 was given") && said.contains("; 5 rows a second")
    );
}

#[test]
fn years_above_the_columns_are_names() {
    let folder = Folder::with(&[(
        "in.csv",
        "Country,1960,1961,1962\nAruba,4.8,4.6,4.4\nChad,6.2,6.3,6.4\n",
    )]);
    let text = folder.run("estimate in.csv --columns 1961 -m polynomial:order=0 -e ufir:horizon=1");
    assert_eq!(numbers(&text), [[4.6], [6.3]]);
}
