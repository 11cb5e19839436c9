//! The cases of `fecund-perf`, under criterion.
//!
//! `cargo bench -- raptorq/encode` runs some of them. With `--profile-time 5` each writes a
//! flamegraph under `target/criterion` instead.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use fecund::Engine;
use fecund_perf::{Case, Contender};

fn bench_case(criterion: &mut Criterion, case: &Case, engine: &Engine) {
    let mut field = case.set_up(engine);
    let mut group = criterion.benchmark_group(&case.name);
    group.throughput(Throughput::Bytes(field.bytes)).sampling_mode(SamplingMode::Flat);
    let peers = field.peers.iter_mut().map(|(name, peer)| (*name, peer));
    for (name, contender) in [("fecund", &mut field.ours)].into_iter().chain(peers) {
        let contender: &mut Contender = contender;
        let mut seeds = 0..;
        group.bench_function(name, |bencher| {
            bencher
                .iter_custom(|runs| seeds.by_ref().take(runs as usize).map(&mut *contender).sum());
        });
    }
}

#[cfg(unix)]
#[derive(Default)]
struct Flamegraphs(Option<fecund_perf::flame::Recording>);

#[cfg(unix)]
impl criterion::profiler::Profiler for Flamegraphs {
    fn start_profiling(&mut self, _: &str, _: &std::path::Path) {
        self.0 = Some(fecund_perf::flame::Recording::start().unwrap());
    }

    fn stop_profiling(&mut self, name: &str, directory: &std::path::Path) {
        std::fs::create_dir_all(directory).unwrap();
        self.0.take().unwrap().write(name, &directory.join("flamegraph.svg")).unwrap();
    }
}

fn main() {
    fecund_perf::keep_freed_pages();
    let criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    #[cfg(unix)]
    let criterion = criterion.with_profiler(Flamegraphs::default());
    let mut criterion = criterion.configure_from_args();
    let engine = Engine::new();
    // Setting a case up takes a while, so one that a plain filter rules out is passed over.
    let filters: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| {
            word.contains('/') && word.chars().all(|c| c.is_alphanumeric() || "/-_".contains(c))
        })
        .collect();
    let may_match = |case: &Case| {
        filters.is_empty()
            || filters
                .iter()
                .any(|filter| case.name.contains(filter.as_str()) || filter.starts_with(&case.name))
    };
    for case in fecund_perf::all_cases().iter().filter(|case| !case.on_request && may_match(case)) {
        bench_case(&mut criterion, case, &engine);
    }
    criterion.final_summary();
}
