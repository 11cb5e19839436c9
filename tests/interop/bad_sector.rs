//! Files on a disk that fails, as a preloaded library makes one.

use crate::common::{Desk, stderr};
use crate::run;

#[test]
#[ignore = "needs a C compiler"]
fn a_sector_that_cannot_be_read_is_damage_in_a_packet_file_and_an_error_in_data() {
    let desk = Desk::with_data(1_000_000);
    desk.write("bad_sector.c", include_bytes!("bad_sector.c"));
    run(&desk, "cc -Wall -Wextra -Werror -shared -fPIC bad_sector.c -o bad_sector.so");
    desk.ok("encode data -o failing.fec");
    let length = desk.read("failing.fec").len();
    for sector in [0, 100, length / 4096] {
        let on_bad_disk = |line| {
            let mut command = desk.process_after(":", line);
            command
                .env("LD_PRELOAD", desk.path("bad_sector.so"))
                .env("BAD_SECTOR", sector.to_string());
            assert_cmd::Command::from_std(command).assert()
        };
        let message = format!("{} bytes gave a read error", 4096.min(length - 4096 * sector));
        for line in [
            "decode failing.fec -fo copy",
            "decode - -fo copy < failing.fec",
            "verify failing.fec",
            "inspect failing.fec",
            "lose failing.fec -fo lossy --loss 1%",
        ] {
            let said = stderr(on_bad_disk(line).success());
            assert!(said.contains(&message), "{line}: {said}");
        }
        assert!(desk.holds("copy", &desk.read("data")));
        assert!(stderr(on_bad_disk("encode failing.fec -o never").code(1)).contains("cannot read"));
    }
}
