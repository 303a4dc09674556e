//! Reading tables, as people and instruments write them.

use std::io::Read;

use futuresdr::blocks::VectorSink;
use futuresdr::prelude::{Flowgraph, Result, connect};
use recede_blocks::{Dialect, Format, Runtime, Table, TableSource, Timing};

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
    Table::from_reader(
        "test",
        Trickle(bytes.into().into_iter()),
        Format::CSV,
        0,
        Dialect::default(),
    )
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
        "t;y\n0;1,5\n1;-2.000\n2;4\n",
        "t\ty\n0,0\t1,50\n1,0\t−2 000,0\n2,0\t4\n",
        "t y\n0,5 1,5\n1,5 -2,0E+03\n2,5 4,0\n",
        "t,y\n0,\"1,5\"\n1,\"-2000\"\n2,4\n",
        "t,y\n0,1.5\n1,\"-2,000\"\n2,4\n",
        "y\n1,5\n-2000\n4,0\n",
        "sep=;\nExported;2024-01-01;by me\n;\nt;y\n[s];[m/s]\n0;1.5\n1;-2e3\n2;4\n",
        "Model,DS1\nPoints,3\nInterval,1e-3\nOffset,0\nGain,10\nProbe,1\n\nt,y\ns,mV\n0,1.5\n1,-2e3\n2,4\n",
        "X,y,Start,Increment,\nSequence,Volt,-3.5e-3,5e-6,\n0,1.5,\n1,-2e3,\n2,4,\n",
        "# t y\n0 1.5\n1 -2e3\n2 4\n",
        "t,y,note\n0,1.5,\"two\nlines\"\n// off\n1,-2e3\n2,4,ok\n",
        "t,y,z\n0,1.5,7,ok\n1,-2e3,7,ok\n2,4,7,ok\n",
        "y z\n1 1.5 7\n2 -2e3 7\n3 4 7\n",
        "x,x,y\n0,0,1.5\n1,1,-2e3\n2,2,4\n3,3",
        "\"a, b\", \"y\"\n\"x \"\" y\",\"1.5\"\nq,-2e3\nr,4\n",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([
        utf16[2..].to_vec(),
        utf16,
        b"\xb0C,y\n0,1.5\n1,-2e3\n2,4\n".to_vec(),
    ]) {
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        assert_eq!(read(open(bytes)?, "y")?, [1.5, -2e3, 4.0], "{shown:?}");
    }
    Ok(())
}

