//! What a long-running command reports of itself: as text, as JSON and to Prometheus.

pub(crate) mod page;
pub(crate) mod readings;
