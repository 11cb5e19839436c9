#[path = "../../../src/bin/fecund/commands/send/playlist.rs"]
pub(crate) mod playlist;
pub(crate) mod watch;
