#[path = "../../../src/bin/fecund/commands/udp/model/mod.rs"]
pub(crate) mod model;
