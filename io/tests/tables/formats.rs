//! Formats that are not delimited text.

use std::io::{Cursor, Write};

use flate2::{Compression, write::GzEncoder};
use recede_io::{Reader, Table, TableOptions};
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::support::{lines, open, open_with, refusal};

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn archive(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        writer
            .start_file(*name, SimpleFileOptions::default())
            .unwrap();
        writer.write_all(text.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// A sheet of notes, and one with these rows. The style 1 is a date with a time.
fn workbook(rows: &str) -> Vec<u8> {
    let link = |id: &str, kind: &str, target: &str| {
        format!(
            r#"<Relationship Id="{id}" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/>"#
        )
    };
    let sheet = |rows: &str| format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
    archive(&[
        (
            "_rels/.rels",
            &format!(
                "<Relationships>{}</Relationships>",
                link("a", "officeDocument", "xl/workbook.xml")
            ),
        ),
        (
            "xl/workbook.xml",
            r#"<workbook><sheets><sheet name="Notes" r:id="a"/><sheet name="Log" r:id="b"/></sheets></workbook>"#,
        ),
        (
            "xl/_rels/workbook.xml.rels",
            &format!(
                "<Relationships>{}{}</Relationships>",
                link("a", "worksheet", "worksheets/1.xml"),
                link("b", "worksheet", "worksheets/2.xml")
            ),
        ),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#,
        ),
        (
            "xl/worksheets/1.xml",
            &sheet(r#"<row r="1"><c r="A1" t="str"><v>Read me</v></c></row>"#),
        ),
        ("xl/worksheets/2.xml", &sheet(rows)),
    ])
}

#[test]
fn a_workbook_gives_its_first_sheet_of_numbers_with_its_dates() {
    let book = workbook(
        r#"<row r="2"><c r="A2" t="str"><v>when</v></c><c r="B2" t="str"><v>y</v></c></row>
        <row r="3"><c r="A3" s="1"><v>45292</v></c><c r="B3"><v>1.125</v></c></row>
        <row r="4"><c r="A4" s="1"><v>45292.25</v></c><c r="B4" t="e"><v>#DIV/0!</v></c></row>
        <row r="5"><c r="A5" s="1"><v>45292.499999999</v></c></row>
        <row r="6"><c r="A6" s="1"><v>45292.75</v></c><c r="B6"><v>2</v></c></row>"#,
    );
    let want = "t,y\n2024-01-01,1.125\n2024-01-01 06:00:00,NaN\n2024-01-01 12:00:00,NaN\n2024-01-01 18:00:00,2.0\n";
    assert_eq!(open(&book).read("y").unwrap().written, want);
    let absent = open_with(&book, |options| options.sheet = Some("Data".into()))
        .err()
        .unwrap();
    assert!(
        absent
            .to_string()
            .contains("there is no sheet `Data`; the sheets are `Notes`, `Log`")
    );
    let sparse = workbook(
        r#"<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#,
    );
    assert!(refusal(sparse, "1").contains("above the limit of 512 MiB"));
}

#[test]
fn every_notation_gives_the_same_numbers() {
    for text in [
        "{\"t\":0,\"y\":61.600}\n{\"y\":\"1.250\",\"t\":1,\"z\":{\"a\":[1]}}\n",
        "[\n {\"y\": 61.600},\n {\"y\": 1.250}\n]\n",
        "starting\nx:1,y:61.600\nx:2,y:1.250\n",
        "x = 1 V  y = 61.600%\nx = 2 V  y = 1.250%\n",
        "x: 1\ny: 61.6\nx: 2\ny: 1.25\n",
        "x: 1 y: 61.6\nx: 2 y: 1.25\n",
        "x=1;y=61,6\nx=2;y=1,25\n",
        "[10:00:00] y=61.6\n[10:00:01] y=1.25\n",
        "2024-01-01 10:00:00 {\"y\":61.6}\n2024-01-01 10:00:01 {\"y\":1.25}\n",
        "x|y\n7|61.6\n5|1.25\n",
    ] {
        for bytes in [
            text.into(),
            gzip(text),
            [gzip(&text[..9]), gzip(&text[9..])].concat(),
        ] {
            assert_eq!(
                open_with(bytes, |_| {})
                    .and_then(|opened| opened.read("y"))
                    .expect(text)
                    .values,
                [61.6, 1.25],
                "{text}"
            );
        }
    }
    // Where blanks already part the values, their columns keep their numbers.
    assert_eq!(
        open("x: 1 y: 61.6\nx: 2 y: 1.25\n")
            .read("2")
            .unwrap()
            .values,
        [1.0, 2.0]
    );
}

#[test]
fn a_header_of_settings_is_not_a_table_of_names_and_values() {
    let text = format!("{}y\n1\n3\n", lines(9, |k| format!("Gain{k}: {k}")));
    assert_eq!(open(text).read("y").unwrap().values, [1.0, 3.0]);
}

#[test]
fn a_track_gives_its_points_and_not_its_waypoints() {
    let text = r#"<?xml version="1.0"?><gpx><metadata><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="9" lon="9"/><trk><trkseg>
        <trkpt lon="-2.500" lat="1.5"><time>2024-01-01T00:00:00Z</time><extensions><a:speed>3</a:speed></extensions></trkpt>
        </trkseg><trkseg><trkpt lat="1.6" lon="-2.250"><ele> 7 </ele><time>2024-01-01T00:00:05Z</time></trkpt></trkseg></trk></gpx>"#;
    let opened = open(text);
    assert!(
        opened
            .table
            .columns()
            .iter()
            .map(|column| column.name())
            .eq(["time", "lat", "lon", "altitude", "speed"])
    );
    let read = opened.read("lon").unwrap();
    assert_eq!((read.steps(), read.values), (vec![5.0], vec![-2.5, -2.25]));
    assert!(refusal(&text[..text.len() - 6], "lon").contains("cut short"));
}

fn sentence(body: &str) -> String {
    format!(
        "${body}*{:02X}\r\n",
        body.bytes().fold(0, |sum, byte| sum ^ byte)
    )
}

#[test]
fn sentences_of_one_instant_make_a_row() {
    let gga = |time: &str, fix: u8| {
        sentence(&format!(
            "GNGGA,{time},3345.0000,S,07030.0000,W,{fix},08,0.9,545.4,M,46.9,M,,"
        ))
    };
    let text = [
        "0,M,,*47\r\n".into(),
        sentence("GPGGA,,,,,,0,00,99.99,,,,,,"),
        gga("235958.00", 1),
        sentence("GPGSV,1,1,00"),
        gga("235959.00", 0),
        gga("000000.00", 2),
        sentence("GNRMC,000000.00,A,3345.0000,S,07030.0000,W,3600,84.4,010124,,,A"),
        gga("000001.00", 1).replace("545", "945"),
        gga("000002.00", 1),
    ]
    .concat();
    let column = |name: &str| open(&text).read(name).unwrap();
    assert_eq!(
        column("lat").written,
        "t,y\n2023-12-31T23:59:58Z,-33.75\n2023-12-31T23:59:59Z,NaN\n2024-01-01T00:00:00Z,-33.75\n2024-01-01T00:00:02Z,-33.75\n"
    );
    for (name, want) in [
        ("lon", -70.5),
        ("altitude", 545.4),
        ("speed", 1852.0),
        ("course", 84.4),
        ("hdop", 0.9),
    ] {
        assert!((column(name).values[2] - want).abs() < 1e-9, "{name}");
    }
    assert_eq!(
        (column("lat").losses.rows, column("lat").losses.skipped),
        (1, 2)
    );
}

#[test]
fn other_formats_are_refused_by_name() {
    let cut = gzip(lines(5000, |k| format!("{k}")));
    for (bytes, words) in [
        (b"PAR1\x15\x04".to_vec(), "Parquet"),
        (b"\x89HDF\r\n\x1a\n".to_vec(), "HDF5"),
        (b"RIFF\0\0\0\0WAVEfmt ".to_vec(), "--format wav"),
        (
            b"<?xml version=\"1.0\"?>\n<kml><a>1,2</a></kml>".to_vec(),
            "KML",
        ),
        (b"<!DOCTYPE html>\n<html>404</html>".to_vec(), "HTML"),
        (b"{\n \"a\": [\n 1,\n 2\n ]\n}\n".to_vec(), "JSON Lines"),
        (b"[{\"a\":1},{\"a\":2}]".to_vec(), "JSON Lines"),
        (b"[\n  {\n   \"a\": 1\n  }\n]".to_vec(), "JSON Lines"),
        (archive(&[("a.csv", "1\n2\n")]), "ZIP archive"),
        (cut[..cut.len() - 20].to_vec(), "gzip data is cut short"),
        (gzip(vec![b'1'; 3 << 20]), "longer than 1 MiB"),
    ] {
        let message = refusal(bytes, "1");
        assert!(message.contains(words), "{words}: {message}");
    }
}

#[test]
fn a_missing_value_of_binary_samples_is_named_as_it_is_stored() {
    for (format, missing, bytes) in [
        (
            "f32",
            "-999.9",
            [-999.9_f32, 0.5].map(f32::to_le_bytes).concat(),
        ),
        (
            "f64_be",
            "ERR,-999.9",
            [-999.9_f64, 0.5].map(f64::to_be_bytes).concat(),
        ),
        (
            "s16",
            "-32768",
            [i16::MIN, 16384].map(i16::to_le_bytes).concat(),
        ),
        ("u8", "0", vec![0, 191]),
    ] {
        let mut options = TableOptions::default();
        options.missing = missing.split(',').map(String::from).collect();
        let table = Table::from_reader("", Cursor::new(bytes), format.parse().unwrap(), 1, options)
            .unwrap();
        let (mut reader, mut values) = (Reader::new(table, vec![0]).unwrap(), Vec::<f64>::new());
        while !reader.is_finished() {
            values.extend(&reader.read(9).unwrap().values);
        }
        assert!(
            values[0].is_nan() && (values[1] - 0.5).abs() < 0.01,
            "{format}: {values:?}"
        );
    }
}
