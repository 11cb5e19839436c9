#[path = "../../../src/bin/fecund/commands/receive/keeper/mod.rs"]
pub(crate) mod keeper;
#[path = "../../../src/bin/fecund/commands/receive/stalls.rs"]
pub(crate) mod stalls;
