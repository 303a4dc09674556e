//! Formulas: their values and slopes, their mistakes, their limits, and their files.

use std::f64::consts::PI;

use rand::prelude::*;
use recede::nalgebra::dvector;
use recede::source::Plant;
use recede::{Chunk, Model, Port, Settings, Stage};

use crate::support::{assert_close, seeded};

fn measuring(formula: &str, [a, b]: [f64; 2]) -> recede::Result<Model> {
    Model::from_toml(&format!(
        "x0 = [{a:?}, {b:?}]\n[dynamics]\na = 'a'\nb = 'b'\n[measurements]\ny = '{formula}'"
    ))
}

fn value(model: &Model) -> f64 {
    let mut y = [0.0];
    Plant::new()
        .design(model)
        .unwrap()
        .stage()
        .process(Chunk::empty().with_output(Port::OUTPUT, &mut y))
        .unwrap();
    y[0]
}

type Function = fn(f64, f64) -> f64;

#[test]
fn formulas_have_the_values_and_the_slopes_of_rusts_own() {
    let cases: [(&str, Function); 21] = [
        ("-a^2", |a, _| -(a * a)),
        ("2^b^a", |a, b| 2.0_f64.powf(b.powf(a))),
        ("a^-2 + b^3 + a^4 + b^-1 + a^0.5 + b^2.5", |a, b| {
            a.powi(-2) + b.powi(3) + a.powi(4) + 1.0 / b + a.sqrt() + b.powf(2.5)
        }),
        ("a - b - 1", |a, b| a - b - 1.0),
        ("a / b / 2 * 3", |a, b| a / b * 1.5),
        ("+a * -b - -.5e1 + 1.E-1 * pi", |a, b| {
            5.0 - a * b + 0.1 * PI
        }),
        ("sin(a * b) + cos(a)", |a, b| (a * b).sin() + a.cos()),
        ("tan(a) * b", |a, b| a.tan() * b),
        ("asin(a) - acos(b)", |a, b| a.asin() - b.acos()),
        ("atan(a / b)", |a, b| (a / b).atan()),
        ("atan2(a, -b)", |a, b| a.atan2(-b)),
        ("atan2(a, a)", |_, _| PI / 4.0),
        ("sinh(a) * cosh(b) + tanh(a - b)", |a, b| {
            a.sinh() * b.cosh() + (a - b).tanh()
        }),
        ("exp(a) * log(b)", |a, b| a.exp() * b.ln()),
        ("sqrt(a + b)", |a, b| (a + b).sqrt()),
        ("hypot(a, b, 2)", |a, b| (a * a + b * b + 4.0).sqrt()),
        ("abs(a - b)", |a, b| (a - b).abs()),
        ("min(a, b, 0.6) - 2 * max(a, b)", |a, b| {
            a.min(b).min(0.6) - 2.0 * a.max(b)
        }),
        ("sqrt(max(a - b, 0))", |a, b| (a - b).max(0.0).sqrt()),
        ("a^b * a^a", |a, b| a.powf(b + a)),
        ("0 * a + 1 * b + (a - 0) / 1 + a^0", |a, b| b + a + 1.0),
    ];
    for ((formula, function), [a, b]) in cases
        .into_iter()
        .flat_map(|case| [(case, [0.3, 0.8]), (case, [0.7, 0.4])])
    {
        let (model, h) = (measuring(formula, [a, b]).unwrap(), 1e-6);
        let slopes = [
            function(a + h, b) - function(a - h, b),
            function(a, b + h) - function(a, b - h),
        ]
        .map(|rise| rise / (2.0 * h));
        assert_close(&[value(&model)], &[function(a, b)], 1e-14, formula);
        assert_close(model.observation().as_slice(), &slopes, 1e-8, formula);
    }
}

