//! The Python module `fecund._fecund`. `python/fecund/_fecund.pyi` has its types.
//!
//! Every class is frozen, and a coder sits behind a lock. So threads may share one, and coding
//! can let go of the interpreter.

mod arguments;
mod block;
mod buffer;
mod engine;
mod errors;
mod in_place;
mod object;
mod oti;
mod packets;
mod prepared;
mod shards;
mod simulate;
mod window_decoder;
mod window_encoder;
mod window_events;
mod window_format;

use pyo3::prelude::*;
use pyo3::types::PyTuple;

#[pymodule]
mod _fecund {
    use super::*;
    #[pymodule_export]
    use super::{
        block::{BlockDecoder, BlockEncoder, BlockParams, Intake},
        engine::{CacheStats, Engine, kernels},
        in_place::InPlaceDecoder,
        object::{BlockStatus, ObjectDecoder, ObjectEncoder, decode, encode},
        oti::Oti,
        prepared::PreparedEncoder,
        shards::ShardCoder,
        simulate::{Estimate, Outcome, run},
        window_decoder::WindowDecoder,
        window_encoder::WindowEncoder,
        window_events::{Arrival, Datagram, Lost},
        window_format::{Span, WindowFormat},
    };

    #[pymodule_init]
    fn add_constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        let names = fecund::Scheme::ALL.iter().map(|scheme| scheme.name());
        module.add("SCHEMES", PyTuple::new(module.py(), names)?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
