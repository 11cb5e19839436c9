//! What a long-running command reports of itself: as text, as JSON and to Prometheus.

mod page;
mod readings;

use std::net::SocketAddr;

use anyhow::Result;

use self::page::Page;
pub(crate) use self::readings::{Reading, to_json, to_text};
use crate::values;

#[derive(clap::Args)]
pub(crate) struct MetricsOptions {
    /// Serve the counters to Prometheus on this address and port
    #[arg(long, value_name = "ADDR", value_parser = values::local_address, hide_short_help = true)]
    metrics: Option<SocketAddr>,
}

impl MetricsOptions {
    /// Starts the server, if it was asked for. Each series is named `fecund_FAMILY_NAME`, and has
    /// the one label, which is given as its name and its value.
    pub(crate) fn serve(
        &self,
        family: &'static str,
        label: (&'static str, &'static str),
    ) -> Result<Option<Metrics>> {
        let Some(address) = self.metrics else { return Ok(None) };
        let labels = format!("{{{}=\"{}\"}}", label.0, label.1);
        Ok(Some(Metrics { page: Page::serve(address)?, family, labels }))
    }
}

/// A running server. Its clones update the same page, from any thread.
#[derive(Clone)]
pub(crate) struct Metrics {
    page: Page,
    family: &'static str,
    labels: String,
}

impl Metrics {
    /// From now on, the server answers with these.
    pub(crate) fn publish(&self, readings: &[Reading]) {
        self.page.replace(readings::to_prometheus(readings, self.family, &self.labels));
    }
}
