//! Runs the cases beside the same ones on an earlier commit, which `perf/beside` links in.
//! Without that, the other side is this commit again, which shows the noise.

use anyhow::{Context, Result};
use fecund::Engine;
use fecund_perf::{Case, Field};
#[cfg(not(beside_earlier))]
use {fecund as earlier_fecund, fecund_perf as earlier_perf};

/// `field` with the earlier commit as its only peer, or with none if that has no such case.
pub(crate) fn earlier(case: &Case, field: Field, engine: &Engine) -> Result<Field> {
    let kernel = earlier_fecund::Kernel::from_name(engine.kernel().name());
    let engine =
        earlier_fecund::Engine::new().with_kernel(kernel.context("it has no such kernel")?);
    let twin = earlier_perf::all_cases().into_iter().find(|twin| twin.name == case.name);
    let peers = twin.map(|twin| ("earlier", twin.set_up(&engine).ours)).into_iter().collect();
    Ok(Field { peers, ..field })
}
