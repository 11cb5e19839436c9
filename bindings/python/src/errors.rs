//! Turns the library's errors into the exceptions of `fecund.errors`.

use pyo3::prelude::*;

pyo3::import_exception!(fecund.errors, ContradictionError);
pyo3::import_exception!(fecund.errors, InvalidError);
pyo3::import_exception!(fecund.errors, LimitError);
pyo3::import_exception!(fecund.errors, NotEnoughError);

/// Lets `?` take the errors of both the library and the interpreter.
pub(crate) struct Failure(PyErr);

pub(crate) type Result<T> = std::result::Result<T, Failure>;

impl From<fecund::Error> for Failure {
    fn from(error: fecund::Error) -> Self {
        Self(match error {
            fecund::Error::NotEnough { lacking, .. } => NotEnoughError::new_err(lacking),
            fecund::Error::Limit { .. } => LimitError::new_err(error.to_string()),
            fecund::Error::Contradiction { block, .. } => ContradictionError::new_err((block,)),
            _ => InvalidError::new_err(error.to_string()),
        })
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

pub(crate) fn invalid(message: impl Into<String>) -> Failure {
    Failure(InvalidError::new_err(message.into()))
}

pub(crate) fn check_memory(needed: u64, engine: &fecund::Engine) -> Result<()> {
    let allowed = engine.limits().memory;
    let message = || format!("the memory limit is {allowed}, and this needs at least {needed}");
    if needed <= allowed { Ok(()) } else { Err(Failure(LimitError::new_err(message()))) }
}
