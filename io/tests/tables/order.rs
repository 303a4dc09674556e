//! Time that does not simply rise.

use crate::support::{lines, open, refusal};

fn stamped(name: &str, stamps: &str) -> String {
    format!(
        "{name},y\n{}",
        String::from_iter(
            stamps
                .split('|')
                .zip(0..)
                .map(|(stamp, k)| format!("{stamp},{k}.0\n"))
        )
    )
}

#[test]
fn a_clock_that_jumps_back_is_followed_in_either_direction() {
    for (name, stamps, step) in [
        ("micros", "4294965296|4294966296|0|1000|2000", 1e-3),
        (
            "millis",
            "2147482648|2147483148|-2147483648|-2147483148|-2147482648",
            0.5,
        ),
        ("time", "4294.5|4294.75|0.032704|0.282704|0.532704", 0.25),
        ("time_ms", "65000|65400|264|664|1064", 0.4),
        ("seconds", "86380|86390|0|10|20", 10.0),
        ("when", "23:40|23:50|00:00|00:10|00:20", 600.0),
        ("time", "235958|235959|000000|000001|000002", 1.0),
        (
            "when",
            "2024-10-27 02:20|2024-10-27 02:40|2024-10-27 02:00|2024-10-27 02:20|2024-10-27 02:40",
            1200.0,
        ),
        (
            "when",
            "11/3/24 12:00 AM|11/3/24 1:00 AM|11/3/24 1:00 AM|11/3/24 2:00 AM|11/3/24 3:00 AM",
            3600.0,
        ),
    ] {
        let text = stamped(name, stamps);
        let read = open(&text).read("y").expect(stamps);
        assert_eq!(
            (read.steps(), read.values),
            (vec![step; 4], vec![0.0, 1.0, 2.0, 3.0, 4.0]),
            "{stamps}"
        );

        if !stamps.starts_with("235958") {
            let turned = stamped(name, &Vec::from_iter(stamps.rsplit('|')).join("|"));
            let read = open(&turned).read("y").expect(&turned);
            assert_eq!(
                (read.steps(), read.values),
                (vec![step; 4], vec![4.0, 3.0, 2.0, 1.0, 0.0]),
                "{turned}"
            );
            assert_eq!(read.written, turned.replacen(name, "t", 1));
        }
    }
}

#[test]
fn an_hour_that_repeats_by_day_or_in_utc_is_not_the_autumn_one() {
    for (hour, zone) in [(14, ""), (2, "Z")] {
        let stamp = |k: usize| format!("2024-10-27T{hour:02}:{:02}:00{zone},1", 5 * (k % 12));
        assert!(
            refusal(format!("when,y\n{}", lines(24, stamp)), "y")
                .contains("line 14: time runs backwards")
        );
    }
}

#[test]
fn late_rows_are_given_in_order_and_written_as_they_came() {
    let mut times = Vec::from_iter(0..60_000_usize);
    times.swap(0, 1);
    times[100..115].rotate_left(1);
    times[2000..9000].rotate_left(30);
    times[30_000..30_400].chunks_mut(4).for_each(<[_]>::reverse);
    times.swap(59_998, 59_999);
    let text = format!(
        "t,y\n{}",
        lines(times.len(), |k| format!("{0},{0}.0", times[k]))
    );
    let read = open(&text).read("y").unwrap();
    assert!(
        read.values.iter().copied().eq((0..60_000).map(f64::from)) && read.steps() == [1.0; 59_999]
    );
    assert!(read.written == text);
    assert_eq!(read.losses.late, 1 + 1 + 30 + 300 + 1);
}

#[test]
fn a_clock_that_is_reset_is_not_sorted_into_the_run_before() {
    for (first, second, rows) in [(0, 0, 70), (500, 0, 70), (0, 20, 70), (0, 0, 53)] {
        let time = |k: usize| if k < 50 { first + k } else { second + k - 50 };
        let message = refusal(
            format!("time,y\n{}", lines(rows, |k| format!("{},1", time(k)))),
            "y",
        );
        assert!(
            message.contains("line 52: time runs backwards") && message.contains("--reorder"),
            "{message}"
        );
    }
}

#[test]
fn a_row_later_than_the_window_is_written_as_missing() {
    let read = open(stamped("time", "0|2|1|4|5|6|3|7"))
        .read_within("y", Some(2.0))
        .unwrap();
    assert_eq!(read.values, [0.0, 2.0, 1.0, 3.0, 4.0, 5.0, 7.0]);
    assert_eq!(
        read.written,
        "t,y\n0,0.0\n2,1.0\n1,2.0\n4,3.0\n5,4.0\n6,5.0\n3,NaN\n7,7.0\n"
    );
    assert_eq!((read.losses.late, read.losses.too_late), (1, 1));
}
