//! Files that a release wrote, which every later version must decode.

use std::fs;
use std::path::Path;

use fecund::Scheme;

use crate::common::Desk;

#[test]
fn format_1_decodes_for_every_scheme() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
    let data = fs::read(fixtures.join("data")).unwrap();
    let mut schemes = Vec::new();
    for entry in fs::read_dir(&fixtures).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some() {
            let desk = Desk::new();
            desk.write("old.fec", &fs::read(&path).unwrap());
            desk.ok("decode old.fec -o out");
            assert!(desk.read("out") == data, "{path:?}");
            schemes.push(path.file_stem().unwrap().to_str().unwrap().parse::<Scheme>().unwrap());
        }
    }
    assert_eq!(schemes.len(), Scheme::ALL.len());
}
