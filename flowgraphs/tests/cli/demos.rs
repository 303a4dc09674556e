//! The demos against the figures of an independent Python implementation of the papers.

use serde_json::Value;

use crate::support::Folder;

struct Tables(Value);

impl Tables {
    fn of(arguments: &str) -> Self {
        Self(
            serde_json::from_str(&Folder::with(&[]).run(&format!("demo {arguments} --json")))
                .unwrap(),
        )
    }

    /// The value and the standard error of each figure in a row of the first table.
    fn row(&self, label: &str) -> Vec<[f64; 2]> {
        let row = self.0[0]["rows"]
            .as_array()
            .unwrap()
            .iter()
            .find(|row| row["label"] == label)
            .expect(label);
        let numbers = |figure: &Value| {
            ["value", "standard_error"].map(|key| figure[key].as_f64().unwrap_or(f64::NAN))
        };
        row["figures"]
            .as_array()
            .unwrap()
            .iter()
            .map(numbers)
            .collect()
    }

    /// Each expected figure is text, since its last digit is rounded. `ratio` is the number of our
    /// runs over the number that it came from.
    #[track_caller]
    fn assert_row(&self, label: &str, expected: &[&str], ratio: f64) {
        let row = self.row(label);
        for ([value, error], text) in row[row.len() - expected.len()..].iter().zip(expected) {
            let rounding = 0.5 * 0.1_f64.powi(text.split_once('.').unwrap().1.len() as i32);
            let want: f64 = text.parse().unwrap();
            // A run that scatters wildly must not pass by its own standard error.
            let allowed = (3.0 * error * (1.0 + ratio).sqrt()).min(0.5 * want) + rounding;
            assert!(
                (value - want).abs() <= allowed,
                "{label}: {value} ± {error}, not {text}"
            );
        }
    }
}

#[test]
fn the_smoother_outlasts_the_engine_fault() {
    let tables = Tables::of("");
    tables.assert_row("MVF smoother", &["0.087", "0.149", "0.087"], 1.0);
    tables.assert_row("fixed-lag Kalman", &["0.077", "6.1", "9.8"], 1.0);

    let tables = Tables::of("smoothing --set runs=50");
    tables.assert_row("h = 3 (lag 2)", &["0.087"], 1.0);
    tables.assert_row("h = 1 (lag 0)", &["0.095"], 2.0);
}

#[test]
fn fms_is_worse_during_the_fault_and_better_after() {
    let tables = Tables::of("fms");
    tables.assert_row("FMS, N = 20", &["0.171", "0.72", "0.168"], 1.0);
    tables.assert_row("Kalman", &["0.162", "0.20", "0.289"], 1.0);

    // Steps 321 to 330 are clear of the fault only for the shortest window.
    let tables = Tables::of("auxiliary --set runs=30");
    let late = [10, 20, 30, 40].map(|length| tables.row(&format!("auxiliary = {length}"))[2][0]);
    assert!(
        late.is_sorted() && late[0] < 0.2 && late[3] > 0.4,
        "{late:?}"
    );
}

#[test]
fn adaptive_memory_removes_the_lag_in_either_noise() {
    for name in ["van-der-pol", "van-der-pol-uniform"] {
        let tables = Tables::of(name);
        for (label, expected) in [
            ("SSLMS", "0.221"),
            ("SSRLS", "0.178"),
            ("SSLMSWAM", "0.035"),
            ("measured", "0.032"),
        ] {
            tables.assert_row(label, &[expected], 20.0);
        }
    }
}

#[test]
fn the_adaptive_filter_loses_q_and_the_residuals_find_it() {
    let tables = Tables::of("target --set runs=120");
    tables.assert_row("Q, windows of 100", &["0.055"], 2.0);
    tables.assert_row("Q, windows of 30", &["0.00004"], 2.0);

    let tables = Tables::of("target-residuals");
    for (label, expected) in [
        ("mean Q", "0.254"),
        ("sd of Q", "0.027"),
        ("mean R", "0.731"),
        ("sd of R", "0.007"),
    ] {
        tables.assert_row(label, &[expected], 1.0);
    }
}

#[test]
fn only_a_diagonal_structure_recovers_model_2() {
    // A filter whose window never fills passes on the exact covariance. The least-norm answer then
    // lacks the part of X along n = (1, 1, -1), whose square is 2 |X n|² / 3 - (n' X n)² / 9 = 1 / 3.
    let error = |structure: &str| {
        let settings = format!("--set runs=1 --set rhlse.structure={structure}");
        let exact =
            "--set akf.model=A=1,C=[[1],[1]],Q=0,R=[[0.4,0.3],[0.3,1.1]] --set akf.window=99";
        Tables::of(&format!("horizon-model-2 {settings} {exact}")).row("6")[2][0]
    };
    assert!((error("full") - 3.0_f64.sqrt().recip()).abs() < 1e-9 && error("diagonal") < 1e-12);
}

#[test]
fn every_demo_prints_a_table_and_writes_a_page_that_stands_alone() {
    let folder = Folder::with(&[]);
    let names = folder.run("demo --list");
    assert_eq!(
        names.lines().count(),
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/demos"))
            .unwrap()
            .count()
    );
    for name in names.lines() {
        let (text, page) = (
            folder.run(&format!("demo {name} --set runs=2")),
            folder.read(&format!("{name}.html")),
        );
        assert!(
            text.lines().count() < 30 && page.contains("<table>") && page.contains("<svg"),
            "{name}"
        );
        assert!(
            !["src=", "href=", "url(", "<script"]
                .iter()
                .any(|link| page.contains(link)),
            "{name}"
        );
    }
    std::fs::write(folder.path("own.toml"), folder.run("demo nile --show")).unwrap();
    assert_eq!(folder.run("run own.toml"), folder.run("demo nile"));
    folder.refuse("demo nil", "did you mean `nile`");
}

#[test]
fn the_figures_do_not_depend_on_the_threads() {
    let on = |threads: usize| Tables::of(&format!("auxiliary --set runs=7 --threads {threads}")).0;
    assert!(on(1) == on(2) && on(1) == on(9));
    assert_ne!(on(1), Tables::of("auxiliary --set runs=7 --set seed=1").0);
}
