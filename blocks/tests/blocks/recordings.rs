//! Raw samples, WAV and SigMF.

use std::io::Cursor;

use futuresdr::prelude::Result;
use futuresdr::runtime::Pmt;
use futuresdr::runtime::dev::prelude::Tag;
use recede_blocks::{Destination, Dialect, Table};
use serde_json::{Value, json};

use crate::support::{copy, hear, named};

fn open(bytes: &[u8], format: &str, width: usize) -> Result<Table> {
    Ok(Table::from_reader(
        "test",
        Cursor::new(bytes.to_vec()),
        format.parse()?,
        width,
        Dialect::default(),
    )?)
}

#[test]
fn integers_are_scaled_to_one_and_are_written_back_as_they_were() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for (format, bytes, want) in [
        ("cu8", &[0, 255][..], [-1.0, 1.0]),
        ("cs8", &[0x80, 0x40], [-1.0, 0.5]),
        ("cs16", &[0, 0x80, 1, 0], [-1.0, 1.0 / 32768.0]),
        ("s16_be", &[0xc0, 0, 0, 1], [-0.5, 1.0 / 32768.0]),
        (
            "s24",
            &[0xff, 0xff, 0xff, 0, 0, 0x40],
            [-1.0 / 8_388_608.0, 0.5],
        ),
        ("cf32_be", &[0x3f, 0x80, 0, 0, 0xc0, 0, 0, 0], [1.0, -2.0]),
    ] {
        assert_eq!(hear(open(bytes, format, 2)?, 9)?.values, want, "{format}");
        let path = folder.path().join(format);
        copy(
            open(bytes, format, 2)?,
            Destination::create(&path, format.parse()?)?,
        )?;
        assert_eq!(std::fs::read(path)?, bytes, "{format}");
    }
    Ok(())
}

#[test]
fn integers_clip() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    copy(
        open(b"y\n7\nNaN\n-7\n", "csv", 1)?,
        Destination::create(&file, "s8".parse()?)?,
    )?;
    assert_eq!(std::fs::read(file)?, [127, 0, 128]);
    Ok(())
}

fn wav(bits: u16, channels: u16, codes: &[i32]) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let spec = hound::WavSpec {
        channels,
        sample_rate: 8000,
        bits_per_sample: bits,
        sample_format: hound::SampleFormat::Int,
    };
    let mut writer = hound::WavWriter::new(&mut bytes, spec)?;
    codes
        .iter()
        .try_for_each(|&code| writer.write_sample(code))?;
    writer.finalize()?;
    Ok(bytes.into_inner())
}

#[test]
fn wav_agrees_with_another_library_both_ways() -> Result<()> {
    for (bits, channels, name) in [
        (8, 1, "wav:u8"),
        (16, 3, "wav:s16"),
        (24, 1, "wav:s24"),
        (32, 3, "wav:s32"),
    ] {
        let codes = [i32::MIN >> (32 - bits), 1, 1 << (bits - 2)];
        let (bytes, file) = (
            wav(bits, channels, &codes)?,
            tempfile::NamedTempFile::new()?,
        );
        let table = open(&bytes, "wav", 0)?;
        assert_eq!(
            (table.signal().rate, table.columns().len()),
            (Some(8000.0), channels.into())
        );
        assert_eq!(
            hear(table, 9)?.values,
            [-1.0, 0.5_f64.powi(i32::from(bits) - 1), 0.5]
        );

        copy(
            open(&bytes, "wav", 0)?,
            Destination::create(&file, name.parse()?)?,
        )?;
        let mut reader = hound::WavReader::open(&file)?;
        assert_eq!(
            (reader.spec().sample_rate, reader.spec().channels),
            (8000, channels)
        );
        assert_eq!(reader.samples().collect::<Result<Vec<i32>, _>>()?, codes);
        let written = std::fs::read(&file)?;
        assert_eq!(written[4..8], (written.len() as u32 - 8).to_le_bytes());
    }
    Ok(())
}

#[test]
fn a_wav_file_ends_where_its_header_says_unless_that_was_never_written() -> Result<()> {
    let whole = wav(16, 1, &[16384, 8192])?;
    let with = |riff: u32, data: u32| {
        [
            &whole[..4],
            &riff.to_le_bytes(),
            &whole[8..40],
            &data.to_le_bytes(),
            &whole[44..],
        ]
        .concat()
    };
    for bytes in [
        [&whole[..], b"LIST\0\0\0\0"].concat(),
        with(36, 0),
        with(u32::MAX, u32::MAX),
        with(136, 100),
    ] {
        assert_eq!(hear(open(&bytes, "wav", 0)?, 9)?.values, [0.5, 0.25]);
    }
    Ok(())
}

#[test]
fn a_bad_wav_file_is_refused() -> Result<()> {
    let whole = wav(16, 1, &[1])?;
    let changed = |at: usize, byte| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    for (bytes, words) in [
        (whole[..30].to_vec(), "cut short"),
        (whole[..38].to_vec(), "ends before its samples start"),
        (changed(3, b'X'), "not a little-endian WAV"),
        (changed(20, 7), "WAV format 7 with 16 bits"),
        (changed(22, 0), "do not fit 0 channels"),
    ] {
        let error = open(&bytes, "wav", 0).err().unwrap();
        assert!(error.to_string().contains(words), "{error}");
    }
    Ok(())
}

