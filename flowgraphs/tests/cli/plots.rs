//! `--plot` and `--report`.

use crate::support::{Folder, MEAN};

/// The words of a picture, which must be well-formed XML with no number out of range.
fn words(svg: &str) -> Vec<String> {
    assert!(!svg.contains("NaN") && !svg.contains("2147483647"));
    let picture = roxmltree::Document::parse(svg).unwrap();
    let texts = picture
        .descendants()
        .filter(|node| node.has_tag_name("text"));
    texts
        .map(|node| node.text().unwrap_or_default().trim().to_owned())
        .collect()
}

#[test]
fn estimate_draws_measurements_estimate_and_band_and_keeps_names_as_text() {
    let folder = Folder::with(&[(
        "in.csv",
        "year,<b>&\u{1}x\n1990,1\n1991,3\n1992,2\n1993,5\n",
    )]);
    let line = "estimate in.csv -m polynomial:order=1,Q=1,R=1 -e kalman";
    assert_eq!(
        folder.run(&format!("{line} --plot p.svg")),
        folder.run(line)
    );
    let words = words(&folder.read("p.svg"));
    for word in [
        "<b>& x", "measured", "estimate", "± 2 sd", "year", "1992", "rate",
    ] {
        assert!(words.iter().any(|have| have == word), "{word}: {words:?}");
    }
    folder.run(&format!("{line} --plot p.PNG"));
    assert!(
        std::fs::read(folder.path("p.PNG"))
            .unwrap()
            .starts_with(b"\x89PNG")
    );
    folder.refuse(&format!("{line} --plot p.pdf"), "must end in .svg or .png");
    folder.refuse(
        &format!("{line} --plot q.svg -o q.svg --output-format csv"),
        "is also an input",
    );
}

#[test]
fn a_plot_marks_what_was_found_on_axes_of_dates_and_prefixes_and_names_what_it_leaves_out() {
    let name = "a name that is longer than any axis could hold whole, of sensor ";
    let row = |k: u32| {
        let level = if k == 40 {
            900.0
        } else {
            f64::from(k * k * 7919 % 101) / 100.0 + f64::from(k / 150 * 30)
        };
        let cell = if (200..230).contains(&k) {
            String::new()
        } else {
            format!("{level}e-6")
        };
        format!(
            "2024-03-01 {:02}:{:02}{}\n",
            k / 60,
            k % 60,
            format!(",{cell}").repeat(14)
        )
    };
    let header = String::from_iter((0..14).map(|number| format!(",\"{name}{number}\"")));
    let folder = Folder::with(&[(
        "in.csv",
        &format!("when{header}\n{}", String::from_iter((0..300).map(row))),
    )]);
    let (_, said) = folder.both("estimate in.csv --plot p.svg --forecast 20 --report r.html");
    let words = words(&folder.read("p.svg"));
    for word in [
        "outlier",
        "restart",
        "gap",
        "forecast",
        "02:00",
        "when, from 2024-03-01",
        "20 µ",
        &format!("{name}11"),
    ] {
        assert!(words.iter().any(|have| have == word), "{word}: {words:?}");
    }
    assert!(
        said.contains(&format!("leaves out `{name}12`, `{name}13`")),
        "{said}"
    );
    let page = folder.read("r.html");
    assert!(
        page.matches("<svg").count() >= 14
            && page.contains("Innovations")
            && page.matches("recede estimate in.csv").count() == 15
    );
}

#[test]
fn the_report_of_an_estimate_keeps_names_as_text() {
    let rows = String::from_iter((0..60).map(|k| format!("{}\n", k * k % 7)));
    let folder = Folder::with(&[("in.csv", &format!("<script>x\n{rows}"))]);
    for options in ["", "-m polynomial:order=0"] {
        folder.run(&format!("estimate in.csv {options} --report r.html"));
        let page = folder.read("r.html");
        assert!(
            page.contains("&lt;script&gt;x") && page.contains("R = ") && !page.contains("<script")
        );
    }
    folder.refuse("estimate in.csv --report in.csv", "is also an input");
}

#[test]
fn any_numbers_can_be_drawn() {
    for column in [
        "5",
        "5\n5",
        "0\n0",
        "NaN\n1\nNaN",
        "1e308\n-1e308",
        "1e-320\n3e-320",
        "1e7\n10000000.00000001",
        "1e-18\n2e-18",
    ] {
        let folder = Folder::with(&[("in.csv", &format!("y\n{column}\n"))]);
        folder.run(&format!("estimate in.csv {MEAN} --plot p.svg"));
        assert!(words(&folder.read("p.svg")).len() > 8, "{column}");
    }
}

#[test]
fn design_draws_gains_and_response() {
    let folder = Folder::with(&[]);
    folder.run("design -m f404 -e mvf:horizon=10 --plot p.svg");
    let words = words(&folder.read("p.svg"));
    assert!(
        ["Frequency response", "Gains of x2", "x2.y1"]
            .iter()
            .all(|word| words.contains(&word.to_string()))
    );
    folder.refuse(
        "design -m f404 -e kalman --plot p.svg",
        "FIR estimators only",
    );
}

#[test]
fn run_draws_what_is_written_and_its_report_keeps_text_as_text() {
    let graph = "version = 1\ntitle = '<script>'\nabout = '<img>'\n[blocks]\nhiss = 'gaussian:count=9'\n\
        out = { kind = 'write', path = 'o.csv', from = 'hiss' }\n\
        [[tables]]\ntitle = '<i>'\nseries = { '<u>' = 'hiss' }\nspans = { '<s>' = 1 }";
    let folder = Folder::with(&[("g.toml", graph)]);
    folder.run("run g.toml --plot p.svg --report r.html");
    assert!(words(&folder.read("p.svg")).contains(&"y".into()));
    let page = folder.read("r.html");
    assert!(
        ["script", "img", "i", "u", "s"]
            .iter()
            .all(|tag| page.contains(&format!("&lt;{tag}&gt;"))
                && !page.contains(&format!("<{tag}>")))
    );
}

#[test]
fn a_plot_that_cannot_be_written_is_refused_before_the_run() {
    let folder = Folder::with(&[("in.csv", "y\n1\n2\n"), ("out.csv", "old")]);
    folder.refuse(
        &format!("estimate in.csv {MEAN} -o out.csv --plot none/p.svg"),
        "cannot write none/p.svg",
    );
    folder.refuse("run hum --set input.path=in.csv --set input.rate=1e3 --set output.path=out.csv --report none/r.html", "cannot write");
    assert_eq!(folder.read("out.csv"), "old");
    folder.refuse(
        &format!("estimate in.csv {MEAN} -o p.png"),
        "--plot draws one",
    );
    folder.refuse(
        &format!("estimate in.csv {MEAN} -o rows.xlsx"),
        "cannot be written as xlsx",
    );
    folder.run(&format!(
        "estimate in.csv {MEAN} -o rows.json --output-format csv"
    ));
}

#[test]
fn the_axes_reach_the_last_stamp_and_the_passband() {
    let folder = Folder::with(&[("in.csv", "t,y\n0,1\n1,2\n2,3\n900,4\n901,5\n")]);
    for (line, tick) in [
        (&format!("estimate in.csv {MEAN}")[..], "800"),
        (
            "design -m sinusoid:frequency=700 -e ufir:horizon=4000 --rate 4e3",
            "720",
        ),
    ] {
        folder.run(&format!("{line} --plot p.svg"));
        let words = words(&folder.read("p.svg"));
        assert!(words.iter().any(|word| word == tick), "{words:?}");
    }
}
