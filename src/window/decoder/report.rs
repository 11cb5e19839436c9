//! What a decoder tells its caller.

use crate::window::Span;

/// What became of some source symbols. Each symbol is in at most one event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A datagram has arrived or been rebuilt.
    Datagram(Datagram<'a>),
    /// These symbols are given up. How many datagrams they held is not known.
    Lost(Span),
}

/// A datagram as it was given to the encoder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram<'a> {
    /// Its bytes.
    pub bytes: &'a [u8],
    /// Its flow ID.
    pub flow: u8,
    /// Its symbols. The next datagram of the stream begins at their [end](Span::end).
    pub span: Span,
    /// Whether it was rebuilt from repair.
    pub is_recovered: bool,
}

/// How a well-formed packet fits the stream.
///
/// The packets of a sender that has restarted are `Late`, `Far` or in conflict. To follow it,
/// [reset](super::Decoder::reset) the decoder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Arrival {
    /// It was taken, and told something new.
    New,
    /// It is a copy, or repair that follows from what the decoder already has.
    Redundant,
    /// It begins a little before the oldest symbol that the decoder can still use, and was dropped.
    Late,
    /// It lies further back than that, or more than [`max_gap`](super::Reception::max_gap) ahead.
    /// It was dropped, and changed nothing.
    Far,
    /// It contradicts earlier packets, and was dropped. Either side may be the wrong one, so
    /// nothing more is rebuilt from the symbols that are held now.
    Conflict,
    /// It is a source packet that filled a gap and was delivered, but contradicts earlier repair.
    /// Nothing more is rebuilt from the symbols that are held now.
    NewInConflict,
}

/// What has happened to a stream so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Datagrams that were delivered as they arrived.
    pub received: u64,
    /// Datagrams that were rebuilt.
    pub recovered: u64,
    /// Source symbols that were given up.
    pub lost_symbols: u64,
    /// Source packets whose datagram had arrived or been rebuilt before.
    pub duplicates: u64,
    /// Well-formed repair packets.
    pub repair: u64,
    /// Packets that were [late](Arrival::Late).
    pub late: u64,
    /// Packets that were [far](Arrival::Far) from the stream.
    pub far: u64,
    /// Packets that [contradicted](Arrival::Conflict) earlier ones.
    pub conflicts: u64,
    /// Packets that gave an error, because they were malformed or went past a limit.
    pub refused: u64,
}

impl Counters {
    /// Each counter with the name of its field.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("received", self.received),
            ("recovered", self.recovered),
            ("lost_symbols", self.lost_symbols),
            ("duplicates", self.duplicates),
            ("repair", self.repair),
            ("late", self.late),
            ("far", self.far),
            ("conflicts", self.conflicts),
            ("refused", self.refused),
        ]
        .into_iter()
    }
}
