//! The commands of `docs/guide.md` and their output, as they stand there, in a network namespace.

use std::path::Path;
use std::process::Command;

use crate::common::{Desk, PROGRAM};
use crate::multicast::is_in_namespace;

const MARK: &str = "==next==";

/// The guide as a script, and each command with what it is said to print.
fn read_guide() -> (String, Vec<(&'static str, String)>) {
    let mut script = String::from("exec 2>&1\n");
    let mut steps = Vec::new();
    for block in include_str!("../../docs/guide.md").split("```").skip(1).step_by(2) {
        if let Some(file) = block.strip_prefix("rust\n// ") {
            let (name, contents) = file.split_once('\n').unwrap();
            script += &format!("cat >{name} <<'END'\n{contents}END\n");
            continue;
        }
        for line in block.strip_prefix("console\n").unwrap().lines() {
            if let Some(command) = line.strip_prefix("$ ") {
                script += &format!("{command}\n[ $? = 0 ] || echo 'it failed'; echo {MARK}\n");
                steps.push((command, String::new()));
            } else {
                steps.last_mut().unwrap().1 += &format!("{line}\n");
            }
        }
    }
    (script, steps)
}

#[test]
#[ignore = "needs root and FFmpeg"]
fn each_command_of_the_guide_prints_what_it_says() {
    if !is_in_namespace() {
        return;
    }
    let desk = Desk::new();
    let (script, steps) = read_guide();
    let folder = Path::new(PROGRAM).parent().unwrap().display();
    let output = Command::new("timeout")
        .args(["300", "bash", "-c", &script])
        .env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()))
        .env("CHECKOUT", env!("CARGO_MANIFEST_DIR"))
        .env("CARGO_NET_OFFLINE", "true")
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    let output = String::from_utf8(output.stdout).unwrap();
    let printed = Vec::from_iter(output.split_terminator(&format!("{MARK}\n")));
    assert!(steps.len() > 30 && printed.len() == steps.len(), "{output}");
    for ((command, expected), printed) in steps.iter().zip(printed) {
        assert_eq!(printed, expected, "{command}");
    }
}
