//! The benchmarks: `cargo run --release -p faultline-bench -- NAME`. Each prints Markdown tables.

mod accuracy;
mod adaptive;
mod atpg;
mod budget;
mod cells;
mod compare;
mod cuts;
mod kinds;
mod layout;
mod lots;
mod papers;
mod reading;
mod sharpen;
mod simulation;
mod speed;
mod support;

use clap::Parser;

// The product's binary has this allocator, and times depend on it.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures Faultline's speed and accuracy on simulated dies. The circuits come from `FAULTLINE_SHARED`, or else
/// from `../shared`.
#[derive(Parser)]
enum Benchmark {
    /// The default method on every kind of defect, scored by reference.py. It fails if a target is missed.
    Accuracy(accuracy::AccuracyBenchmark),
    /// Two faultline binaries in turn on the same dies. It fails if the second is less accurate, or over 10% slower.
    Compare(compare::CompareBenchmark),
    /// What looking for every kind of defect costs dies with stuck-at or transition faults.
    Kinds(kinds::KindsBenchmark),
    /// Logs that do not say whether they are cut, against the same logs with their end stated.
    Cuts(cuts::CutsBenchmark),
    /// Time against the budget, on gross-fail dies.
    Budget(budget::BudgetBenchmark),
    /// Dies a second through gRPC, on the sample circuits or on a large design.
    Speed(speed::SpeedBenchmark),
    /// The simulator alone.
    Simulation(simulation::SimulationBenchmark),
    /// The adaptive loop: beside the published figures, from a weak log, on chains and bridges, and at scale.
    Adaptive(adaptive::AdaptiveBenchmark),
    /// The methods sat, weighted, obo and dsie beside their papers, and auto on the same dies.
    Papers(papers::PapersBenchmark),
    /// The speed at which Verilog and STIL are read.
    Reading(reading::ReadingBenchmark),
    /// The time to characterise the cells of the routed blocks. It fails if that is over 30 s.
    Cells,
    /// Diagnosis with a layout: on routed blocks, scored by layout_dies.py, and on a million nets.
    Layout(layout::LayoutBenchmark),
    /// Test generation: patterns, coverage and time.
    Atpg(atpg::AtpgBenchmark),
    /// Diagnostic patterns for multiple defects, beside the published figures.
    Sharpen(sharpen::SharpenBenchmark),
}

fn main() -> anyhow::Result<()> {
    match Benchmark::parse() {
        Benchmark::Accuracy(args) => accuracy::run(&args),
        Benchmark::Compare(args) => compare::run(&args),
        Benchmark::Kinds(args) => kinds::run(&args),
        Benchmark::Cuts(args) => cuts::run(&args),
        Benchmark::Budget(args) => budget::run(&args),
        Benchmark::Speed(args) => speed::run(&args),
        Benchmark::Simulation(args) => simulation::run(&args),
        Benchmark::Adaptive(args) => adaptive::run(&args),
        Benchmark::Papers(args) => papers::run(&args),
        Benchmark::Reading(args) => reading::run(&args),
        Benchmark::Cells => cells::run(),
        Benchmark::Layout(args) => layout::run(&args),
        Benchmark::Atpg(args) => atpg::run(&args),
        Benchmark::Sharpen(args) => sharpen::run(&args),
    }
}
