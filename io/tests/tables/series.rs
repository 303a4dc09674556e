//! Several series in one table.

use crate::support::{lines, open, open_with};

fn keys(header: &str, rows: usize, row: fn(usize) -> String) -> Vec<usize> {
    let mut opened = open(format!("{header}\n{}", lines(rows, row)));
    let time = opened.table.time_column();
    opened.table.series_columns(time, &[]).unwrap()
}

const ROOMS: [&str; 3] = ["cellar", "hall", "attic"];

fn scatter(k: usize) -> usize {
    k * k * 7919 % 101
}

#[test]
fn a_column_that_plainly_splits_the_table_is_found() {
    assert_eq!(
        keys("time,name,y", 60, |k| format!(
            "{},{},1",
            k / 3,
            ROOMS[k % 3]
        )),
        [1]
    );
    assert_eq!(
        keys("time,name,y", 60, |k| format!(
            "{},{},1",
            100 - k / 3,
            ROOMS[k % 3]
        )),
        [1]
    );
    assert_eq!(
        keys("time,name,y", 9000, |k| format!(
            "{},{},1",
            k % 3000 + k / 3000 * 1100,
            ROOMS[k / 3000]
        )),
        [1]
    );
    assert_eq!(
        keys("time,name,y", 90, |k| format!(
            "{k},{},{}",
            ROOMS[scatter(k) % 3],
            15 * (scatter(k) % 3) + k % 2
        )),
        [1]
    );
    assert_eq!(
        keys("time,device,y", 90, |k| format!("{k},{},1", ROOMS[k % 3])),
        [1]
    );
    assert_eq!(
        keys("time,id,y", 90, |k| format!("{},{},1", k / 3, k % 3 + 7)),
        [1]
    );
    assert_eq!(
        keys("time,phase,y", 90, |k| format!(
            "{k},L{},{}",
            k % 3,
            228 + 2 * (k % 3) + scatter(k) % 4
        )),
        [1]
    );
    assert_eq!(keys("room,y", 90, |k| format!("{},1", ROOMS[k % 3])), [0]);
    assert_eq!(
        keys("time,a,unit,b,y", 120, |k| format!(
            "{},{},V,{},1",
            k / 6,
            ROOMS[k % 3],
            ["p", "q"][k / 3 % 2]
        )),
        [1, 3]
    );
}

#[test]
fn a_label_or_a_flag_splits_nothing() {
    let none: [usize; 0] = [];
    assert_eq!(
        keys("time,room,y", 90, |k| format!(
            "{k},{},{}",
            ROOMS[k / 30],
            k / 30
        )),
        none
    );
    assert_eq!(
        keys("time,a,y", 3000, |k| format!(
            "{k},{},{}",
            ROOMS[k / 200 % 3],
            k / 200 % 3
        )),
        none
    );
    assert_eq!(
        keys("time,a,y", 90, |k| format!(
            "{},{},1",
            k - k / 30,
            ROOMS[k / 30 % 2]
        )),
        none
    );
    assert_eq!(
        keys("time,a,y", 90, |k| format!(
            "{k},{},{k}",
            ["A", "P"][scatter(k) % 2]
        )),
        none
    );
    assert_eq!(
        keys("time,a,y", 90, |k| format!(
            "{k},{},{}",
            ["ok", "bad"][k % 2],
            99 * (k % 2)
        )),
        none
    );
    assert_eq!(
        keys("time,a,y", 900, |k| format!(
            "{},{},1",
            k / 10,
            ["A", "P"][scatter(k) % 2]
        )),
        none
    );
    assert_eq!(
        keys("time,note,y", 90, |k| format!("{},n{k},1", k / 2)),
        none
    );
}

#[test]
fn each_series_has_its_own_order_and_keeps_its_name() {
    let text =
        "t,room,y\n5,a,1.0\n0,=b,2.0\n7,a,3.0\n6,a,4.0\n1,=b,5.0\n8,a,6.0\n9,a,7.0\n10,a,8.0\n";
    let opened = open_with(text.replacen('t', "time", 1), |options| {
        options.by = vec!["room".into()]
    })
    .unwrap();
    assert_eq!(opened.table.series().unwrap().2.all(), ["a", "=b"]);
    let read = opened.read("y").unwrap();
    assert_eq!(read.values, [1.0, 2.0, 4.0, 3.0, 5.0, 6.0, 7.0, 8.0]);
    assert_eq!(read.written, text.replace('=', "'="));
}

#[test]
fn too_many_series_are_refused_before_any_row() {
    let text = format!("id,y\n{}", lines(10_001, |k| format!("s{k},1")));
    let refusal = open_with(text, |options| options.by = vec!["id".into()])
        .err()
        .unwrap();
    assert!(
        refusal
            .to_string()
            .contains("line 10002: a table has up to 10000 series"),
        "{refusal}"
    );
}
