//! What lasts from call to call: the two buffers, the coders and the engine.

use std::cell::RefCell;

use fecund::{Engine, Error, Intake, Limits};

/// A buffer that has grown past this is given back after its use.
const LARGEST_KEPT: usize = 16 << 20;

/// The most bytes for a decoder, and for the packets of one call.
const MEMORY: u64 = 1 << 30;

/// Each array takes about 100 bytes of JavaScript's heap, whose exhaustion ends the program.
const MOST_PIECES: u64 = 1 << 22;

pub(crate) enum Failure {
    Invalid(String),
    Limit(String),
    Contradiction { block: Option<u32> },
    NotEnough(u64),
}

pub(crate) type Result<T = f64> = std::result::Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::NotEnough { lacking, .. } => Self::NotEnough(lacking),
            Error::Limit { .. } => Self::Limit(error.to_string()),
            Error::Contradiction { block, .. } => Self::Contradiction { block },
            _ => Self::Invalid(error.to_string()),
        }
    }
}

pub(crate) fn whole<T: TryFrom<u64>>(number: f64, name: &str) -> Result<T> {
    let exact = (number as u64 as f64 == number).then_some(number as u64);
    exact.and_then(|number| T::try_from(number).ok()).ok_or_else(|| {
        Failure::Invalid(format!(
            "{name} must be a whole number from 0 to 2^{} - 1",
            8 * size_of::<T>()
        ))
    })
}

/// The index of its name in `src/coder.ts`.
pub(crate) fn intake_number(intake: Intake) -> f64 {
    match intake {
        Intake::Duplicate => 1.0,
        Intake::Complete => 2.0,
        Intake::Unneeded => 3.0,
        _ => 0.0,
    }
}

#[derive(Default)]
pub(crate) struct Buffer {
    memory: Vec<u8>,
    len: usize,
}

impl Buffer {
    /// Room for `len` bytes in place of those that it has.
    pub(crate) fn room(&mut self, len: u64) -> Result<&mut [u8]> {
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        if self.memory.len() < len || self.memory.len() > LARGEST_KEPT.max(len) {
            *self = Self::default();
            let refusal = |_| Failure::Limit("there is not enough memory".into());
            self.memory.try_reserve_exact(len).map_err(refusal)?;
            self.memory.resize(len, 0);
        }
        self.len = len;
        Ok(&mut self.memory[..len])
    }

    /// Refuses more pieces than the caller can make an array of each.
    pub(crate) fn check_pieces(count: u64, size: usize) -> Result<()> {
        if count > MOST_PIECES || count * size as u64 > MEMORY {
            let problem = "one call gives at most 1 GiB and 2^22 symbols: ask for fewer at a time";
            return Err(Failure::Limit(problem.into()));
        }
        Ok(())
    }

    pub(crate) fn room_for_each(&mut self, count: u64, size: usize) -> Result<&mut [u8]> {
        Self::check_pieces(count, size)?;
        self.room(count * size as u64)
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.memory[..self.len]
    }

    pub(crate) fn text(&self) -> Result<&str> {
        str::from_utf8(self.bytes()).map_err(|_| Failure::Invalid("the text is not UTF-8".into()))
    }

    /// Hands its bytes to a coder that keeps them.
    pub(crate) fn take(&mut self) -> Vec<u8> {
        let Self { mut memory, len } = std::mem::take(self);
        memory.truncate(len);
        memory.shrink_to_fit();
        memory
    }

    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result {
        self.room(bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(0.0)
    }

    pub(crate) fn put_numbers(&mut self, numbers: impl IntoIterator<Item = f64>) -> Result {
        self.put_each(&mut numbers.into_iter())
    }

    /// It is not generic, so that the module has one copy of it.
    #[inline(never)]
    fn put_each(&mut self, numbers: &mut dyn Iterator<Item = f64>) -> Result {
        let mut bytes = Vec::new();
        for number in numbers {
            bytes.extend_from_slice(&number.to_le_bytes());
        }
        self.put(&bytes)
    }
}

/// Coders of every kind, by their handles.
#[derive(Default)]
pub(crate) struct Coders {
    slots: Vec<Option<Box<dyn std::any::Any>>>,
    vacant: Vec<usize>,
}

impl Coders {
    pub(crate) fn add<T: 'static>(&mut self, coder: T) -> Result {
        let handle = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[handle] = Some(Box::new(coder));
        Ok(handle as f64)
    }

