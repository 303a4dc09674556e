//! Equations and the nonlinear presets, through the command.

use crate::support::{Folder, assert_table, numbers, repository};

/// Two rows with no noise determine it: `side` grows by `push` a row.
const SQUARE: &str = "inputs = ['push']\nx0 = 1\nP0 = 1\nQ = 0\nR = 1\n[dynamics]\nside = 'side + push'\nage = 'age + 1'\n[measurements]\narea = 'side^2'\nage = 'age'\n";
const ROWS: [&[f64]; 3] = [&[3.0, 7.0], &[4.0, 8.0], &[6.0, 9.0]];

#[test]
fn columns_are_found_by_name_or_else_come_in_the_models_order() {
    let graph = "version = 1\n[blocks]\nlog = 'read:path=\"named.csv\"'\nout = { kind = 'write', from = 'window' }\n\
        window = { kind = 'mhe', model = 'm.toml', horizon = 2, from = 'log' }";
    let folder = Folder::with(&[
        ("m.toml", SQUARE),
        ("g.toml", graph),
        (
            "named.csv",
            "push,other,age,area\n1,5,7,9\n2,3,8,16\n0,4,9,36\n",
        ),
        (
            "units.csv",
            "Age [a],Area (m2),push\n7,9,1\n8,16,2\n9,36,0\n",
        ),
        ("bare.csv", "9,7,1\n16,8,2\n36,9,0\n"),
        ("other.csv", "u,a,b\n1,7,9\n2,8,16\n0,9,36\n"),
    ]);
    for input in [
        "named.csv",
        "units.csv",
        "bare.csv",
        "other.csv --columns b,a --inputs u",
    ] {
        let line = format!("estimate {input} -m m.toml -e mhe:horizon=2");
        assert_table(&folder.run(&line), "side,age", &ROWS);
        std::fs::write(
            folder.path("shown.toml"),
            folder.run(&format!("{line} --show")),
        )
        .unwrap();
        assert_table(&folder.run("run shown.toml"), "side,age", &ROWS);
    }
    assert_table(&folder.run("run g.toml"), "side,age", &ROWS);
    folder.refuse(
        "estimate other.csv -m m.toml",
        "the model reads area, age, unless --columns names others",
    );
    folder.refuse("estimate named.csv -m m.toml -e kalman", "use ekf");
    folder.refuse("estimate named.csv -m m.toml -e mvf", "use mhe");
    folder.refuse(
        "estimate named.csv -m m.toml --forecast 3",
        "add rows that have no measurement",
    );
}

#[test]
fn a_mistake_is_placed_in_a_model_file_and_in_a_graph_file() {
    let graph = "version = 1\n[models.m.dynamics]\nside = 'sid'\n[models.m.measurements]\ny = 'side'\n[blocks]\nplant = 'plant:model=m'";
    let folder = Folder::with(&[
        ("m.toml", &SQUARE.replace("side^2", "2 * sied")),
        ("g.toml", graph),
        ("in.csv", "a\n1\n"),
    ]);
    folder.refuse("estimate in.csv -m m.toml", "m.toml: line 10, column 13: measurements.area: `sied` is an unknown name; did you mean `side`?");
    folder.refuse(
        "run g.toml",
        "g.toml, line 3: model `m`: dynamics.side, column 1 of the formula",
    );
}

#[test]
fn a_plant_names_its_columns_and_a_fault_changes_a_formula() {
    let folder = Folder::with(&[("m.toml", &SQUARE.replace("P0 = 1", "").replace("R = 1", ""))]);
    let table = folder.run("simulate -m m.toml --count 3 --control sequence:values=[2],repeat=true --fault 1..1:dynamics={side='0'}");
    assert_table(
        &table,
        "area,age,push,true_side,true_age",
        &[
            &[1.0, 1.0, 2.0, 1.0, 1.0],
            &[9.0, 2.0, 2.0, 3.0, 2.0],
            &[0.0, 3.0, 2.0, 0.0, 3.0],
        ],
    );
}

#[test]
fn rows_with_no_value_and_wild_samples_are_counted() {
    let tank = "x0 = 4\nP0 = 1\nQ = 0.01\nR = 0.01\ndynamics.level = 'level'\nmeasurements.y = 'sqrt(level)'";
    let (table, said) = Folder::with(&[("m.toml", tank), ("in.csv", "y\n2\n-90\n2\n2\n")])
        .both("estimate in.csv -m m.toml");
    assert!(
        said.contains("1 sample(s) over 10 deviations")
            && said.contains("1 row(s) written as NaN, where a formula left its domain"),
        "{said}"
    );
    assert!(numbers(&table)[2][0].is_nan() && (numbers(&table)[3][0] - 4.0).abs() < 1e-9);
}

