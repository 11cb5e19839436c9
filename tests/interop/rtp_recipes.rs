//! The recipes of `docs/rtp.md`, as they stand there, in a network namespace.

use std::process::Command;

use crate::common::PROGRAM;
use crate::multicast::is_in_namespace;
use crate::net::Background;
use crate::rtp::desk_with_movie;
use crate::run;

/// Commands that end in `&` get time to start, and are interrupted some time after the last ends.
const AROUND: &str = r#"
    set -m
    PATH=$(dirname "$0"):$PATH
    trap 'kill -KILL $(jobs -p) 2>/dev/null || true' EXIT
    while read line; do
        eval "$line" </dev/null || exit
        if [[ $line == *'&' ]]; then sleep 1; fi
    done <recipe
    sleep 3
    kill -INT $(jobs -p)
    wait
"#;

#[test]
#[ignore = "needs root, FFmpeg, and GStreamer with its RaptorQ elements"]
fn each_recipe_delivers_the_movie() {
    if !is_in_namespace() {
        return;
    }
    let desk = desk_with_movie();
    let manual = include_str!("../../docs/rtp.md");
    let blocks = manual.split("```sh\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0));
    let recipes = Vec::from_iter(blocks.filter(|block| block.contains("copy.ts")));
    assert_eq!(recipes.len(), 5);
    for recipe in recipes {
        desk.write("recipe", recipe.as_bytes());
        let mut shell = Command::new("bash");
        shell.args(["-c", AROUND, PROGRAM]).current_dir(desk.path(""));
        let (status, errors) = Background::start(shell).wait();
        assert!(
            status.success() && !errors.contains("warning") && errors.contains("lost=0"),
            "{recipe}{errors}"
        );
        run(&desk, "ffmpeg -v error -xerror -y -i copy.ts -t 5 -map v -f framemd5 frames");
        let frames = String::from_utf8(desk.read("frames")).unwrap();
        assert!(frames.lines().filter(|line| !line.starts_with('#')).count() >= 120, "{recipe}");
        std::fs::remove_file(desk.path("copy.ts")).unwrap();
    }
}
