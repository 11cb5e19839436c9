//! The layers of `docs/architecture.md`: each folder imports only from those above it in the list.

use std::fs;
use std::path::{Path, PathBuf};

use fecund::Scheme;

/// Names on one line do not import from each other either, except that the error type names a
/// scheme and the schemes return errors.
const LAYERS: &[&[&str]] = &[
    &["plan"],
    &["solver"],
    &["schemes", "error"],
    &["engine"],
    &["block"],
    &["object", "shards", "window"],
    &["analysis"],
    &["container", "rtp", "flute"],
];

const SOLVER_STAGES: &[&str] = &["system", "peel", "core", "emit", "presolved", "planner"];

/// A file of the library, without its comments.
struct Source {
    path: PathBuf,
    /// The names on the way from the crate's root to its module.
    module: Vec<String>,
    code: String,
}

fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut folders = vec![root.clone()];
    let mut sources = Vec::new();
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let relative = path.strip_prefix(&root).unwrap().to_owned();
            if path.is_dir() {
                folders.push(path);
            } else if !relative.starts_with("bin") && relative != Path::new("lib.rs") {
                sources.push(Source::new(relative, &fs::read_to_string(path).unwrap()));
            }
        }
    }
    assert!(sources.len() > 100);
    sources
}

impl Source {
    fn new(path: PathBuf, text: &str) -> Self {
        let stem = path.with_extension("");
        let names = stem.iter().map(|name| name.to_str().unwrap().to_owned());
        let lines = text.lines().map(|line| line.split("//").next().unwrap());
        Self {
            module: names.filter(|name| name != "mod").collect(),
            code: lines.collect::<Vec<_>>().join("\n"),
            path,
        }
    }

    /// Every path that starts with `crate` or `super`, restated from the crate's root. A group in
    /// braces gives a path for the first name of each member.
    fn paths(&self) -> Vec<Vec<&str>> {
        let is_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
        let tests_start = self.code.find("mod tests {").unwrap_or(usize::MAX);
        let mut paths = Vec::new();
        let mut rest = &self.code[..];
        while let Some(start) = rest.find(is_path) {
            let word = rest[start..].split(|c| !is_path(c)).next().unwrap();
            rest = &rest[start + word.len()..];
            if !word.starts_with("crate::") && !word.starts_with("super::") {
                continue;
            }
            let mut path: Vec<_> = self.module.iter().map(String::as_str).collect();
            if self.code.len() - rest.len() > tests_start {
                path.push("tests");
            }
            for name in word.split("::").filter(|name| !name.is_empty()) {
                match name {
                    "crate" => path.clear(),
                    "super" => _ = path.pop(),
                    _ => path.push(name),
                }
            }
            match rest.strip_prefix('{').and_then(|group| group.split('}').next()) {
                None => paths.push(path),
                Some(group) => paths.extend(group.split(',').map(|member| {
                    [&path[..], &[member.trim().split("::").next().unwrap()]].concat()
                })),
            }
        }
        paths
    }

    /// The paths that lead to a later layer, or through `lib.rs`.
    fn misplaced_paths(&self) -> Vec<String> {
        let layer_of = |name: &str| LAYERS.iter().position(|layer| layer.contains(&name));
        let own = &self.module[0][..];
        assert!(layer_of(own).is_some(), "{:?} is in no layer", self.path);
        let is_allowed = |other: &str| {
            other == own
                || matches!((own, other), ("schemes", "error") | ("error", "schemes"))
                || layer_of(other).is_some_and(|other| Some(other) < layer_of(own))
        };
        let misplaced =
            self.paths().into_iter().filter(|path| !is_allowed(path.first().unwrap_or(&"")));
        misplaced.map(|path| path.join("::")).collect()
    }
}

#[test]
fn each_folder_imports_only_from_those_above_it() {
    for source in sources() {
        assert_eq!(source.misplaced_paths(), [""; 0], "in {:?}", source.path);
    }
}

#[test]
fn a_misplaced_import_is_found_however_it_is_written() {
    let misplaced = |code| Source::new("solver/core/mod.rs".into(), code).misplaced_paths();
    assert_eq!(misplaced("use crate::plan::cost; use super::System;"), [""; 0]);
    assert_eq!(misplaced("use crate::block::Job;"), ["block::Job"]);
    assert_eq!(misplaced("use crate::{plan::cost, engine::Pool};"), ["engine"]);
    assert_eq!(misplaced("let a = super::super::object::encode(b);"), ["object::encode"]);
    assert_eq!(misplaced("use crate::Scheme;"), ["Scheme"]);
}

#[test]
fn each_stage_of_the_solver_imports_only_from_earlier_ones() {
    let stage_of = |path: &[&str]| {
        SOLVER_STAGES.iter().position(|&stage| path.starts_with(&["solver", stage]))
    };
    for source in sources() {
        let module: Vec<_> = source.module.iter().map(String::as_str).collect();
        let Some(own) = stage_of(&module) else { continue };
        for path in source.paths() {
            assert!(stage_of(&path) <= Some(own), "{:?} imports {path:?}", source.path);
        }
    }
}

/// The protocols, each with the schemes that its standards name.
const NAMED_BY_STANDARDS: &[(&str, Scheme)] =
    &[("rtp", Scheme::RaptorQ), ("flute", Scheme::RsVandermonde)];

#[test]
fn only_a_protocol_names_a_scheme_and_only_one_of_its_standards() {
    for source in sources().iter().filter(|source| source.module[0] != "schemes") {
        let is_foreign =
            |&&scheme: &&Scheme| !NAMED_BY_STANDARDS.contains(&(&source.module[0], scheme));
        for scheme in Scheme::ALL.iter().filter(is_foreign) {
            let variant = format!("Scheme::{scheme:?}");
            // `Scheme::Raptor` is also how `Scheme::RaptorQ` begins.
            let mut rests = source.code.split(&variant).skip(1);
            assert!(
                rests.all(|rest| rest.starts_with(char::is_alphanumeric)),
                "{:?} has {variant}",
                source.path
            );
        }
    }
}
