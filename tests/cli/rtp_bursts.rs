//! The program's sender of bursts, on a socket that refuses some.

use std::net::UdpSocket;
use std::time::Duration;

#[path = "../../src/bin/fecund/net/burst.rs"]
#[allow(dead_code, unused_imports)]
mod burst;

use burst::{Burst, BurstSender};

#[test]
fn segmentation_offload_comes_back_after_it_has_been_refused() {
    let [from, sink] = [(); 2].map(|()| UdpSocket::bind((crate::net::LOCALHOST, 0)).unwrap());
    sink.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    burst::accept_bursts(&sink);
    let mut sender = BurstSender::new(from, sink.local_addr().unwrap());
    // Returns the reads that it takes to receive so many datagrams.
    let mut cross = |count: usize| {
        sender.send(Burst { bytes: &vec![7; count], size: 1 }).unwrap();
        let (mut received, mut reads) = (0, 0);
        while received < count {
            received += burst::receive(&sink, &mut [0; 2048]).unwrap().0.datagrams().len();
            reads += 1;
        }
        reads
    };
    // This is 1 unless the system has no offload.
    let usual = cross(8);
    for refusals in [1, 6] {
        // Linux takes no more than 128 in a burst.
        for _ in 0..refusals {
            assert_eq!(cross(129), 129);
        }
        let last = (0..refusals).map(|_| cross(8)).last();
        assert_eq!(last, Some(usual), "after {refusals}");
    }
}