fn sigmf(folder: &tempfile::TempDir, metadata: &Value, data: &[u8]) -> Result<Table> {
    std::fs::write(folder.path().join("in.sigmf-meta"), metadata.to_string())?;
    std::fs::write(folder.path().join("in.sigmf-data"), data)?;
    Ok(Table::open(
        folder.path().join("in.sigmf-meta"),
        "sigmf".parse()?,
        0,
        Dialect::default(),
    )?)
}

#[test]
fn every_sigmf_data_type_is_read_in_either_byte_order() -> Result<()> {
    let folder = tempfile::tempdir()?;
    // One half, with its most significant byte first.
    let halves: [(&str, &[u8]); 8] = [
        ("f64", &[0x3f, 0xe0, 0, 0, 0, 0, 0, 0]),
        ("f32", &[0x3f, 0, 0, 0]),
        ("i32", &[0x40, 0, 0, 0]),
        ("u32", &[0xc0, 0, 0, 0]),
        ("i16", &[0x40, 0]),
        ("u16", &[0xc0, 0]),
        ("i8", &[0x40]),
        ("u8", &[0xc0]),
    ];
    for (name, half) in halves {
        let reversed = Vec::from_iter(half.iter().rev().copied());
        for (order, bytes) in [("_be", half), ("_le", &reversed)] {
            for (sort, columns) in [("r", 3), ("c", 6)] {
                let datatype = format!("{sort}{name}{}", if half.len() > 1 { order } else { "" });
                let table = sigmf(
                    &folder,
                    &json!({"global": {"core:datatype": datatype, "core:num_channels": 3}}),
                    &bytes.repeat(6),
                )?;
                assert_eq!(table.columns().len(), columns);
                assert_eq!(hear(table, 9)?.values, [0.5; 6], "{datatype}");
            }
        }
    }
    Ok(())
}

#[test]
fn sigmf_captures_keep_time_true_and_annotations_are_tags() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let metadata = json!({
        "global": {"core:datatype": "ri8", "core:sample_rate": 1e3, "core:trailing_bytes": 1},
        "captures": [
            {"core:sample_start": 0, "core:header_bytes": 1, "core:frequency": 1e6},
            {"core:sample_start": 2, "core:header_bytes": 2, "core:global_index": 4},
        ],
        "annotations": [{"core:sample_start": 2, "core:sample_count": 1, "core:label": "burst"}],
    });
    let data = [9, 64, 32, 9, 9, 16, 9];
    let heard = hear(sigmf(&folder, &metadata, &data)?, 9)?;
    assert_eq!(heard.text(), "[0.5, 0.25, NaN, NaN, 0.125]");
    let fields = [
        ("core:label".into(), Pmt::String("burst".into())),
        ("core:sample_count".into(), Pmt::U64(1)),
    ];
    assert_eq!(heard.tags.len(), 2);
    assert_eq!(heard.tags[0], (2, named("lost", 2)));
    assert!(matches!(&heard.tags[1], (4, Tag::Data(Pmt::MapStrPmt(map))) if *map == fields.into()));

    copy(
        sigmf(&folder, &metadata, &data)?,
        Destination::create(folder.path().join("out"), "sigmf".parse()?)?,
    )?;
    let written: Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("out.sigmf-meta"))?)?;
    assert_eq!(written["global"]["core:datatype"], "rf32_le");
    assert_eq!(
        (
            &written["global"]["core:sample_rate"],
            &written["captures"][0]["core:frequency"]
        ),
        (&json!(1e3), &json!(1e6))
    );
    assert_eq!(written["annotations"][0]["core:comment"], "lost = 2");
    assert_eq!(
        written["annotations"][1],
        json!({"core:sample_start": 4, "core:sample_count": 1, "core:label": "burst"})
    );
    Ok(())
}

#[test]
fn bad_sigmf_is_refused() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for (global, words) in [
        (json!({}), "missing field `core:datatype`"),
        (
            json!({"core:datatype": "cf16_le"}),
            "`cf16_le` is not a SigMF data type",
        ),
        (json!({"core:datatype": "ci16"}), "needs its byte order"),
        (
            json!({"core:datatype": "ri8", "core:num_channels": 0}),
            "from 1 to",
        ),
        (
            json!({"core:datatype": "ri8", "core:dataset": "../other"}),
            "no folder",
        ),
    ] {
        let error = sigmf(&folder, &json!({ "global": global }), &[0; 4])
            .err()
            .unwrap();
        assert!(error.to_string().contains(words), "{error}");
    }
    Ok(())
}

