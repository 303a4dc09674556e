//! `--start` and `--count`: slices of a recording join into the whole result.

use serde_json::{Value, json};

use crate::support::Folder;

const ROWS: usize = 100_000;

#[test]
fn slices_of_every_format_join_into_the_whole() {
    let folder = Folder::with(&[]);
    for name in ["in.f32", "in.wav", "in.sigmf-data", "in.csv"] {
        folder.run(&format!(
            "simulate -m polynomial:order=0,Q=1e-7,R=0.01 --count {ROWS} --rate 1 --emit measured -o {name}"
        ));
        for estimator in ["ufir:horizon=9,lag=4", "ufir:horizon=700,lag=-5"] {
            let run = |rows: &str| {
                folder.run(&format!(
                    "estimate {name} -m polynomial:order=1 -e {estimator} -o out.f64 {rows}"
                ));
                std::fs::read(folder.path("out.f64")).unwrap()
            };
            let slices =
                [0, 45_001, 90_002].map(|start| run(&format!("--start {start} --count 45001")));
            let (joined, whole) = (slices.concat(), run(""));
            assert_eq!(whole.len(), 16 * ROWS);
            assert!(joined == whole, "{name}, {estimator}");
        }
    }
}

#[test]
fn a_slice_of_sigmf_passes_its_headers_and_losses_and_knows_its_frequency() {
    let captures = json!([
        {"core:sample_start": 0, "core:frequency": 1e6},
        {"core:sample_start": 200_000, "core:frequency": 2e6, "core:header_bytes": 3, "core:global_index": 200_005},
        {"core:sample_start": 400_000, "core:frequency": 3e6},
    ]);
    let metadata = json!({"global": {"core:datatype": "ri8"}, "captures": captures});
    let folder = Folder::with(&[("in.sigmf-meta", &metadata.to_string())]);
    let mut data = Vec::from_iter((0..400_002).map(|k| (k % 100) as u8));
    data.splice(200_000..200_000, [9; 3]);
    std::fs::write(folder.path("in.sigmf-data"), data).unwrap();
    folder.run("estimate in.sigmf-meta -m polynomial:order=0 -e ufir:horizon=1 --start 400004 -o out.sigmf-data");

    let written: Value = serde_json::from_str(&folder.read("out.sigmf-meta")).unwrap();
    let tuned = |row: u64, hertz: f64| json!({"core:sample_start": row, "core:frequency": hertz});
    assert_eq!(written["captures"], json!([tuned(0, 2e6), tuned(1, 3e6)]));
    let want = [99.0_f32, 0.0, 1.0].map(|code| (code / 128.0).to_le_bytes());
    assert_eq!(
        std::fs::read(folder.path("out.sigmf-data")).unwrap(),
        want.concat()
    );
}

#[test]
fn a_slice_starts_at_the_time_of_its_own_capture() {
    let capture = |row: u64, time: &str| json!({"core:sample_start": row, "core:datetime": time});
    let captures = [
        capture(0, "2024-01-01T00:00:00Z"),
        capture(100, "2024-02-01T00:00:00Z"),
    ];
    let metadata =
        json!({"global": {"core:datatype": "ri8", "core:sample_rate": 10}, "captures": captures});
    let folder = Folder::with(&[
        ("in.sigmf-meta", &metadata.to_string()),
        ("in.sigmf-data", &"a".repeat(200)),
    ]);
    folder.run("estimate in.sigmf-meta -m polynomial:order=0 -e ufir:horizon=1 --start 150 -o out.sigmf-data");
    let written: Value = serde_json::from_str(&folder.read("out.sigmf-meta")).unwrap();
    assert_eq!(
        written["captures"],
        json!([capture(0, "2024-02-01T00:00:05Z")])
    );
}
