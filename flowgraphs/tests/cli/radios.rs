//! `soapy://`, against a SoapySDR module that only pretends to be a radio.

use std::process::Command;

use crate::support::{Folder, MEAN, numbers};

#[test]
fn a_soapy_radio_takes_refuses_or_reports_each_setting() {
    let folder = Folder::with(&[("mock.cpp", include_str!("radio.cpp"))]);
    let mut compiler = Command::new("c++");
    compiler.args("-shared -fPIC mock.cpp -o mock.so -lSoapySDR".split(' '));
    assert!(
        compiler
            .current_dir(folder.path(""))
            .status()
            .unwrap()
            .success()
    );
    let run = |query: &str| {
        let mut command = folder.command(&format!("estimate soapy://?{query} {MEAN} --count 1"));
        // With its own root, SoapySDR loads no module of a real radio.
        command
            .env("SOAPY_SDR_ROOT", folder.path(""))
            .env("SOAPY_SDR_PLUGIN_PATH", folder.path(""));
        let output = command.output().unwrap();
        let [rows, said] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (numbers(&rows).concat(), said, output.status.success())
    };
    // Its samples are its gain and the number of its driver.
    let (rows, said, _) = run("driver=second&frequency=1e8&gain=21");
    assert_eq!(rows, [24.0, 2.0]);
    assert!(
        said.contains("the radio set gain=24, not 21") && !said.contains("bias"),
        "{said}"
    );

    let (rows, said, _) = run("driver=first&frequency=1e8&bias_tee&antenna=b");
    assert_eq!(rows, [0.0, 1.0]);
    let calls = Vec::from_iter(said.lines().filter_map(|line| line.strip_prefix("mock: ")));
    assert_eq!(calls, ["antenna B", "biastee true", "biastee false"]);

    for (query, words) in [
        ("frequency=5e9", "takes 1000000 to 2000000000"),
        ("antenna=C", "only A, B"),
    ] {
        let (_, said, succeeded) = run(&format!("driver=first&{query}"));
        assert!(!succeeded && said.contains(words), "{said}");
    }
}
