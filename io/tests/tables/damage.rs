//! A damaged log is read or refused, and never brings the reader down. `RECEDE_DAMAGE` sets the trials for each.

use crate::support::open_with;

const PIECES: [&str; 20] = [
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\"",
    ":",
    "=",
    "-",
    "#",
    "9999999999",
    "e308",
    "NaN",
    "µ",
    "{",
    "[",
    "$",
    "/",
    ".",
    "",
];

#[test]
fn no_edit_of_a_log_makes_it_panic() {
    let trials = std::env::var("RECEDE_DAMAGE").map_or(25, |trials| trials.parse().unwrap());
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/seeds/table")).unwrap();
    let mut logs =
        Vec::from_iter(folder.map(|entry| std::fs::read(entry.unwrap().path()).unwrap()));
    logs.push(b"$GPGGA,100000,1000.0,N,02000.0,W,1,08,1.0,51.0,M,0.0,M,,\n$GPRMC,100001,A,1000.0,N,02000.0,W,2,0,010321,,\n".into());
    logs.sort();
    let mut state = 1_u64;
    let mut below = |end: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % end
    };
    let mut read = 0;
    for log in logs.iter().cycle().take(trials * logs.len()) {
        let mut bytes = log.clone();
        for _ in 0..=below(6) {
            let (at, longest) = (below(bytes.len() + 1), [3, 3, 40, 4000][below(4)]);
            bytes.splice(
                at..bytes.len().min(at + below(longest)),
                PIECES[below(PIECES.len())].bytes(),
            );
        }
        let (skips, window) = (below(2) == 0, [None, Some(60.0)][below(2)]);
        let trial = || {
            let mut opened = open_with(&bytes, |options| options.skip_bad_lines = skips).ok()?;
            let (time, last) = (
                opened.table.time_column(),
                opened
                    .table
                    .columns()
                    .iter()
                    .rposition(|column| column.is_numeric())?,
            );
            let keys = opened.table.series_columns(time, &[]).ok()?;
            let _unless_none = (
                opened.table.split_by(&keys),
                time.map(|time| opened.table.time_axis(time)),
            );
            opened
                .read_within(&format!("column{}", last + 1), window)
                .ok()
        };
        let outcome = std::panic::catch_unwind(trial)
            .unwrap_or_else(|_| panic!("{:?}", String::from_utf8_lossy(&bytes)));
        read += usize::from(outcome.is_some());
    }
    assert!(
        4 * read > trials * logs.len(),
        "only {read} were read, so the edits reach too little"
    );
}
