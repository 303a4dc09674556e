//! `recede run` and `recede blocks`.

use crate::support::{Folder, assert_table, numbers, repository};

const GRAPH: &str = r#"version = 1

[models]
line = "polynomial:order=1"

[blocks.log]
kind = "read"
path = "log.csv"

[blocks.fit]
kind = "ufir"
model = "line"
horizon = 2
lag = 1
from = "log[b]"

[blocks.gap]
kind = "error"
from = { input = "fit[value]", truth = "log[1]" }

[blocks.out]
kind = "write"
from = ["fit[rate]", "gap"]
"#;

fn with_graph(graph: &str) -> Folder {
    Folder::with(&[
        ("g.toml", graph),
        ("log.csv", "t,a,b\n0.0,5,1\n0.5,3,2\n1.0,9,4\n"),
        ("other.csv", "a,b\n1,0\n1,7\n"),
    ])
}

#[test]
fn a_graph_fans_out_selects_columns_and_keeps_the_time() {
    let folder = with_graph(GRAPH);
    assert_table(
        &folder.run("run g.toml"),
        "t,rate,value",
        &[&[0.0, 2.0, -4.0], &[0.5, 4.0, -1.0], &[1.0, 4.0, -5.0]],
    );
    let changed = folder
        .run("run g.toml --set log.path=other.csv --set line.dt=7 --set out.from=['fit[2]','gap']");
    assert_table(&changed, "rate,value", &[&[1.0, -1.0], &[1.0, 6.0]]);
    folder.refuse("run g.toml --set fitt.lag=0", "did you mean `fit`");
    folder.refuse(
        "run g.toml --set fit.lag=2",
        "line 14: block `fit`: lag must be less than",
    );
    folder.refuse("run g.toml --set out.path=log.csv", "is also an input");
    folder.refuse("run g.toml --report g.toml", "is also an input");
}

#[test]
fn a_fault_in_the_file_is_reported_with_its_line_before_anything_is_written() {
    for (old, new, words) in [
        (
            "version = 1",
            "version = 2",
            "line 1: this release reads version 1",
        ),
        ("version = 1", "", "must start with version = 1"),
        (
            "version = 1",
            "version = 1\nrun = 3",
            "line 2: `run` is an unknown key; did you mean `runs`",
        ),
        (
            "order=1",
            "ordr=1",
            "line 4: model `line`: `ordr` is an unknown key; did you mean `order`",
        ),
        (
            "\"ufir\"",
            "\"ufor\"",
            "line 11: block `fit`: `ufor` is an unknown kind; did you mean `ufir`",
        ),
        (
            "horizon = 2",
            "horizn = 2",
            "line 13: block `fit`: `horizn` is an unknown key; did you mean `horizon`",
        ),
        (
            "horizon = 2",
            "horizon = 2.5",
            "line 13: block `fit`: horizon has an invalid type",
        ),
        ("horizon = 2", "horizon = = 2", "line 13: not valid TOML"),
        (
            "model = \"line\"",
            "model = \"lime\"",
            "line 12: block `fit`: `lime` is an unknown model; did you mean `line`",
        ),
        (
            "log[b]",
            "log",
            "line 15: block `fit`: port `input` has a width of 1, but its stream has 2",
        ),
        (
            "log[b]",
            "log[c]",
            "line 15: block `fit`: `c` is an unknown column",
        ),
        ("log[b]", "lag[b]", "did you mean `log`"),
        (
            "log[b]",
            "gap",
            "line 19: block `gap`: the blocks form a cycle: fit → gap → fit",
        ),
        (
            "fit[value]",
            "fit.sd",
            "line 19: block `gap`: `sd` is an unknown output",
        ),
        (
            ", truth = \"log[1]\"",
            "",
            "line 19: block `gap`: port `truth` is loose",
        ),
        (
            "truth =",
            "truht =",
            "line 19: block `gap`: `truht` is an unknown input; did you mean `truth`",
        ),
        (
            ", \"gap\"]",
            "]",
            "line 17: block `gap`: its outputs are loose",
        ),
        ("log.csv", "none.csv", "line 6: block `log`: none.csv"),
        (
            "\"gap\"]",
            "\"gap\"]\n[[tables]]\ntitle = 'x'\nseries = { y = 'fit' }",
            "line 26: a series is one column",
        ),
    ] {
        assert!(GRAPH.contains(old), "{old}");
        let folder = with_graph(&GRAPH.replace(old, new));
        folder.refuse("run g.toml --set out.path=out.csv", words);
        assert!(!folder.path("out.csv").exists());
    }
}