#[test]
fn floats_from_a_long_file_arrive_whole_in_either_precision() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("frames");
    // Frames of three lie across the pieces that a file is read in.
    let values = Vec::from_iter((0..600_000).map(f64::from));
    let singles = values
        .iter()
        .flat_map(|&value| (value as f32).to_le_bytes());
    let doubles = values.iter().flat_map(|value| value.to_le_bytes());
    for (format, bytes) in [("f32", Vec::from_iter(singles)), ("f64", doubles.collect())] {
        let read = |bytes: &[u8], count: u64| -> Result<Vec<f32>> {
            std::fs::write(&path, bytes)?;
            let table = Table::open(&path, format.parse().unwrap(), 3, Dialect::default())?;
            let source = TableSource::<f32>::new(table, &[vec![0, 1, 2]])?.with_rows(7, count);
            let (mut graph, sink) = (Flowgraph::new(), VectorSink::<f32>::new(0));
            connect!(graph, source.outputs[0] > sink);
            Ok(sink.get(&Runtime::new().run(graph)?)?.items().clone())
        };
        for (count, end) in [(150_000, 450_021), (u64::MAX, 600_000)] {
            let have = read(&bytes, count)?.into_iter().map(f64::from);
            assert!(have.eq(values[21..end].iter().copied()), "{format}");
        }
        let error = read(&bytes[..bytes.len() - 4], u64::MAX).unwrap_err();
        assert!(
            error.to_string().contains("after 199999 whole frames"),
            "{error}"
        );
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
fn spaces_between_thousands_show_that_a_comma_is_decimal() {
    assert_eq!(printed("t;y\n0;1 020,500\n", "y"), "[1020.5]");
}

#[test]
fn a_name_may_look_like_a_number() {
    assert_eq!(printed("t,450\n0,1\n1,2\n", "450"), "[1.0, 2.0]");
    assert_eq!(printed(",0,1\n0,5,7\n1,6,8\n", "0"), "[5.0, 6.0]");
}

#[test]
fn a_line_of_empty_quotes_between_blanks_is_no_row() {
    assert_eq!(printed("a b\n1 5 6\n\"\"\n2 7 8\n", "2"), "[5.0, 7.0]");
    assert!(open(" 0 1\n\"\"\n0 7 8\n").is_ok());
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
            "t\ty\n0\t1,234\n1\t2,500\n",
            "line 2: `1,234` in column `y` could have a decimal comma or a thousands mark; settle it with --decimal",
        ),
        (
            "t,y\n0,1\n1,2\n2\n",
            "line 4: the table has 2 columns, but this line has 1",
        ),
        (
            "t,y\n0,1\n1,2,3\n2,3\n",
            "line 3: the table has 2 columns, but this line has 3",
        ),
        ("t,y\n0,1\n1,\"2\n", "line 3: a quote is not closed"),
        ("t,y\n0,oops\n1,2\n2,3\n", "line 2: `oops`"),
        ("y,z\nabout 1,2\n1,2\n2,3\n", "line 2: `about 1`"),
        (
            "t,y\n0,1\n1,1\n2,1\n3,1\n4,1\nt,y,z\n5,1,1\n6,1,1\n7,1,1\n8,1,1\n9,1,1\n10,1,1\n",
            "line 7: the table has 2 columns",
        ),
        ("t,y\n0\n1,2\n2,3\n", "line 2: the table has 2 columns"),
        (
            "t;y\n0;1,5\n1;2,5\n2;3.5\n",
            "line 4: `3.5` in column `y` does not have the decimal comma",
        ),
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
        ("date,time,millis\n7,1,0\n7,1,20\n7,2,41\n", Some(2)),
        ("time of flight,y\n1,0\n2,1\n", None),
    ] {
        assert_eq!(open(text).unwrap().time_column(), want, "{text:?}");
    }
}

