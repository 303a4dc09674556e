//! The ready-made graphs, on signals whose truth is known.

use std::f64::consts::TAU;

use crate::support::{Folder, numbers};

fn folder_with(name: &str, values: impl Iterator<Item = f64>) -> Folder {
    let folder = Folder::with(&[]);
    std::fs::write(
        folder.path(name),
        Vec::from_iter(values.flat_map(f64::to_le_bytes)),
    )
    .unwrap();
    folder
}

fn cis(turns: f64) -> [f64; 2] {
    [(TAU * turns).cos(), (TAU * turns).sin()]
}

#[test]
fn the_tracker_follows_a_drifting_bpsk_carrier_through_a_gap() {
    const RATE: f64 = 20_000.0;
    let ahead = |t: f64| 0.1 + 7.0 * t - 1.5 * t * t;
    let sample = |k: u32| {
        let (t, symbol) = (
            f64::from(k) / RATE,
            if (k / 100).count_ones().is_multiple_of(2) {
                1.0
            } else {
                -1.0
            },
        );
        cis(-3000.0 * t + ahead(t)).map(|part| {
            if (2.0..2.05).contains(&t) {
                f64::NAN
            } else {
                symbol * part
            }
        })
    };
    let folder = folder_with("in.cf64", (0..80_000).flat_map(sample));
    let keys = "--set tracker.frequency=-3000 --set tracker.span=20 --set tracker.power=2";
    let text = folder.run(&format!(
        "run carrier --set input.path=in.cf64 --set input.rate={RATE} {keys}"
    ));
    assert!(text.starts_with("time,phase,frequency,drift\n"));
    let rows = numbers(&text);
    assert!(rows[0][0] < 0.1 && rows[rows.len() - 1][0] > 3.9);
    for row in rows {
        let (t, slip) = (row[0], row[1] - ahead(row[0]));
        assert!((slip - (2.0 * slip).round() / 2.0).abs() < 1e-3, "{row:?}");
        assert!(
            (row[2] - (-2993.0 - 3.0 * t)).abs() < 0.01 && (row[3] + 3.0).abs() < 0.02,
            "{row:?}"
        );
    }
}

#[test]
fn the_cancellers_take_out_their_tone_and_leave_its_mirror_image() {
    let sample =
        |k: u32| [0, 1].map(|part| cis(0.1 * f64::from(k))[part] + cis(-0.1 * f64::from(k))[part]);
    let folder = folder_with("in.cf64", (0..40_000).flat_map(sample));
    let rows = numbers(
        &folder
            .run("run spur --set input.path=in.cf64 --set input.rate=1e5 --set spur.frequency=1e4"),
    );
    assert!(
        (39_000..40_000)
            .all(|k| (0..2).all(|part| (rows[k][part] - cis(-0.1 * k as f64)[part]).abs() < 0.01))
    );

    let wanted = |k: u32| cis(0.007 * f64::from(k))[1];
    let folder = folder_with(
        "in.f64",
        (0..5000).map(|k| wanted(k) + cis(0.05 * f64::from(k))[0] + cis(0.15 * f64::from(k))[1]),
    );
    let rows = numbers(
        &folder.run("run hum --set input.path=in.f64 --set input.rate=1e3 --set hum.harmonics=3"),
    );
    assert!((4000..5000).all(|k| (rows[k as usize][0] - wanted(k)).abs() < 0.02));
}

#[test]
fn a_tracker_that_cannot_work_is_refused() {
    let folder = folder_with("in.f64", (0..10).map(f64::from));
    let run = "run carrier --set input.path=in.f64";
    folder.refuse(run, "its input has no sample rate");
    for (key, words) in [
        ("span=40", "span must be from"),
        ("frequency=300", "half the rate"),
        ("window=0", "window must be"),
        ("power=0", "power must be"),
        ("spam=1", "did you mean `span`"),
    ] {
        folder.refuse(
            &format!("{run} --set input.rate=400 --set tracker.{key}"),
            words,
        );
    }
    folder.refuse(
        &format!("{run} --set input.rate=400 --set output.from=['input','tracker']"),
        "different rates",
    );
}

#[test]
fn hum_is_taken_out_of_every_channel() {
    let frame = |k: u32| cis(0.05 * f64::from(k));
    let folder = folder_with("in.f64", (0..5000).flat_map(frame));
    let text =
        folder.run("run hum --set input.path=in.f64 --set input.rate=1e3 --set input.channels=2");
    assert!(text.starts_with("column1,column2\n"), "{}", &text[..50]);
    assert!(
        numbers(&text)[4000..]
            .iter()
            .flatten()
            .all(|left| left.abs() < 1e-3)
    );
}

#[test]
fn the_tracker_warns_only_where_there_is_no_carrier() {
    let folder = Folder::with(&[]);
    folder.run("simulate --count 40000 --emit measured -o in.cf32 --source chirp:frequency=1e3,sweep=0,amplitude=1,R=1,dt=1e-4,complex=true");
    for (frequency, is_lost) in [(1010, false), (-1010, true)] {
        let keys = format!(
            "--set input.rate=1e4 --set tracker.frequency={frequency} --set tracker.span=50"
        );
        let (_, said) = folder.both(&format!("run carrier --set input.path=in.cf32 {keys}"));
        assert_eq!(said.contains("no carrier stands out"), is_lost, "{said}");
    }
}