#[test]
fn a_fit_writes_equations_that_the_next_run_takes() {
    let pendulum = std::fs::read_to_string(
        repository().join("tests/reference/nonlinear/nonlinear-pendulum-ekf/model.toml"),
    )
    .unwrap();
    let folder = Folder::with(&[
        ("true.toml", &pendulum),
        (
            "guess.toml",
            &pendulum.replace("9.81", "7").replace("R = 0.01", ""),
        ),
    ]);
    folder.run("simulate -m true.toml --count 2000 --control gaussian -o swing.csv");
    let said = folder
        .both("fit swing.csv -m guess.toml --parameters gravity -o fitted.toml")
        .1;
    let line = said
        .lines()
        .find_map(|line| line.trim().strip_prefix("gravity"))
        .unwrap();
    let [value, error] = <[&str; 2]>::from(line.split_once('±').unwrap())
        .map(|number| number.trim().parse::<f64>().unwrap());
    assert!((value - 9.81).abs() < 3.0 * error && error < 0.2, "{said}");
    folder.run("estimate swing.csv -m fitted.toml --no-fit --plot swing.svg --path angle,rate");
    assert!(folder.read("swing.svg").contains("rate against angle"));
    assert!(
        folder
            .both("estimate swing.csv -m guess.toml")
            .1
            .contains("fitted R.side")
    );
    folder.refuse(
        "fit swing.csv -m guess.toml --parameters gravty",
        "did you mean `gravity`?",
    );
    folder.refuse(
        "estimate swing.csv -m fitted.toml --plot swing.svg --path angle,rat",
        "did you mean `rate`?",
    );
}

#[test]
fn attitude_takes_the_first_nine_columns_or_six() {
    let log = |cells: &str| String::from_iter((0..3).map(|row| format!("{row},{cells}\n")));
    let nine = "t,a,b,c,d,e,f,g,h,i,j\n".to_owned() + &log("0,0,0,0,0,9.8,20,0,-40,25");
    let folder = Folder::with(&[
        ("nine.csv", &nine),
        (
            "seven.csv",
            &("t,a,b,c,d,e,f,g\n".to_owned() + &log("0,0,0,0,0,9.8,25")),
        ),
    ]);
    let half = 0.5_f64.sqrt();
    for (input, [w, z]) in [
        ("nine.csv", [half; 2]),
        ("nine.csv --columns a,b,c,d,e,f", [1.0, 0.0]),
        ("seven.csv", [1.0, 0.0]),
    ] {
        let rows = [0.0, 1.0, 2.0].map(|t| [t, w, 0.0, 0.0, z, 0.0, 0.0, 0.0]);
        assert_table(
            &folder.run(&format!("estimate {input} -m attitude")),
            "t,qw,qx,qy,qz,bias_x,bias_y,bias_z",
            &rows.each_ref().map(|row| &row[..]),
        );
    }
}

#[test]
fn a_track_finds_its_columns_and_refuses_them_in_the_wrong_order() {
    // On the equator a degree is 111,319.49 m.
    let folder = Folder::with(&[(
        "in.csv",
        "t,Longitude,Latitude\n0,179.9998,0\n2,179.9999,0\n6,-179.9999,0\n",
    )]);
    let rows = numbers(&folder.run("estimate in.csv -m track:Q=1,R=1"));
    assert!(
        rows.iter()
            .all(|row| (row[3] - 5.565_974_5).abs() < 1e-5 && (row[4] - 90.0).abs() < 1e-6)
            && (rows[2][2] + 179.9999).abs() < 1e-9,
        "{rows:?}"
    );
    folder.refuse(
        "estimate in.csv -m track:Q=1,R=1 --columns 2,3",
        "data row 1: 179.9998, 0 is no latitude and longitude",
    );
}

#[test]
fn after_a_kidnapping_finite_memory_is_right_first() {
    let tables: serde_json::Value =
        serde_json::from_str(&Folder::with(&[]).run("demo kidnapped --json --set runs=6")).unwrap();
    let [ekf, mhe, guarded] = [0, 1, 2].map(|row| {
        [0, 2].map(|span| {
            tables[0]["rows"][row]["figures"][span]["value"]
                .as_f64()
                .unwrap()
        })
    });
    assert!(
        ekf[1] > 2.0 * ekf[0] && mhe[1] < 1.5 * mhe[0] && guarded[1] < 1.5 * ekf[0],
        "{tables}"
    );
}

#[test]
#[ignore = "reads recordings that may not be shipped"]
fn attitude_is_no_worse_than_vqf_on_real_recordings() {
    for (name, bound) in [("imu_broad", 1.38), ("imu_broad_translation", 2.31)] {
        let text =
            std::fs::read_to_string(repository().join(format!("../shared/recordings/{name}.csv")))
                .unwrap();
        let rows = numbers(&Folder::with(&[("in.csv", &text)]).run("estimate in.csv -m attitude"));
        let square = |(line, row): (&str, &Vec<f64>)| {
            let truth = line
                .split(',')
                .skip(10)
                .map(|cell| cell.parse().ok())
                .collect::<Option<Vec<f64>>>()
                .filter(|truth| truth[4] == 1.0)?;
            let [along, size] = [&row[1..5], &truth[..4]]
                .map(|other| other.iter().zip(&truth).map(|(a, b)| a * b).sum::<f64>());
            Some(
                (2.0 * (along.abs() / size.sqrt()).min(1.0).acos())
                    .to_degrees()
                    .powi(2),
            )
        };
        let squares = Vec::from_iter(text.lines().skip(1).zip(&rows).filter_map(square));
        let error = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        assert!(squares.len() > 2000 && error < bound, "{name}: {error}");
    }
}

#[test]
fn the_time_can_be_an_input_too() {
    let model = "continuous = true\ninputs = ['t']\nP0 = 0\nQ = 0\nR = 1\ndynamics.x = 't'\nmeasurements.y = 'x'";
    let table = Folder::with(&[("m.toml", model), ("in.csv", "t,y\n2,0\n3,0\n5,0\n")])
        .run("estimate in.csv -m m.toml");
    assert_table(&table, "t,x", &[&[2.0, 0.0], &[3.0, 2.0], &[5.0, 8.0]]);
}
