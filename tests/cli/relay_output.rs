//! Relays whose output nobody reads.

use crate::common::Desk;
use crate::net::{Background, LOCALHOST, free_ports};

#[test]
fn one_signal_ends_a_relay_whose_output_nobody_reads() {
    let fill_pipe = "mkfifo pipe; exec 3<>pipe; \
        dd if=/dev/zero of=pipe bs=4096 count=1024 oflag=nonblock 2>/dev/null || true";
    std::thread::scope(|scope| {
        for relay in ["rtp protect --scheme raptorq", "rtp repair", "udp protect", "udp repair"] {
            scope.spawn(move || {
                let desk = Desk::new();
                let [input, output] = [LOCALHOST; 2].map(free_ports);
                let line = format!("{relay} --listen {input} --to {output} --json >pipe");
                let (status, said) =
                    Background::listening(desk.process_after(fill_pipe, &line)).signal("TERM");
                assert!(
                    status.code() == Some(1) && said.contains("nothing reads it"),
                    "{relay}: {said}"
                );
            });
        }
    });
}
