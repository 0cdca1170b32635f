//! What the benchmarks share: circuits, simulated dies, a clock and tables.

mod circuit;
mod dies;
mod tools;

use std::fmt::Display;

use rand::SeedableRng;
use rustix::time::{ClockId, clock_gettime};

pub(crate) use self::circuit::{Circuit, Clocking, path_of, shared};
pub(crate) use self::dies::{draw_faults, log_of, shown_faults};
pub(crate) use self::tools::{Run, Tools, files_in, ntu_cases};

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) fn seeded(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// The outcome of some work, and the CPU seconds that it took on all threads.
pub(crate) fn cpu_timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let now = || {
        let time = clock_gettime(ClockId::ProcessCPUTime);
        time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
    };
    let start = now();
    (work(), now() - start)
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    sum / f64::from(count.max(1))
}

/// Starts a table. `columns` are separated by ` | `.
pub(crate) fn table(title: impl Display, columns: &str) {
    println!("\n{title}\n\n| {columns} |\n|{}", "---|".repeat(columns.split(" | ").count()));
}
