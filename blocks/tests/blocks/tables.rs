//! Reading tables, as people and instruments write them.

use std::io::Read;

use futuresdr::blocks::VectorSink;
use futuresdr::prelude::{Flowgraph, Result, connect};
use recede_blocks::{Format, Runtime, Table, TableSource};

/// Hands over one byte at a time, so that every line end and mark is split.
struct Trickle(std::vec::IntoIter<u8>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        Ok(buffer
            .iter_mut()
            .take(1)
            .zip(&mut self.0)
            .map(|(slot, byte)| *slot = byte)
            .count())
    }
}

fn open(bytes: impl Into<Vec<u8>>) -> recede_blocks::Result<Table> {
    Table::from_reader("test", Trickle(bytes.into().into_iter()), Format::Csv, 0)
}

fn read(table: Table, column: &str) -> Result<Vec<f64>> {
    let column = table.find(column)?;
    let (source, sink) = (
        TableSource::<f64>::new(table, &[vec![column]])?,
        VectorSink::<f64>::new(0),
    );
    let mut graph = Flowgraph::new();
    connect!(graph, source.outputs[0] > sink);
    Ok(sink.get(&Runtime::new().run(graph)?)?.items().clone())
}

fn printed(text: &str, column: &str) -> String {
    format!("{:?}", read(open(text).unwrap(), column).unwrap())
}

#[test]
fn every_spelling_of_a_table_gives_the_same_numbers() -> Result<()> {
    let plain = "t,y\n0,1.5\n1,-2e3\n2,4\n";
    let utf16: Vec<u8> = format!("\u{feff}{plain}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let texts = [
        plain,
        "\u{feff}t,y\r\n0,1.5\r\n1,-2e3\r\n2,4",
        "t,y\r0,1.5\r1,-2e3\r2,4\r",
        "t;y\n0;1.5\n1;-2e3\n2;4\n",
        "t\ty\n0\t1.5\n1\t-2e3\n2\t4\n",
        "  t    y\n  0  1.5\n  1 -2e3\n  2    4\n",
        "# a comment, with commas\nt, Y\n\n0, +1.5\n# more\n1, -2.0E+003\n2, 4.\n\n",
        "My logger\nt,y,\n0,1.5,\n1,-2e3,\n2,4,\n",
        "\"a, b\", \"y\"\n\"x \"\" y\",\"1.5\"\nq,-2e3\nr,4\n",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([utf16]) {
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        assert_eq!(read(open(bytes)?, "y")?, [1.5, -2e3, 4.0], "{shown:?}");
    }
    Ok(())
}

#[test]
fn a_table_with_no_header_keeps_its_first_row() {
    assert_eq!(printed("7,1\n8,2\n", "2"), "[1.0, 2.0]");
    assert_eq!(printed("a,1\nb,2\n", "2"), "[1.0, 2.0]");
    assert_eq!(printed("NaN\n3\n", "1"), "[NaN, 3.0]");
    assert_eq!(printed("5", "1"), "[5.0]");
}

#[test]
fn a_name_may_look_like_a_number() {
    assert_eq!(printed("t,450\n0,1\n1,2\n", "450"), "[1.0, 2.0]");
}

#[test]
fn missing_cells_keep_their_rows() {
    assert_eq!(
        printed("a,y\n1,\n2,NA\n,\n4,null\n5,6\n,\n", "y"),
        "[NaN, NaN, NaN, NaN, 6.0]"
    );
    assert_eq!(
        printed("y\n1\n\n#N/A\n\"\"\n3\n\n", "y"),
        "[1.0, NaN, NaN, NaN, 3.0]"
    );
}

#[test]
fn what_cannot_be_read_is_reported_with_its_line() {
    for (text, words) in [
        ("", "test: it is empty"),
        ("t,y\n", "test: it holds no row of numbers"),
        (
            "t,y\n0,1\n1,oops\n2,3\n",
            "test, line 3: `oops` in column `y` is not a number",
        ),
        (
            "t;y\n0;1,5\n1;2,5\n",
            "line 2: `1,5` in column `y` is not a number; write decimals with a point",
        ),
        (
            "t,y\n0,1\n1,2\n2",
            "line 4: the table has 2 columns, but this line has 1",
        ),
        (
            "t,y\n0,1\n1,2,3\n2,3\n",
            "line 3: the table has 2 columns, but this line has 3",
        ),
        ("t,y\n0,1\n1,\"2\n", "line 3: a quote is not closed"),
        ("y,y\n0,1\n", "columns 1 and 2 are both named `y`"),
        ("t,z\n0,1\n", "there is no column `y`; the columns are t, z"),
        ("y\n\0\0\0\n", "line 2: this is not text"),
    ] {
        let error = open(text)
            .map_err(Into::into)
            .and_then(|table| read(table, "y"))
            .unwrap_err();
        assert!(error.to_string().contains(words), "{text:?}: {error}");
    }
}

#[test]
fn the_time_column_is_found() {
    for (text, want) in [
        ("y,Time (s)\n5,0\n4,0.5\n", Some(1)),
        ("y,when\n5,2024-01-01\n4,2024-01-02\n", Some(1)),
        ("t,y\n5,0\n4,1\n", None),
        ("T,y\n20.5,0\n20.5,1\n", None),
        ("time of flight,y\n1,0\n2,1\n", None),
    ] {
        assert_eq!(open(text).unwrap().time_column(), want, "{text:?}");
    }
}

#[test]
fn the_step_is_the_one_that_the_stamps_were_rounded_from() {
    let step = |name: &str, stamp: fn(f64) -> String| {
        let rows: String = (0..200).map(|k| stamp(k.into()) + ",1\n").collect();
        open(format!("{name},y\n{rows}")).unwrap().step(0)
    };
    assert_eq!(
        step("t", |k| format!("{:.4}", k / 360.0)).unwrap(),
        Some(1.0 / 360.0)
    );
    assert_eq!(
        step("t", |k| format!("{}", 1.7e9 + k * 0.1)).unwrap(),
        Some(0.1)
    );
    assert_eq!(
        step("time_ms", |k| format!("{}", k * 33.0)).unwrap(),
        Some(0.033)
    );
    assert_eq!(
        step("when", |k| format!("2024-02-29 23:59:{:05.2}", k / 4.0)).unwrap(),
        Some(0.25)
    );
    let lost_row = step("t", |k| format!("{}", if k < 50.0 { k } else { k + 1.0 })).unwrap_err();
    assert!(
        lost_row
            .to_string()
            .contains("line 52: the time `51` is 2 after"),
        "{lost_row}"
    );
}
