#[path = "../../../../src/bin/fecund/commands/send/watch/model/mod.rs"]
pub(crate) mod model;
