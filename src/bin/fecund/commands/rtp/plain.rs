//! Finds MPEG-TS in plain UDP among what reaches `protect`, and makes RTP of it.

use std::net::SocketAddr;
use std::time::Duration;

use fecund::rtp::TsWrapper;

const MOST_SENDERS: usize = 8;

/// Each sender's stream gets an SSRC of its own, so that they are told apart as RTP streams are.
#[derive(Default)]
pub(super) struct PlainSenders {
    /// The one that was heard last is last.
    senders: Vec<(SocketAddr, TsWrapper)>,
    /// The SSRC of the last datagram that was left as RTP. Its payloads are not searched for TS.
    rtp_ssrc: Option<[u8; 4]>,
    skipped_before: u64,
}

impl PlainSenders {
    /// Gives `send` the datagram itself, or if it is TS, the RTP packets that it completes. Returns
    /// whether it is TS.
    pub(super) fn push(
        &mut self,
        now: Duration,
        from: SocketAddr,
        datagram: &[u8],
        mut send: impl FnMut(&[u8]),
    ) -> bool {
        let ssrc = datagram.first_chunk::<12>().filter(|header| header[0] >> 6 == 2);
        let ssrc = ssrc.and_then(|header| header.last_chunk().copied());
        if let Some(index) = self.senders.iter().rposition(|own| own.0 == from) {
            if self.senders[index].1.push(now, datagram, &mut send) {
                self.senders[index..].rotate_left(1);
                return true;
            }
        } else if ssrc.is_none() || ssrc != self.rtp_ssrc {
            let mut wrapper = TsWrapper::new();
            if wrapper.push(now, datagram, &mut send) {
                if self.senders.len() == MOST_SENDERS {
                    self.skipped_before += self.senders.remove(0).1.skipped_bytes();
                }
                self.senders.push((from, wrapper));
                return true;
            }
        }
        self.rtp_ssrc = ssrc.or(self.rtp_ssrc);
        send(datagram);
        false
    }

    pub(super) fn wrappers(&mut self) -> impl Iterator<Item = &mut TsWrapper> {
        self.senders.iter_mut().map(|own| &mut own.1)
    }

    pub(super) fn skipped_bytes(&self) -> u64 {
        self.skipped_before + self.senders.iter().map(|own| own.1.skipped_bytes()).sum::<u64>()
    }
}