#[test]
fn branches_whose_lags_differ_by_more_than_any_buffer_join_again() {
    for late in ["kind = 'kalman', lag = 100000", "kind = 'rts'"] {
        let graph = format!(
            "version = 1\n[blocks]\n\
             ramp = {{ kind = 'clock', count = 150000 }}\n\
             late = {{ {late}, model = 'A=0,C=1,Q=1,R=1e-12', from = 'ramp' }}\n\
             gap = {{ kind = 'peak', from = {{ input = 'late', truth = 'ramp' }} }}\n\
             out = {{ kind = 'write', from = ['ramp', 'gap'] }}\n"
        );
        let rows = numbers(&with_graph(&graph).run("run g.toml"));
        assert!(rows.len() == 150_000 && rows[149_999][0] == 149_999.0 && rows[149_999][1] < 1e-3);
    }
}

#[test]
fn statistics_are_taken_over_spans_and_sweeps() {
    let graph = "version = 1\nruns = 3\n[blocks]\nrows = { kind = 'sequence', values = [9, 1, nan, -7] }\n\
        [sweep]\nkey = 'rows.count'\nvalues = [2, 4]\n\
        [[tables]]\ntitle = 'T'\nspans = { late = [1, 3] }\n[tables.series]\nrms = 'rows'\n\
        mean = { from = 'rows', statistic = 'mean' }\npeak = { from = 'rows', statistic = 'peak' }\n";
    let text = with_graph(graph).run("run g.toml");
    let words: Vec<&str> = text.split_whitespace().collect();
    assert_eq!(
        words.join(" "),
        "(3 runs) T count rms mean peak 2 1 1 1 4 5 -3 7"
    );

    let endless = "version = 1\n[blocks]\nhiss = 'gaussian'\n[[tables]]\ntitle = 'T'\nseries = { a = 'hiss' }";
    with_graph(endless).refuse("run g.toml", "line 6: this stream never ends");
}

#[test]
fn the_graph_in_the_manual_runs() {
    let manual = std::fs::read_to_string(repository().join("docs/graphs.md")).unwrap();
    let folder = with_graph(
        manual
            .split("```toml")
            .nth(1)
            .unwrap()
            .split("```")
            .next()
            .unwrap(),
    );
    assert!(folder.run("run g.toml --set runs=2").contains("smoothed"));
    assert_eq!(numbers(&folder.read("first-run.csv")).len(), 2000);
}

#[test]
fn blocks_lists_every_kind_with_its_keys_and_defaults() {
    let folder = Folder::with(&[]);
    let list = folder.run("blocks");
    for name in recede::Blueprint::kinds()
        .map(|kind| kind.name)
        .chain(["read", "write"])
    {
        assert!(
            list.contains(&format!("\n  {name} "))
                && folder.run(&format!("blocks {name}")).contains("outputs")
        );
    }
    assert!(
        list.contains("model horizon=auto lag=0 margin=0.05 [learn] [refit] [colour] [gate]"),
        "{list}"
    );
    assert!(
        list.contains("taps forgetting delta=0.001 complex=false predict=0"),
        "{list}"
    );
    folder.refuse("blocks kalmann", "did you mean `kalman`");
}

#[test]
fn a_block_takes_a_model_file_which_no_output_replaces() {
    let graph = "version = 1\n[blocks]\n\
        log = { kind = 'read', path = 'in.csv', columns = 'b' }\n\
        mean = { kind = 'ufir', horizon = 2, model = 'level.toml', from = 'log' }\n\
        save = { kind = 'write', from = 'mean' }\n";
    let folder = Folder::with(&[
        ("g.toml", graph),
        ("in.csv", "a,b\n5,2\n7,4\n"),
        ("level.toml", "A = 1\nC = 1\n"),
    ]);
    assert_table(&folder.run("run g.toml"), "x0", &[&[2.0], &[3.0]]);
    assert_table(
        &folder.run("run g.toml --set log.columns=1"),
        "x0",
        &[&[5.0], &[6.0]],
    );
    folder.refuse("run g.toml --set save.path=level.toml", "is also an input");
    folder.refuse(
        "run g.toml --set mean.model=none.toml",
        "none.toml: No such file",
    );
}