#[test]
fn twelve_bits_are_packed_with_i_in_the_lower_ones() -> Result<()> {
    // 0x123 and 0xfed, and then the two ends of the range.
    let bytes = [0x23, 0xd1, 0xfe, 0x00, 0xf8, 0x7f];
    let want = [291.0, -19.0, -2048.0, 2047.0].map(|code| code / 2048.0);
    assert_eq!(hear(open(&bytes, "cs12", 2)?, 9)?.values, want);
    let file = tempfile::NamedTempFile::new()?;
    copy(
        open(&bytes, "cs12", 2)?,
        Destination::create(&file, "cs12".parse()?)?,
    )?;
    assert_eq!(std::fs::read(file)?, bytes);
    Ok(())
}

#[test]
fn samples_beyond_a_stale_size_are_read_and_chunks_are_not() -> Result<()> {
    // Bytes of sound that could be the name of a chunk.
    let codes = b"abcdefghijklmnopqrstu".map(|code| i32::from(code) - 128);
    let want = codes.map(|code| f64::from(code) / 128.0);
    let whole = &wav(8, 1, &codes)?[..44 + 21];
    let sized = |riff: u32, data: u32, rest: &[u8]| {
        [
            &whole[..4],
            &riff.to_le_bytes(),
            &whole[8..40],
            &data.to_le_bytes(),
            &whole[44..],
            rest,
        ]
        .concat()
    };
    for bytes in [
        sized(40, 4, b""),
        sized(42, 5, b""),
        sized(57, 4, b""),
        sized(57, 0, b""),
        sized(u32::MAX, 4, b""),
        sized(58, 21, b"\0"),
        sized(68, 21, b"\0mine\x02\0\0\0ab"),
        sized(67, 21, b"mine\x02\0\0\0ab"),
        sized(57, 21, b"ID3\x03\0\0\0\0\0\0"),
    ] {
        assert_eq!(hear(open(&bytes, "wav", 0)?, 99)?.values, want, "{bytes:?}");
    }
    Ok(())
}

#[test]
fn a_capture_that_starts_late_is_a_loss_and_one_that_starts_early_is_a_gap() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for (second, index, rows, tags) in [
        ("00:00:02.000Z", None, 8, vec![]),
        ("00:00:03.500Z", None, 11, vec![(4, named("lost", 3))]),
        ("01:00:03.500+01:00", None, 11, vec![(4, named("lost", 3))]),
        ("00:00:03.500Z", Some(5.0), 9, vec![(4, named("lost", 1))]),
        ("00:00:00.500Z", None, 8, vec![(4, named("gap", 0))]),
    ] {
        let captures = json!([
            {"core:sample_start": 0, "core:datetime": "2024-01-01T00:00:00Z"},
            {"core:sample_start": 4.0, "core:datetime": format!("2024-01-01T{second}"), "core:global_index": index},
        ]);
        let metadata = json!({"global": {"core:datatype": "ri8", "core:sample_rate": 2}, "captures": captures});
        let heard = hear(sigmf(&folder, &metadata, &[0; 8])?, 99)?;
        assert_eq!((heard.values.len(), heard.tags), (rows, tags), "{second}");
    }
    Ok(())
}

#[test]
fn an_archive_keeps_the_start_the_losses_and_the_reach_of_annotations() -> Result<()> {
    let (folder, start) = (tempfile::tempdir()?, "2024-01-01T00:00:00.25Z");
    // The loss is too long to be filled with rows.
    let captures = json!([
        {"core:sample_start": 0, "core:datetime": start},
        {"core:sample_start": 3, "core:global_index": 10_000_003},
    ]);
    let metadata = json!({
        "global": {"core:datatype": "ri8", "core:sample_rate": 2},
        "captures": captures,
        "annotations": [{"core:sample_start": 1}, {"core:sample_start": 4}],
    });
    let path = folder.path().join("out.sigmf");
    copy(
        sigmf(&folder, &metadata, &[64; 9])?,
        Destination::create(&path, "sigmf".parse()?)?,
    )?;

    tar::Archive::new(std::fs::File::open(&path)?).unpack(&folder)?;
    let written: Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("out/out.sigmf-meta"))?)?;
    assert_eq!(written["captures"], captures);
    let counts = [0, 2].map(|index| written["annotations"][index]["core:sample_count"].as_u64());
    assert_eq!(counts, [Some(2), None]);
    let heard = hear(
        Table::open(&path, "sigmf".parse()?, 0, Dialect::default())?,
        99,
    )?;
    assert_eq!(heard.values, [0.5; 9]);
    assert!(heard.tags.contains(&(3, named("lost", 10_000_000))));
    Ok(())
}

#[test]
fn indices_all_count_from_the_offset_or_all_from_the_start() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for (starts, want) in [([5, 7], [0, 2]), ([2, 7], [2, 7])] {
        let annotations = starts.map(|start| json!({ "core:sample_start": start }));
        let metadata = json!({"global": {"core:datatype": "ri8", "core:offset": 5}, "annotations": annotations});
        let tags = hear(sigmf(&folder, &metadata, &[0; 9])?, 99)?.tags;
        assert_eq!(Vec::from_iter(tags.iter().map(|(row, _)| *row)), want);
    }
    Ok(())
}
