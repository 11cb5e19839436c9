//! The layout of one record.

use crate::object::{Oti, Packet};

pub(super) const MAGIC: [u8; 4] = *b"\xF3FEC";
const VERSION: u8 = 1;

/// The magic, the version and the two lengths: the frame, which no later version changes.
pub(super) const FRAME_SIZE: usize = 10;
const CHECKSUM_SIZE: usize = 4;

/// The flags, the segment number, the link and the digest, which precede the OTI.
const FIXED_DESCRIPTION_SIZE: usize = 25;
const LAST_SEGMENT: u8 = 1;

pub(super) const MAX_PACKET_SIZE: usize = 1 << 20;
const MAX_DESCRIPTION_SIZE: usize = 1 << 13;
pub(super) const MAX_RECORD_SIZE: usize =
    FRAME_SIZE + MAX_DESCRIPTION_SIZE + MAX_PACKET_SIZE + CHECKSUM_SIZE;

/// The first bytes of the BLAKE3 hash of the data from its start to the end of a segment.
pub(super) type Digest = [u8; 16];

/// The first bytes of the previous segment's digest.
pub(super) type DigestPrefix = [u8; 4];

pub(super) fn digest(hasher: &blake3::Hasher) -> Digest {
    std::array::from_fn({
        let hash = hasher.finalize();
        move |i| hash.as_bytes()[i]
    })
}

pub(super) fn link_to(digest: &Digest) -> DigestPrefix {
    std::array::from_fn(|i| digest[i])
}

/// What makes a segment that of one file and no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Identity {
    pub(super) link: DigestPrefix,
    pub(super) digest: Digest,
    pub(super) is_last: bool,
}

/// What every record of a segment says about it.
#[derive(Clone, Debug)]
pub(super) struct Description {
    pub(super) segment: u32,
    pub(super) identity: Identity,
    pub(super) oti: Oti,
}

impl Description {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let Identity { link, digest, is_last } = self.identity;
        let flags = [u8::from(is_last) * LAST_SEGMENT];
        [&flags[..], &self.segment.to_be_bytes(), &link, &digest, &self.oti.to_bytes()].concat()
    }

    /// `None` if this version cannot read it.
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&flags, rest) = bytes.split_first().filter(|&(&flags, _)| flags <= LAST_SEGMENT)?;
        let (&segment, rest) = rest.split_first_chunk()?;
        let (&link, rest) = rest.split_first_chunk()?;
        let &digest = rest.first_chunk()?;
        let identity = Identity { link, digest, is_last: flags == LAST_SEGMENT };
        let oti = Oti::from_bytes(&bytes[FIXED_DESCRIPTION_SIZE..]).ok()?;
        Some(Self { segment: u32::from_be_bytes(segment), identity, oti })
    }
}

/// The bytes of a record besides its packet.
pub(super) fn overhead(oti: &Oti) -> usize {
    FRAME_SIZE + FIXED_DESCRIPTION_SIZE + oti.to_bytes().len() + CHECKSUM_SIZE
}

/// The size of the record that begins with `frame`, if its lengths are within bounds.
#[inline]
pub(super) fn record_size(frame: &[u8]) -> Option<usize> {
    let (description, packet) = lengths(frame);
    let is_plausible = description <= MAX_DESCRIPTION_SIZE && packet <= MAX_PACKET_SIZE;
    is_plausible.then_some(FRAME_SIZE + description + packet + CHECKSUM_SIZE)
}

#[inline]
fn lengths(frame: &[u8]) -> (usize, usize) {
    (
        u16::from_be_bytes([frame[5], frame[6]]).into(),
        u32::from_be_bytes([0, frame[7], frame[8], frame[9]]) as usize,
    )
}

