#![no_main]

#[path = "../../tests/hostile/window.rs"]
mod window;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| window::window_intake(bytes));
