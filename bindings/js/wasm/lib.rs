//! The WebAssembly module under the TypeScript of `src/`, which is its only caller.
//!
//! No pointer comes in. The caller copies bytes to the place that `input` gives, and names a coder by
//! a number. Every call returns a number, which is negative for an error, and leaves any bytes or
//! message at `output`. Numbers come as `f64`, so that one out of range is refused and not wrapped.

mod block;
mod exchange;
mod object;
mod oti;
mod window;

use exchange::{export, whole};
use fecund::Scheme;

export! {
    /// The version, the kernel and the schemes, with a space between them.
    fn about(state) {
        let mut words = vec![env!("CARGO_PKG_VERSION"), state.engine.kernel().name()];
        words.extend(Scheme::ALL.iter().map(|scheme| scheme.name()));
        state.output.put(words.join(" ").as_bytes())
    }

    fn free(state, handle) {
        state.coders.remove(whole(handle, "handle")?);
        Ok(0.0)
    }
}
