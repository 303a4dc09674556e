//! `estimate --show` prints a graph file that gives the same rows.

use crate::support::{Folder, numbers};

#[test]
fn the_graph_file_of_a_run_gives_its_rows() {
    let row = |k: u32| {
        format!(
            "{},{},{},{}\n",
            5 * k + k % 2,
            k * k % 7 + k,
            k * k % 11,
            k % 3
        )
    };
    let log = String::from_iter(
        ["t,2,\"a,b\",u\n".into()]
            .into_iter()
            .chain((0..300).map(row)),
    );
    let folder = Folder::with(&[
        ("log.csv", &log),
        ("push.toml", "A = 1\nB = 1\nC = 1\nQ = 0.1"),
    ]);
    std::fs::create_dir(folder.path("elsewhere")).unwrap();
    folder.run("estimate log.csv --columns 2,u -m A=1,C=1 -e ufir:horizon=1 -o two.f32");
    for options in [
        "log.csv",
        "log.csv --sd --precision f32 --start 100 --count 20",
        "log.csv -m polynomial:order=1 --fit-rows 200 --emit fitted",
        "log.csv -m polynomial:order=1 -e ufir:horizon=9,lag=4 --sd --start 290",
        "log.csv --columns 2 --held 2 -m polynomial:order=1,Q=1 -e rts --start 1 --forecast 3 --sd",
        "log.csv --columns 2,u --wrap 2=50 --held u --every 2.5",
        "log.csv -m push.toml --inputs u -e rts",
        "log.csv --rate 1 -m polynomial:order=0,Q=1,R=1 -m sinusoid:frequency=0.1,Q=0.1 -e kalman:gate=0.01",
        "log.csv --rate 1 -m A=1,C=1,Q=1,R=1 --process-ar 0.5 -e kalman",
        "log.csv --columns a,b --inputs u -e nlms:taps=3,mu=0.5 --emit residual",
        "log.csv --columns a,b -m A=1,C=1 --observation u -e sslms:mu=0.1,varying=true --adapted",
        "two.f32 --rate 10 -m polynomial:order=1,axes=2 -e ssrls:bandwidth=1",
    ] {
        let (want, file) = (
            folder.run(&format!("estimate {options}")),
            folder.run(&format!("estimate {options} --show")),
        );
        std::fs::write(folder.path("elsewhere/run.toml"), &file).unwrap();
        assert!(
            numbers(&want).len() >= 10 && numbers(&want)[9][1].is_finite(),
            "{options}"
        );
        assert!(
            folder.run("run elsewhere/run.toml") == want,
            "{options}\n{file}"
        );
    }
}

#[test]
fn a_graph_file_fits_what_its_model_lacks_in_either_precision() {
    let graph = "version = 1
        [blocks]
        log = { kind = 'read', path = 'log.csv' }
        mean = { kind = 'kalman', model = 'A=1,C=1,Q=0', from = 'log' }
        out = { kind = 'write', from = ['mean', 'mean.sd'], start = 2 }";
    let folder = Folder::with(&[("g.toml", graph), ("log.csv", "y\n1\n3\n6\n")]);
    let (rows, said) = folder.both("run g.toml --set precision=f32");
    // The sample variance is 19 / 3, and the mean of three has a third of it.
    assert!(said.contains("mean: fitted R = 6.33"), "{said}");
    assert!(
        rows.contains("\n3.3333333,") && (numbers(&rows)[0][1] - 19_f64.sqrt() / 3.0).abs() < 1e-3,
        "{rows}"
    );
    folder.refuse("run g.toml --set mean.fit=false", "R must be in the model");
}