/// The size of the packet in the damaged record at the start of `bytes`, which reach past the
/// largest record or to the input's end. The frame, the OTI and the place of the next record each
/// tell it, and two of them must agree. Or one tells it, and the packet begins with a record.
pub(super) fn packet_size_despite_damage(bytes: &[u8]) -> Option<usize> {
    const USUAL_DESCRIPTION_SIZES: std::ops::Range<usize> = FIXED_DESCRIPTION_SIZE..128;
    let (description, packet) = lengths(bytes);
    let by_oti = |size| {
        let description = Description::from_bytes(bytes[FRAME_SIZE..].get(..size)?)?;
        Some(description.oti.max_packet_size())
    };
    let ends_a_record = |packet: &usize| {
        let rest = bytes.get(FRAME_SIZE + description + packet + CHECKSUM_SIZE..);
        bytes.starts_with(&MAGIC)
            && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(&MAGIC))
    };
    let is_confirmed =
        USUAL_DESCRIPTION_SIZES.chain([description]).any(|size| by_oti(size) == Some(packet));
    let size = is_confirmed.then_some(packet);
    // The first packet's payload ID is zero. The data follows, which may be a packet file.
    const INNER_START: &[u8] = b"\0\0\0\0\xF3FEC";
    let before_inner_file = || {
        let head = &bytes[..bytes.len().min(FRAME_SIZE + USUAL_DESCRIPTION_SIZES.end)];
        let end = memchr::memmem::find(head, INNER_START)?;
        if bytes.starts_with(&MAGIC) && end == FRAME_SIZE + description {
            return Some(packet);
        }
        let otis = (0..end).filter_map(|start| Oti::from_bytes(&head[start..end]).ok());
        otis.map(|oti| oti.max_packet_size()).max()
    };
    size.or_else(|| by_oti(description).into_iter().chain([packet]).find(ends_a_record))
        .or_else(before_inner_file)
        .filter(|&size| size <= MAX_PACKET_SIZE)
}

#[inline]
pub(super) fn has_right_checksum(record: &[u8]) -> bool {
    let (body, checksum) = record.split_at(record.len() - CHECKSUM_SIZE);
    crc32fast::hash(body).to_be_bytes() == checksum
}

/// A record whose checksum is right.
#[derive(Clone, Copy)]
pub(super) struct Record<'a>(pub(super) &'a [u8]);

impl<'a> Record<'a> {
    pub(super) fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub(super) fn packet_size(self) -> usize {
        lengths(self.0).1
    }

    /// Bytes that the records of one segment of one file share, whatever their code.
    #[inline]
    pub(super) fn segment_key(self) -> &'a [u8] {
        &self.0[FRAME_SIZE..][..lengths(self.0).0.min(FIXED_DESCRIPTION_SIZE)]
    }

    /// The description and the packet, or `None` for another version's record.
    #[inline]
    pub(super) fn contents(self) -> Option<(&'a [u8], &'a [u8])> {
        let body = &self.0[FRAME_SIZE..self.0.len() - CHECKSUM_SIZE];
        (self.0[4] == VERSION).then(|| body.split_at(lengths(self.0).0))
    }
}

/// Writes a record to the start of `output`, which has room for the largest, and returns its
/// size. An empty segment's records have no packet.
#[inline]
pub(super) fn write(
    description: &[u8],
    packet: Option<Packet<'_>>,
    output: &mut [u8],
) -> crate::error::Result<usize> {
    let packet_start = FRAME_SIZE + description.len();
    let packet_size =
        packet.map_or(Ok(0), |packet| packet.write_to(&mut output[packet_start..]))?;
    output[..4].copy_from_slice(&MAGIC);
    output[4] = VERSION;
    output[5..7].copy_from_slice(&(description.len() as u16).to_be_bytes());
    output[7..FRAME_SIZE].copy_from_slice(&(packet_size as u32).to_be_bytes()[1..]);
    output[FRAME_SIZE..packet_start].copy_from_slice(description);
    let end = packet_start + packet_size;
    let checksum = crc32fast::hash(&output[..end]);
    output[end..end + CHECKSUM_SIZE].copy_from_slice(&checksum.to_be_bytes());
    Ok(end + CHECKSUM_SIZE)
}
