//! The memory that the stream encoders report.

use std::time::Duration;

use allocation_counter::measure;
use fecund::Engine;
use fecund::rtp::{Encoder, Matrix, RaptorQBlocks, RaptorQEncoder, RaptorQFormat};

/// Gives `push` a stream that restarts, and then a few strays.
fn feed(size: usize, mut push: impl FnMut(Duration, &[u8])) {
    let mut packet = vec![0x80; size];
    for index in 0..1003_u16 {
        packet[2..4].copy_from_slice(&(index % 500).to_be_bytes());
        packet[8] = (index / 500) as u8;
        push(Duration::from_millis(index.into()), &packet);
    }
}

#[track_caller]
fn assert_frees<E>(reported: u64, encoder: E) {
    let freed = measure(|| drop(encoder)).bytes_current.unsigned_abs();
    assert!(reported.abs_diff(freed) <= freed / 20, "{reported} reported, {freed} freed");
}

#[test]
fn stream_encoders_report_what_they_hold() {
    let engine = Engine::new();
    for size in [40, 1328] {
        let mut encoder = Encoder::new(&engine, Matrix::new(10, 10).unwrap());
        feed(size, |_, packet| encoder.push(packet, |_, _| {}).unwrap());
        assert_frees(encoder.memory(), encoder);

        let blocks = RaptorQBlocks::new(100, 20);
        let mut encoder = RaptorQEncoder::new(&engine, blocks, RaptorQFormat::default()).unwrap();
        feed(size, |now, packet| encoder.push(now, packet, |_| {}).unwrap());
        assert_frees(encoder.memory(), encoder);
    }
}
