//! Takes a FEC packet to the life that [`fec`](super::fec) binds it to, at once or after a wait.

use super::contender::{Contender, Held};
use super::fec::{Cover, Owner};
use super::life::Life;
use super::{Classifier, Event, Follower};

impl Classifier {
    /// Takes a FEC packet that has been checked.
    #[inline]
    pub(in crate::rtp) fn push_fec(
        &mut self,
        cover: Cover,
        packet: &[u8],
        follower: &mut impl Follower,
    ) {
        let Some(followed) = &self.followed else { return };
        if self.binder.must_wait(&cover, followed, &self.others) {
            self.binder.waiting.push(cover, &[packet]);
        } else {
            self.bind(cover, packet, follower);
        }
    }

    #[inline]
    pub(super) fn bind_waiting(
        &mut self,
        is_ready: impl Fn(&Cover, &Life) -> bool,
        follower: &mut impl Follower,
    ) {
        while let Some(((cover, _), life)) = self.binder.waiting.front().zip(self.followed.as_ref())
            && is_ready(cover, life)
        {
            self.bind_first_waiting(follower);
        }
    }

    pub(super) fn bind_first_waiting(&mut self, follower: &mut impl Follower) {
        if let Some((cover, packet)) = self.binder.waiting.take() {
            self.bind(cover, &packet, follower);
            self.binder.waiting.recycle(packet);
        }
    }

    #[inline(always)]
    pub(super) fn bind(&mut self, cover: Cover, packet: &[u8], follower: &mut impl Follower) {
        let Some(followed) = &mut self.followed else { return };
        match self.binder.bind(&cover, followed, &self.others) {
            Owner::Followed(ref binding) => {
                follower(Event::Fec { packet, binding }, &mut self.counters)
            }
            Owner::Contender(index) => {
                if self.others.iter().map(Contender::held_fec).sum::<usize>()
                    < self.settings.memory / 2
                {
                    self.others[index].hold(Held::Fec(cover), packet);
                }
            }
            Owner::Nobody => {}
        }
    }
}
