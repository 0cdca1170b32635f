//! The simulator alone, on one thread, beside its 64-bit form, the speed of memory, and KyuPy.

use std::hint::black_box;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use faultline_core::{Cancel, Fault, Kind, Lanes, Op, SiteId, count_detections, good_machine_sweep};

use crate::support::{Circuit, Clocking, cpu_timed, path_of, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A Python that has `kyupy` 0.0.5 and `numba`, to run beside ours
    #[arg(long, value_name = "PYTHON")]
    kyupy: Option<String>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    table(
        "One thread. Gates × patterns a second, and for fault simulation faults × patterns a second",
        "circuit | vector | 64-bit | ratio (target 2) | KyuPy | ratio (target 10) | bytes moved, against copying as many | all stuck-at pin faults",
    );
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    for name in ["s38417", "b17"] {
        let circuit = Circuit::named(name)?;
        let netlist = circuit.netlist();
        let nodes = (0..netlist.node_count()).map(faultline_core::NodeId::new);
        let sinks = netlist.outputs().len() + netlist.registers().len();
        let gates = nodes.clone().filter(|&node| !matches!(netlist.op(node), Op::Input | Op::Register)).count() - sinks;
        let [vector, scalar] = [true, false].map(|vector| best_seconds(good_machine_sweep(netlist, vector)));
        let rate = |seconds: f64| (gates * Lanes::COUNT) as f64 / seconds;

        // A sweep reads a word for each input of each node and writes one. A copy reads one and writes one.
        let words = nodes.map(|node| netlist.fanin(node).len().max(2) + 1).sum::<usize>() as f64;
        let (from, mut to) = (vec![Lanes::ALL; netlist.node_count()], vec![Lanes::NONE; netlist.node_count()]);
        let copy = best_seconds(|| black_box(&mut to).copy_from_slice(black_box(&from)));
        let share = (words / vector) / (2.0 * from.len() as f64 / copy);

        let patterns = circuit.random_patterns(1024, Clocking::Slow, 1)?;
        let sites = (0..netlist.sites().len()).map(SiteId::new);
        let faults: Vec<Fault> =
            sites.flat_map(|site| [Kind::StuckAt0, Kind::StuckAt1].map(|kind| Fault::new(site, kind))).collect();
        let (counts, seconds) =
            cpu_timed(|| one_thread.install(|| count_detections(&patterns, &faults, &Cancel::default())));
        black_box(counts?);

        let peer = args.kyupy.as_deref().map(|python| kyupy(python, name)).transpose()?;
        let peer = peer.map_or("not run | ".to_owned(), |peer| format!("{peer:.1e} | {:.1}", rate(vector) / peer));
        println!(
            "| {name} | {:.1e} | {:.1e} | {:.1} | {peer} | {:.0} GB/s, {:.0}% | {:.1e} |",
            rate(vector),
            rate(scalar),
            scalar / vector,
            words * 32.0 / vector / 1e9,
            100.0 * share,
            (faults.len() * patterns.len()) as f64 / seconds
        );
    }
    Ok(())
}

fn best_seconds(mut work: impl FnMut()) -> f64 {
    const REPEATS: u32 = 20;
    let turns = (0..30).map(|_| cpu_timed(|| (0..REPEATS).for_each(|_| work())).1);
    turns.fold(f64::INFINITY, f64::min) / f64::from(REPEATS)
}

fn kyupy(python: &str, circuit: &str) -> Result<f64> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/peers/kyupy_rate.py");
    let output = Command::new(python).arg(script).arg(path_of(circuit)?).output()?;
    ensure!(output.status.success(), "KyuPy failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.lines().last().context("KyuPy printed nothing")?.parse()?)
}