#[test]
fn the_step_is_the_one_that_the_stamps_were_rounded_from() {
    let step = |name: &str, stamp: fn(f64) -> String| {
        let rows: String = (0..200).map(|k| stamp(k.into()) + ",1\n").collect();
        open(format!("{name},y\n{rows}"))
            .unwrap()
            .pace(0)
            .map(|pace| pace.map(|pace| pace.step))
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
    let lost_row = step("t", |k| {
        format!("{:.3}", if k < 50.0 { k } else { k + 1.0 } / 30.0)
    });
    assert_eq!(lost_row.unwrap(), Some(1.0 / 30.0));
}

/// The times that an estimator would be given.
fn times(stamps: &str, dialect: Dialect) -> recede_blocks::Result<Vec<f64>> {
    let text: String = stamps
        .split('|')
        .enumerate()
        .map(|(row, stamp)| format!("{stamp};{}\n", if row == 0 { "y" } else { "1.5" }))
        .collect();
    let table = Table::from_reader("test", std::io::Cursor::new(text), Format::CSV, 0, dialect)?;
    let (time, y) = (table.time_column().expect(stamps), table.find("y")?);
    let mut source = TableSource::<f64>::new(table, &[vec![y]])?;
    source.set_time(time, Timing::Followed)?;
    Ok(source.peek(99, std::time::Duration::MAX)?.remove(1))
}

#[test]
fn every_spelling_of_time_gives_the_same_seconds() {
    const DAY: f64 = 86_400.0;
    for (stamps, want) in [
        ("time|20240131235959|20240201000000", &[0.0, 1.0][..]),
        ("timestamp|20240131|20240201", &[0.0, DAY]),
        ("t|5|5,25|5,25|9", &[0.0, 0.25, 0.25, 4.0][..]),
        (
            "timestamp|1700000000000|1700000000250|1700000001000",
            &[0.0, 0.25, 1.0],
        ),
        (
            "time|1700000000000000001|1700000000000001002|1700000000000501002",
            &[0.0, 1.001e-6, 501.001e-6],
        ),
        (
            "when|2024-03-31T01:30:00+01:00|2024-03-31T03:30:00.5+02:00|2024-03-31 02:00:00Z",
            &[0.0, 3600.5, 5400.0],
        ),
        (
            "when|12/31/23 11:59 PM|01/01/24 12:00:30 AM|01/01/24 12:01 PM",
            &[0.0, 90.0, 43_320.0],
        ),
        (
            "when|28/02/2024|01/03/2024|04/03/2024",
            &[0.0, 2.0 * DAY, 5.0 * DAY],
        ),
        (
            "when|01.02.2024 10:00|02.02.2024 10:00:01,5",
            &[0.0, DAY + 1.5],
        ),
        (
            "when|30-Jan-2024|Feb 1, 2024|Thu, 8 February 2024",
            &[0.0, 2.0 * DAY, 9.0 * DAY],
        ),
        (
            "when|2023-12|2024-01|2024-02|2024/03/01",
            &[0.0, 31.0 * DAY, 62.0 * DAY, 91.0 * DAY],
        ),
        ("date|20231231|20240101|20240108", &[0.0, DAY, 8.0 * DAY]),
        ("when|23:59:58|23:59:59|00:00:05", &[0.0, 1.0, 7.0]),
        (
            "date;time|2024-01-01;08:00|2024-01-01;09:00|2024-01-03;08:00",
            &[0.0, 3600.0, 2.0 * DAY],
        ),
    ] {
        let have = times(stamps, Dialect::default()).expect(stamps);
        assert!(
            have.len() == want.len()
                && have
                    .iter()
                    .zip(want)
                    .all(|(a, b)| (a - b).abs() <= 1e-12 * b),
            "{stamps}: {have:?}"
        );
    }
}

#[test]
fn stamps_that_are_even_up_to_their_rounding_become_exactly_even() {
    let stamps: String = (0..90)
        .filter(|&k| k != 60)
        .map(|k| format!("|{:.3}", f64::from(k) / 30.0))
        .collect();
    let times = times(&format!("t{stamps}"), Dialect::default()).unwrap();
    let uneven: Vec<usize> = (1..89)
        .filter(|&row| (times[row] - times[row - 1] - 1.0 / 30.0).abs() > 1e-14)
        .collect();
    assert_eq!(uneven, [60]);
}

#[test]
fn a_doubtful_or_backward_time_is_reported_and_the_dialect_settles_doubt() {
    let (doubtful, mut dialect) = ("when|01/02/2024|01/03/2024", Dialect::default());
    let message = times(doubtful, dialect).unwrap_err().to_string();
    assert!(message.contains("line 3: the date `01/03/2024` could have its day or its month first; settle it with --dates"), "{message}");
    let message = times("when|10:00|10:05|10:04", dialect)
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("line 4: time runs backwards at `10:04`"),
        "{message}"
    );
    for (order, days) in [("mdy", 1.0), ("dmy", 29.0)] {
        dialect.dates = order.parse().ok();
        assert_eq!(times(doubtful, dialect).unwrap(), [0.0, days * 86_400.0]);
    }
    for (mark, want) in [("point", 1234.0), ("comma", 1.234)] {
        dialect.decimal = mark.parse().ok();
        let table =
            Table::from_reader("test", &b"t;y\n0;1,234\n"[..], Format::CSV, 0, dialect).unwrap();
        assert_eq!(read(table, "y").unwrap(), [want]);
    }
}
