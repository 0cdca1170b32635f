//! Whole commands through gRPC, timed by the clock on the wall. Run it on an idle machine.

use anyhow::Result;

use crate::support::{Circuit, Clocking, Run, Tools, files_in, mean, ntu_cases, path_of, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also a design of this many copies of s38417, beside one of 4. 45 copies are a million gates
    #[arg(long, value_name = "COPIES")]
    tiles: Option<usize>,
}

const COLUMNS: &str = "work | measured | target";

pub(crate) fn run(args: &Args) -> Result<()> {
    let tools = Tools::new()?;
    match args.tiles {
        Some(tiles) => tiled(&tools, tiles),
        None => samples(&tools),
    }
}

fn samples(tools: &Tools) -> Result<()> {
    table("Through gRPC, loading included", COLUMNS);
    let mut seconds = 0.0;
    for case in ntu_cases()? {
        seconds += tools.faultline("diagnose", [&case.netlist, &case.patterns], &case.logs)?.seconds;
    }
    println!("| the 180 logs of data/ntu | {seconds:.2} s | 2 s |");
    for (name, target) in [("s38417", 100), ("b17", 20)] {
        let netlist = path_of(name)?.to_string_lossy().into_owned();
        let patterns = tools.write("patterns.txt", &tools.reference(&["patterns", &netlist])?)?;
        let design = [&netlist[..], &patterns];
        let logs = draw(tools, design, name, &["--faults", "4", "--dies", "500"])?;
        // The best of three turns each, taken in alternation, since the machine's speed drifts.
        let mut rates = [0.0f64; 2];
        for threads in [1, 2, 1, 2, 1, 2] {
            let flags = ["--threads".to_owned(), threads.to_string()];
            let rate = logs.len() as f64 / tools.faultline("diagnose", design, flags.iter().chain(&logs))?.seconds;
            rates[threads - 1] = rates[threads - 1].max(rate);
        }
        println!("| {name}, 256 patterns, 500 dies with 4 faults | {:.0} dies/s | {target} |", rates[1]);
        println!("| the same, two threads against one | {:.2} times | 1.7 |", rates[1] / rates[0]);
    }
    Ok(())
}

fn tiled(tools: &Tools, tiles: usize) -> Result<()> {
    table("Copies of s38417 with 2,048 random patterns", COLUMNS);
    let mut die_seconds = Vec::new();
    for copies in [4, tiles] {
        let text = tools.reference(&["tile", &path_of("s38417")?.to_string_lossy(), &copies.to_string()])?;
        let patterns = tools
            .write("patterns.txt", &Circuit::read("tiles", text.as_bytes())?.pattern_text(2048, Clocking::Slow, 1)?)?;
        let design = [&tools.write("tiles.bench", &text)?[..], &patterns];
        let load = tools.faultline("check", design, [""; 0])?;
        println!(
            "| {copies} copies: load, and good values | {:.1} s, {:.2} GiB | 10 s, 2 GiB |",
            load.seconds, load.gibibytes
        );
        let mut logs = Vec::new();
        for faults in ["1", "2", "3", "4"] {
            logs.extend(draw(tools, design, &format!("{copies}-{faults}"), &["--faults", faults, "--dies", "100"])?);
        }
        let run = tools.faultline("diagnose", design, &logs)?;
        let seconds = run.die_seconds()?;
        println!(
            "| {copies} copies: 400 dies with 1 to 4 faults, loading included | {:.0} dies/s, the slowest 1% from {:.2} s, {:.2} GiB, {} explained | 20, 1 s, 4 GiB |",
            logs.len() as f64 / run.seconds,
            seconds[seconds.len() * 99 / 100],
            run.gibibytes,
            explained(&run)?
        );
        die_seconds.push(mean(seconds));
        if copies == tiles {
            let gross = draw(tools, design, "gross", &["--faults", "150", "--dies", "1", "--budget", "1"])?;
            let rows = std::fs::read_to_string(&gross[0])?.lines().count() - 1;
            let run = tools.faultline("diagnose", design, &gross)?;
            println!(
                "| a gross defect: {rows} failures | {:.1} s, {} | 10 s |",
                run.die_seconds()?[0],
                run.column("status")?[0]
            );
        }
    }
    let [small, large] = [die_seconds[0] * 1e3, die_seconds[1] * 1e3];
    println!(
        "| a die at {tiles} copies against 4 | {large:.1} ms against {small:.1}, {:.2} times | 2 |",
        large / small
    );
    Ok(())
}

/// The logs of simulated dies.
fn draw(tools: &Tools, design: [&str; 2], folder: &str, flags: &[&str]) -> Result<Vec<String>> {
    let folder = tools.path(folder);
    tools.faultline("campaign", design, [flags, &["--output", &folder]].concat())?;
    files_in(folder, "die")
}

fn explained(run: &Run) -> Result<usize> {
    Ok(run.column("status")?.iter().filter(|status| **status == "explained").count())
}
