//! The engine and its options.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use fecund::{Engine, Kernel};

use crate::arguments::{create, invalid, required, text};
use crate::status::{fecund_status, guard};

/// What coders share: a kernel, threads, limits and a cache. They may outlive it.
pub struct fecund_engine(pub(crate) Engine);

/// The version of the library that is running, such as "0.1.0". The string is never freed.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// An engine with the fastest kernel, no threads and the default limits.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_engine_new(
    engine: Option<&mut MaybeUninit<*mut fecund_engine>>,
) -> fecund_status {
    guard(|| create(engine, || Ok(fecund_engine(Engine::new()))))
}

/// Sets an option for coders made from now on: "threads" (0 is one a core), "cache_bytes", or a
/// limit: "block_bytes", "memory", "encoder_memory", "matrix_entries", "open_blocks" or
/// "solver_work".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_engine_set(
    engine: Option<&mut fecund_engine>,
    option: *const c_char,
    value: u64,
) -> fecund_status {
    guard(|| {
        let engine = &mut required(engine, "engine")?.0;
        let mut changed = engine.clone();
        let mut limits = *engine.limits();
        let size = value.try_into().unwrap_or(usize::MAX);
        // SAFETY: the header asks for a valid string.
        match unsafe { text(option, "option") }? {
            "threads" => changed = changed.with_threads(size)?,
            "cache_bytes" => changed = changed.with_cache_bytes(size),
            limit => limits.set(limit, value)?,
        }
        *engine = changed.with_limits(limits);
        Ok(())
    })
}

/// Forces a kernel for coders made from now on, such as "avx2" or "portable".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fecund_engine_set_kernel(
    engine: Option<&mut fecund_engine>,
    name: *const c_char,
) -> fecund_status {
    guard(|| {
        let engine = &mut required(engine, "engine")?.0;
        // SAFETY: the header asks for a valid string.
        let name = unsafe { text(name, "name") }?;
        let kernel = Kernel::from_name(name)
            .ok_or_else(|| invalid(format!("kernel {name:?} is not available on this CPU")))?;
        *engine = engine.clone().with_kernel(kernel);
        Ok(())
    })
}

/// The name of the engine's kernel, or with null of this CPU's fastest. The string is never freed.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_engine_kernel(engine: Option<&fecund_engine>) -> *const c_char {
    static NAMES: LazyLock<Vec<(Kernel, CString)>> = LazyLock::new(|| {
        Kernel::available()
            .map(|kernel| (kernel, CString::new(kernel.name()).unwrap_or_default()))
            .collect()
    });
    let kernel = engine.map_or_else(Kernel::best, |engine| engine.0.kernel());
    NAMES.iter().find(|(own, _)| *own == kernel).map_or(c"", |(_, name)| name).as_ptr()
}

/// Every free function takes null too.
#[unsafe(no_mangle)]
pub extern "C" fn fecund_engine_free(engine: Option<Box<fecund_engine>>) {
    drop(engine);
}
