//! The calls for equal shards.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMapping};

use crate::arguments::Whole;
use crate::buffer::{Buffer, to_bytes};
use crate::engine::{Engine, or_shared};
use crate::errors::{Failure, Result, check_memory, invalid};

type Shards<'py> = Vec<Bound<'py, PyBytes>>;

/// Codes K data shards and P parity shards, of which any K give all the others.
///
/// Shards are numbered from 0, the data first. All shards of a call must have one size, which is
/// never zero, and is even for "rs-leopard". Calls return new shards, and change none.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct ShardCoder {
    coder: fecund::ShardCoder,
    engine: fecund::Engine,
}

impl ShardCoder {
    /// No call takes more items than there are shards, so one more is enough to be refused.
    fn items<'py, T: FromPyObjectOwned<'py>>(&self, items: &Bound<'py, PyAny>) -> PyResult<Vec<T>> {
        let most = self.coder.data_shards() + self.coder.parity_shards() + 1;
        items.try_iter()?.take(most).map(|item| item?.extract().map_err(Into::into)).collect()
    }

    /// Makes `count` shards like `model`, while other threads run.
    fn make<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        model: Option<&Buffer>,
        fill: impl FnOnce(Vec<&mut [u8]>) -> fecund::Result<()> + Send,
    ) -> Result<Shards<'py>> {
        // With no bytes to go by, the library says what is wrong.
        let size = model.map(|shard| shard.as_ref().len()).filter(|&size| size > 0).unwrap_or(2);
        check_memory(count as u64 * size as u64, &self.engine)?;
        // Python allocates it, since that can fail without ending the process.
        let all = PyBytes::new_with(py, count * size, |all| {
            Ok(py.detach(|| fill(all.chunks_mut(size).collect())).map_err(Failure::from)?)
        })?;
        Ok(all.as_bytes().chunks(size).map(|shard| to_bytes(py, shard)).collect::<PyResult<_>>()?)
    }

    /// The shards below `end`, with those that are `None` rebuilt.
    fn complete<'py>(&self, shards: &Bound<'py, PyAny>, end: usize) -> Result<Shards<'py>> {
        let py = shards.py();
        let all = self.coder.data_shards() + self.coder.parity_shards();
        let shards: Vec<Option<Buffer>> = self.items(shards)?;
        if shards.len() != all {
            return Err(invalid(format!(
                "number of shards must be {all}, with None for a missing one"
            )));
        }
        let present =
            || (0..).zip(&shards).filter_map(|(index, shard)| Some((index, shard.as_ref()?)));
        let missing = Vec::from_iter((0..end).filter(|&index| shards[index].is_none()));
        let rebuilt = self.make(py, missing.len(), shards.iter().flatten().next(), |buffers| {
            self.coder.rebuild(present(), missing.iter().copied().zip(buffers))
        })?;
        let mut rebuilt = rebuilt.into_iter();
        let shards = shards[..end].iter().filter_map(|shard| match shard {
            Some(shard) => Some(shard.to_bytes(py)),
            None => rebuilt.next().map(Ok),
        });
        Ok(shards.collect::<PyResult<_>>()?)
    }
}

#[pymethods]
impl ShardCoder {
    #[new]
    #[pyo3(signature = (scheme, data_shards, parity_shards, *, engine=None))]
    fn new(
        scheme: &str,
        data_shards: Whole<usize>,
        parity_shards: Whole<usize>,
        engine: Option<&Engine>,
    ) -> Result<Self> {
        let engine = or_shared(engine).clone();
        let coder =
            fecund::ShardCoder::new(&engine, scheme.parse()?, data_shards.0, parity_shards.0)?;
        Ok(Self { coder, engine })
    }

    #[getter]
    fn scheme(&self) -> &'static str {
        self.coder.scheme().name()
    }

    #[getter]
    fn data_shards(&self) -> usize {
        self.coder.data_shards()
    }

    #[getter]
    fn parity_shards(&self) -> usize {
        self.coder.parity_shards()
    }

    /// The P parity shards of the K data shards.
    fn encode<'py>(&self, data: &Bound<'py, PyAny>) -> Result<Shards<'py>> {
        let py = data.py();
        let data = self.items::<Buffer>(data)?;
        self.make(py, self.coder.parity_shards(), data.first(), |parity| {
            self.coder.encode(&data, parity)
        })
    }

    /// Whether the P parity shards are those of the K data shards.
    fn verify(
        &self,
        py: Python<'_>,
        data: &Bound<'_, PyAny>,
        parity: &Bound<'_, PyAny>,
    ) -> Result<bool> {
        let data = self.items::<Buffer>(data)?;
        let parity = self.items::<Buffer>(parity)?;
        Ok(py.detach(|| self.coder.verify(&data, &parity))?)
    }

    /// Just the shards with the `wanted` numbers, from at least K others that are given by number.
    fn rebuild<'py>(
        &self,
        present: &Bound<'py, PyMapping>,
        wanted: &Bound<'py, PyAny>,
    ) -> Result<Shards<'py>> {
        let py = present.py();
        let present: Vec<(Whole<usize>, Buffer)> = self.items(present.items()?.as_any())?;
        let wanted: Vec<Whole<usize>> = self.items(wanted)?;
        self.make(py, wanted.len(), present.first().map(|(_, shard)| shard), |buffers| {
            let present = present.iter().map(|(index, shard)| (index.0, shard));
            self.coder.rebuild(present, wanted.iter().map(|index| index.0).zip(buffers))
        })
    }

    /// All K + P shards, from a list that has `None` for each that is missing.
    fn rebuild_all<'py>(&self, shards: &Bound<'py, PyAny>) -> Result<Shards<'py>> {
        self.complete(shards, self.coder.data_shards() + self.coder.parity_shards())
    }

    /// The K data shards, from such a list.
    fn rebuild_data<'py>(&self, shards: &Bound<'py, PyAny>) -> Result<Shards<'py>> {
        self.complete(shards, self.coder.data_shards())
    }

    /// The P parity shards after data shard `index` has changed from `old` to `new`. "rs-leopard"
    /// has no such call, and raises an error.
    fn update<'py>(
        &self,
        index: Whole<usize>,
        old: Buffer,
        new: Buffer,
        parity: &Bound<'py, PyAny>,
    ) -> Result<Shards<'py>> {
        let py = parity.py();
        let parity = self.items::<Buffer>(parity)?;
        let mut copies = Vec::from_iter(parity.iter().map(|shard| shard.as_ref().to_vec()));
        py.detach(|| self.coder.update(index.0, old.as_ref(), new.as_ref(), &mut copies))?;
        Ok(copies.iter().map(|shard| to_bytes(py, shard)).collect::<PyResult<_>>()?)
    }

    fn __repr__(&self) -> String {
        format!("ShardCoder{:?}", (self.scheme(), self.data_shards(), self.parity_shards()))
    }
}
