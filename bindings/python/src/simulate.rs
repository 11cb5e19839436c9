//! Measures a code's overhead.

use fecund::Channel;
use fecund::simulate::{self, Simulation};
use pyo3::prelude::*;

use crate::arguments::{Whole, decoding};
use crate::block::BlockParams;
use crate::engine::{Engine, or_shared};
use crate::errors::{Result, invalid};

/// A measured value, and the ends of its 95% interval.
#[pyclass(frozen, get_all, module = "fecund")]
pub(crate) struct Estimate {
    value: f64,
    low: f64,
    high: f64,
}

impl From<simulate::Estimate> for Estimate {
    fn from(simulate::Estimate { value, low, high, .. }: simulate::Estimate) -> Self {
        Self { value, low, high }
    }
}

#[pymethods]
impl Estimate {
    fn __repr__(&self) -> String {
        format!("<Estimate {} ({} to {})>", self.value, self.low, self.high)
    }
}

/// What `simulate` found.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct Outcome(simulate::Outcome);

#[pymethods]
impl Outcome {
    #[getter]
    fn trials(&self) -> u64 {
        self.0.trials()
    }

    /// The share of trials that never decoded, because too much was lost.
    #[getter]
    fn failure_rate(&self) -> Estimate {
        self.0.failure_rate().into()
    }

    /// The mean number of symbols beyond K, over the trials that decoded.
    #[getter]
    fn overhead(&self) -> Option<Estimate> {
        self.0.overhead().map(Into::into)
    }

    /// The mean number of symbols needed, divided by K.
    #[getter]
    fn inefficiency(&self) -> Option<Estimate> {
        self.0.inefficiency().map(Into::into)
    }

    /// The share of trials that had not decoded with this many symbols beyond K.
    fn failure_at(&self, overhead: Whole<u32>) -> Estimate {
        self.0.failure_at(overhead.0).into()
    }

    /// `failure_at` for an overhead of 0, and for each at which it falls.
    fn failure_curve(&self) -> Vec<(u32, Estimate)> {
        self.0.failure_curve().map(|(overhead, share)| (overhead, share.into())).collect()
    }
}

/// Measures how many symbols a block needs, without coding any bytes.
///
/// With `loss`, symbols are sent in order and that share is lost, in runs of `burst` on average if
/// that is given. Otherwise all of them arrive, in random order.
#[pyfunction]
#[pyo3(name = "simulate", signature = (params, *, trials=Whole(1000), seed=Whole(1), loss=None, burst=None, iterative=false, engine=None))]
#[expect(clippy::too_many_arguments, reason = "they are keywords")]
pub(crate) fn run(
    py: Python<'_>,
    params: &BlockParams,
    trials: Whole<u64>,
    seed: Whole<u64>,
    loss: Option<f64>,
    burst: Option<f64>,
    iterative: bool,
    engine: Option<&Engine>,
) -> Result<Outcome> {
    let simulation =
        Simulation::new(&params.0).trials(trials.0).seed(seed.0).decoding(decoding(iterative));
    let simulation = match (loss, burst) {
        (Some(loss), Some(burst)) => simulation.channel(Channel::bursty(loss, burst, 0)?),
        (Some(loss), None) => simulation.channel(Channel::independent(loss, 0)?),
        (None, Some(_)) => return Err(invalid("burst needs a loss too")),
        (None, None) => simulation,
    };
    Ok(Outcome(py.detach(|| simulation.run(or_shared(engine)))?))
}
