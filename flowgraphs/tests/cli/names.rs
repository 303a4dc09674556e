//! What the names and the headers of recordings promise.

use std::io::{Seek, SeekFrom, Write};

use crate::support::{Folder, numbers};

const COPY: &str = "-m polynomial:order=0 -e ufir:horizon=1 --emit fitted";

fn with_ramp(name: &str) -> Folder {
    let folder = Folder::with(&[]);
    let bytes = [0.0_f32, 0.0, 0.25, 0.0, 0.5, 0.0].map(f32::to_le_bytes);
    std::fs::write(folder.path(name), bytes.as_flattened()).unwrap();
    folder
}

#[test]
fn a_rate_in_the_name_is_taken_only_by_a_run_that_needs_one() {
    for name in [
        "g001_433.92M_250k.cf32",
        "gqrx_20240101_120000_433920000_250000_fc.raw",
    ] {
        let folder = with_ramp(name);
        let slope = format!("estimate {name} --columns i -m polynomial:order=1 -e ufir:horizon=2");
        let (rows, said) = folder.both(&slope);
        assert!((numbers(&rows)[2][1] - 0.25).abs() < 1e-12, "{rows}");
        assert!(said.contains("its name has the rate 250000"), "{said}");

        let tone = format!("estimate {name} -m tone:frequency=1e4 -e ufir:horizon=2");
        let ((rows, said), (given, quiet)) = (
            folder.both(&tone),
            folder.both(&format!("{tone} --rate 250e3")),
        );
        assert_eq!((rows, quiet.lines().count()), (given, 1));
        assert!(
            said.contains("the rate 250000 is taken from its name"),
            "{said}"
        );

        folder.run(&format!("estimate {name} {COPY} -o out.wav"));
        let said = folder.both(&format!("estimate out.wav {COPY}")).1;
        assert!(
            said.ends_with("250000 rows a second; centred on 433920000 Hz\n"),
            "{said}"
        );
        assert_eq!(
            hound::WavReader::open(folder.path("out.wav"))
                .unwrap()
                .len(),
            6
        );
    }
}

#[test]
fn a_name_gets_its_format_or_a_warning() {
    let folder = with_ramp("in.cf32");
    let written = |name: &str| {
        let said = folder
            .both(&format!("estimate in.cf32 --rate 8 {COPY} -o {name}"))
            .1;
        (
            std::fs::read(folder.path(name)).unwrap(),
            said.contains("--output-format"),
        )
    };
    assert_eq!(
        written("out.complex"),
        (std::fs::read(folder.path("in.cf32")).unwrap(), false)
    );
    assert_eq!(
        written("out.cs12"),
        (vec![0, 0, 0, 0, 2, 0, 0, 4, 0], false)
    );
    for name in ["out.iq", "out.raw", "out.BIN"] {
        assert_eq!(
            written(name),
            (b"i,q\n0.0,0.0\n0.25,0.0\n0.5,0.0\n".to_vec(), true)
        );
    }
    let wav = written("out.wav").0;
    assert_eq!(
        (&wav[12..20], &wav[36..44]),
        (&b"fmt \x10\0\0\0"[..], &b"data\x18\0\0\0"[..])
    );
}

#[test]
fn csv_that_was_stored_under_such_a_name_still_opens() {
    let text = "t,y\n0,0.5\n1,0.25\n";
    for name in [
        "a.iq",
        "a.raw",
        "a.bin",
        "a.complex",
        "a.complex16s",
        "a.cs12",
        "gqrx_1_2_3_4_fc.raw",
    ] {
        assert_eq!(
            Folder::with(&[(name, text)]).run(&format!("estimate {name} {COPY}")),
            text
        );
    }
}

#[test]
#[cfg(unix)]
fn a_wav_size_that_wrapped_at_four_gibibytes_loses_nothing() {
    let folder = with_ramp("in.f32");
    folder.run(&format!("estimate in.f32 --rate 8 {COPY} -o long.wav"));
    // The hole takes no room on the disk.
    let mut file = std::fs::File::options()
        .write(true)
        .open(folder.path("long.wav"))
        .unwrap();
    file.seek(SeekFrom::End((1 << 32) - 4)).unwrap();
    file.write_all(&[&0.75_f32.to_le_bytes()[..], b"LIST\x04\0\0\0INFO"].concat())
        .unwrap();
    let (rows, said) = folder.both(&format!(
        "estimate long.wav {COPY} --start {}",
        (1 << 30) + 4
    ));
    assert_eq!(numbers(&rows), [[0.0], [0.75]]);
    assert!(said.contains("but more follow"), "{said}");
}

#[test]
fn a_recorder_that_died_within_a_frame_loses_only_that_frame() {
    let folder = with_ramp("in.f32");
    folder.run(&format!("estimate in.f32 --rate 8 {COPY} -o torn.wav"));
    let mut bytes = std::fs::read(folder.path("torn.wav")).unwrap();
    bytes[4] = 36;
    bytes[40] = 0;
    std::fs::write(folder.path("torn.wav"), &bytes[..bytes.len() - 1]).unwrap();
    let (rows, said) = folder.both(&format!("estimate torn.wav {COPY}"));
    assert_eq!(numbers(&rows).concat(), [0.0, 0.0, 0.25, 0.0, 0.5]);
    assert!(
        said.contains("but more follow") && said.contains("last 3 byte(s)"),
        "{said}"
    );
}
