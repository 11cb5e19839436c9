//! What the stream coders count.

/// What has happened to a stream so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Media packets that arrived in time.
    pub received: u64,
    /// Media packets rebuilt from FEC in time.
    pub recovered: u64,
    /// Media packets that were given up.
    pub lost: u64,
    /// Media packets that came after they were given up, or fitted nowhere.
    pub late: u64,
    /// Packets that are not RTP or not FEC of the scheme, or FEC that contradicts the media.
    pub malformed: u64,
    /// Media packets that had arrived or been rebuilt before.
    pub duplicates: u64,
    /// Well-formed FEC packets.
    pub fec: u64,
    /// Times that the stream jumped or its sender restarted.
    pub restarts: u64,
    /// Those of the late packets that fitted nowhere: another source's, or numbered far from the
    /// stream.
    pub strays: u64,
    /// RTCP packets among the media.
    pub rtcp: u64,
}

impl Counters {
    /// Each counter with the name of its field.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("received", self.received),
            ("recovered", self.recovered),
            ("lost", self.lost),
            ("late", self.late),
            ("malformed", self.malformed),
            ("duplicates", self.duplicates),
            ("fec", self.fec),
            ("restarts", self.restarts),
            ("strays", self.strays),
            ("rtcp", self.rtcp),
        ]
        .into_iter()
    }

    pub(super) fn count_stray(&mut self) {
        self.late += 1;
        self.strays += 1;
    }
}