#[test]
fn a_mistake_is_named_with_its_line_and_column() {
    // A formula starts in column 6 of line 6.
    let cases = [
        (
            "a + bb",
            10,
            "`bb` is an unknown name; the names are a, b, pi",
        ),
        ("a + sine(b)", 10, "did you mean `sin`?"),
        ("2 a", 8, "a product needs `*`"),
        ("a(b)", 6, "`a` is not a function"),
        ("a ** 2", 9, "a power is written with `^`"),
        ("a * (b + 1", 10, "never closed"),
        ("a + 1)", 11, "closes no bracket"),
        ("a +", 9, "it ends where"),
        ("atan2(a)", 6, "has 1 argument, but takes two"),
        ("1.2.3", 6, "not a finite number"),
        ("a − b", 8, "U+2212"),
        ("a / (1 - 1)", 8, "divides by zero"),
        ("a + log(0)", 10, "-inf for every state"),
        ("cos", 6, "is a function"),
    ];
    for (formula, column, words) in cases {
        let message = measuring(formula, [0.0; 2]).unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("line 6, column {column}: measurements.y: "))
                && message.contains(words),
            "{message}"
        );
    }
    let tail = "\n[dynamics]\nheading = 'heading'\n[measurements]\ny = 'heading'";
    for (head, words) in [
        (
            "Q = { hedding = 1 }",
            "line 1, column 7: Q.hedding: `hedding` is an unknown state; did you mean `heading`?",
        ),
        ("R = { }", "R.y: every channel needs a variance above 0"),
        ("angles = ['headin']", "line 1, column 11: angles.headin"),
        (
            "[define]\nb = 'a'\na = '1'",
            "line 2, column 6: define.b: `a` is not defined yet",
        ),
        (
            "[define]\nb = '''\n1 +\n  hading'''",
            "line 4, column 3: define.b: `hading` is an unknown name; did you mean `heading`?",
        ),
        ("[parameters]\nheading = 1", "already a state"),
        ("[parameters]\n'a b' = 1", "a name is up to"),
        ("input = []", "did you mean `inputs`?"),
        ("P0 = [1, 2]", "P0 has 2 entries, but the model has 1 state"),
    ] {
        let message = Model::from_toml(&(head.to_owned() + tail))
            .unwrap_err()
            .to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn what_is_too_large_is_refused() {
    let refusal = |formula: String| measuring(&formula, [0.0; 2]).unwrap_err().to_string();
    assert!(refusal("a+".repeat(6000) + "a").contains("limit of 10000 characters"));
    for opening in ["(", "-", "a^", "sin("] {
        assert!(refusal(opening.repeat(2000) + "a").contains("limit of 100;"));
    }
    let names = Vec::from_iter((0..200).map(|i| format!("x{i}")));
    let chain: String = (0..2000)
        .map(|k| format!("d{} = 'sin(d{k}) * d{k}'\n", k + 1))
        .collect();
    let dynamics: String = names
        .iter()
        .map(|name| format!("{name} = 'd2000'\n"))
        .collect();
    let text = format!(
        "[define]\nd0 = '{}'\n{chain}[dynamics]\n{dynamics}[measurements]\ny = 'x0'",
        names.join("*")
    );
    assert!(
        Model::from_toml(&text)
            .unwrap_err()
            .to_string()
            .contains("limit of 200000 terms")
    );
}

#[test]
fn any_run_of_tokens_is_read_or_refused() {
    let tokens = [
        "a", "b", "(", ")", ",", "+", "-", "*", "/", "^", "2", "0", ".", "e", "1e9", "sqrt(",
        "max(", "atan2(", " ", "é", "pi",
    ];
    let mut rng = seeded(1);
    let formulas = (0..20_000).map(|_| {
        String::from_iter((0..rng.random_range(0..9)).map(|_| *tokens.choose(&mut rng).unwrap()))
    });
    let accepted =
        Vec::from_iter(formulas.filter_map(|formula| measuring(&formula, [0.5; 2]).ok()));
    assert!(accepted.len() > 200);
    assert!(
        accepted
            .iter()
            .all(|model| Model::from_toml(&model.to_toml()).as_ref() == Ok(model))
    );
}

#[test]
fn states_and_channels_keep_the_order_of_the_text() {
    let file = "inputs = ['w']\nangles = ['z']\ndt = 0.5\ncontinuous = true\nQ = [[2, 1], [1, 2]]\nR = { 'range (m)' = 3, b = 4 }\nP0 = { a = 1 }\n\
        parameters.k = 2\n[dynamics]\nz = 'k * w'\na = 0\n[measurements]\n'range (m)' = 'a'\nb = 'z'";
    let model = Model::from_toml(file).unwrap();
    assert_eq!(
        [
            model.state_names(),
            model.channel_names(),
            model.control_names()
        ]
        .concat(),
        ["z", "a", "range (m)", "b", "w"]
    );
    assert_eq!(
        model.measurement_noise().unwrap().diagonal(),
        dvector![3.0, 4.0]
    );
    assert_eq!(Model::from_toml(&model.to_toml()).unwrap(), model);
    assert_eq!(
        Settings::from_toml(file)
            .unwrap()
            .to_string()
            .parse::<Model>()
            .unwrap(),
        model
    );
    let inline: Model = "dynamics={z='a',a='z'},measurements={y='z'}"
        .parse()
        .unwrap();
    assert_eq!(inline.state_names(), ["z", "a"]);

    let sorted: Settings = toml::from_str(file).unwrap();
    assert!(
        Model::from_settings(&sorted)
            .unwrap_err()
            .to_string()
            .contains("has lost its order")
    );
}

#[test]
fn closures_are_differentiated_as_formulas_are() {
    let built = Model::from_closures(
        (["a", "b"], [], ["y"]),
        &[],
        |[a, b], []| [2.0 - a * b / 4.0, 7.0.into()],
        |[a, b], []| [(-a).powi(2) + a.atan2(b).ln() * (b - -1.0).hypot(3.0)],
    );
    let model = built.initial_state(dvector![1.0, 2.0]).build().unwrap();
    let (angle, side) = (0.5_f64.atan(), 18.0_f64.sqrt());
    assert_eq!(model.transition().as_slice(), [-0.5, 0.0, -0.25, 0.0]);
    assert_close(
        &[value(&model)],
        &[1.0 + angle.ln() * side],
        1e-15,
        "the value",
    );
    assert_close(
        model.observation().as_slice(),
        &[
            2.0 + 0.4 / angle * side,
            -0.2 / angle * side + angle.ln() * 3.0 / side,
        ],
        1e-14,
        "the slopes",
    );
    assert_eq!(Model::from_toml(&model.to_toml()).unwrap(), model);
}