    pub(crate) fn get<T: 'static>(&mut self, handle: f64) -> Result<&mut T> {
        let slot = self.slots.get_mut(whole::<usize>(handle, "handle")?);
        slot.and_then(|slot| slot.as_mut()?.downcast_mut())
            .ok_or_else(|| Failure::Invalid("the coder was freed".into()))
    }

    pub(crate) fn remove(&mut self, handle: usize) {
        if self.slots.get_mut(handle).and_then(Option::take).is_some() {
            self.vacant.push(handle);
        }
    }
}

pub(crate) struct State {
    pub(crate) engine: Engine,
    pub(crate) coders: Coders,
    pub(crate) input: Buffer,
    pub(crate) output: Buffer,
    /// What a window's decoder has reported. A call that fails can have events too, so they are kept
    /// apart from the output.
    pub(crate) events: Vec<u8>,
}

impl State {
    /// A module has at most 4 GiB, and never gives memory back, so all caps are lower than usual.
    fn new() -> Self {
        let mut limits = Limits::default();
        limits.block_bytes = 256 << 20;
        limits.memory = MEMORY;
        limits.matrix_entries = 1 << 23;
        let engine = Engine::new().with_limits(limits).with_cache_bytes(16 << 20);
        let (coders, input, output, events) = Default::default();
        Self { engine, coders, input, output, events }
    }
}

thread_local! {
    static STATE: RefCell<State> = RefCell::new(State::new());
}

/// An error is -1 if something is invalid, -2 past a limit, and -4 less the symbols that are lacking.
/// A contradiction is -3, and its output is the number of the block, if there is one.
pub(crate) fn run(call: &mut dyn FnMut(&mut State) -> Result) -> f64 {
    STATE.with_borrow_mut(|state| {
        state.output.len = 0;
        let (status, message) = match call(state) {
            Ok(number) => return number,
            Err(Failure::Invalid(message)) => (-1.0, message),
            Err(Failure::Limit(message)) => (-2.0, message),
            Err(Failure::Contradiction { block }) => {
                _ = state.output.put_numbers(block.map(f64::from));
                return -3.0;
            }
            Err(Failure::NotEnough(lacking)) => return -4.0 - lacking as f64,
        };
        _ = state.output.put(message.as_bytes());
        status
    })
}

/// Exports functions that take the state and some numbers.
macro_rules! export {
    ($($(#[$doc:meta])* fn $name:ident($state:ident $(, $argument:ident)*) $body:block)*) => {$(
        $(#[$doc])*
        // SAFETY: the module links to nothing else that could have the same name.
        #[unsafe(export_name = concat!("fecund_", stringify!($name)))]
        extern "C" fn $name($($argument: f64),*) -> f64 {
            $crate::exchange::run(&mut |$state| $body)
        }
    )*};
}
pub(crate) use export;

export! {
    /// Where to write the `len` bytes for the next call.
    fn input(state, len) {
        Ok(state.input.room(whole(len, "length")?)?.as_mut_ptr().expose_provenance() as f64)
    }
}

// SAFETY: as for the other exports.
#[unsafe(no_mangle)]
extern "C" fn fecund_output() -> f64 {
    STATE.with_borrow(|state| state.output.memory.as_ptr().expose_provenance() as f64)
}

// SAFETY: as for the other exports.
#[unsafe(no_mangle)]
extern "C" fn fecund_output_length() -> f64 {
    STATE.with_borrow(|state| state.output.len as f64)
}
