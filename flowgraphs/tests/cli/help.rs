//! What the command says about itself.

use crate::support::Folder;

#[test]
fn every_command_has_an_example_and_is_completed() {
    let folder = Folder::with(&[]);
    let (help, script) = (folder.run("--help"), folder.run("completions bash"));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names = Vec::from_iter(
        names
            .take_while(|name| *name != "help")
            .filter(|name| !name.is_empty()),
    );
    assert!(names.len() >= 9 && script.contains("--estimator") && script.contains("van-der-pol"));
    for name in names {
        let help = folder.run(&format!("{name} --help"));
        assert!(
            help.split_once("Example")
                .unwrap()
                .1
                .contains(&format!("recede {name}"))
        );
        assert!(script.contains(&format!("recede,{name})")), "{name}");
    }
}
