//! The standard traits that callers reach for.

use std::collections::HashSet;
use std::hash::Hash;

use fecund::{BlockParams, Engine, Kernel, ObjectEncoder, Oti, PayloadId, Scheme, Setting, rtp};

#[track_caller]
fn assert_is_a_key<T: Hash + Eq>(make: impl Fn(u32) -> T) {
    assert_eq!(HashSet::from([4, 5, 4].map(make)).len(), 2);
}

#[test]
fn ids_and_parameters_are_keys() {
    assert_is_a_key(|k| BlockParams::new(Scheme::RaptorQ, k, 1, 1).unwrap());
    assert_is_a_key(|length| Oti::builder(Scheme::RsCauchy, length.into()).build().unwrap());
    assert_is_a_key(|esi| PayloadId::from((0, esi)));
    assert_is_a_key(|rows| rtp::Matrix::new(5, rows).unwrap());
    let oti = Oti::builder(Scheme::LdpcStaircase, 100_000).build().unwrap();
    let read = Oti::try_from(&Vec::from(&oti)[..]).unwrap();
    assert_eq!(HashSet::from([oti, read]).len(), 1);
}

#[test]
fn names_packets_and_errors_convert() {
    let names: [&dyn AsRef<str>; 3] =
        [&Scheme::RaptorQ, &Setting::N1, &"Portable".parse::<Kernel>().unwrap()];
    assert_eq!(names.map(AsRef::as_ref), ["raptorq", "n1", "portable"]);

    let oti = Oti::builder(Scheme::RaptorQ, 4).symbol_size(2).build().unwrap();
    let encoder = ObjectEncoder::new(&Engine::new(), &oti, b"abcd").unwrap();
    assert_eq!(Vec::from(encoder.packet((0, 1).into()).unwrap()), b"\0\0\0\x01cd");

    let error = std::io::Error::from("mmx".parse::<Kernel>().unwrap_err());
    assert!(error.to_string().contains("portable") && error.downcast::<fecund::Error>().is_ok());
}
