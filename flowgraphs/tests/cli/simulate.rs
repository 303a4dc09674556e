//! `recede simulate`.

use crate::support::{Folder, assert_table, numbers};

#[test]
fn a_plant_is_written_with_its_time_its_inputs_and_its_faults() {
    let folder = Folder::with(&[]);
    let line = "simulate -m A=1,B=1,C=2,dt=0.1 --count 3 --fault 1..1:C=10";
    let table = folder.run(&format!("{line} --control sequence:values=[4],repeat=true"));
    assert_table(
        &table,
        "t,y,u,x0",
        &[
            &[0.0, 0.0, 4.0, 0.0],
            &[0.1, 40.0, 4.0, 4.0],
            &[0.2, 16.0, 4.0, 8.0],
        ],
    );
    folder.refuse(line, "--control is required");
    folder.refuse(
        "simulate -m f404 --count 3 --fault 1..2:target",
        "must have the plant's states",
    );
    folder.refuse("simulate --source rmse --count 3", "not a source");
}

#[test]
fn the_seed_fixes_the_rows() {
    let folder = Folder::with(&[]);
    for plant in [
        "-m f404",
        "-m oscillation",
        "-m target",
        "-m sensors:model=2",
        "--source van_der_pol:R=1",
        "--source uniform",
    ] {
        let [first, again, other] =
            [1, 1, 2].map(|seed| folder.run(&format!("simulate {plant} --count 20 --seed {seed}")));
        assert!(
            first == again && first != other && numbers(&first).len() == 20,
            "{plant}"
        );
    }
    folder.run(
        "simulate --source tone:frequency=0.25,complex=true --count 5 --emit measured -o tone.cf32",
    );
    assert_eq!(
        std::fs::metadata(folder.path("tone.cf32")).unwrap().len(),
        40
    );
}
