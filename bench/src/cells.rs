//! How long it takes to characterise the cells of the routed sample blocks.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use faultline_formats::{Design, Source, read_cell_defects};

use crate::support::{MarkdownTable, cells, cpu_timed, shared};

const BLOCKS: [&str; 2] = ["mbist1", "glbl_cfg"];
const TRANSISTOR_FILES: [&str; 2] = ["sky130_fd_sc_hd.cdl.gz", "sky130_fd_sc_hd.spice.gz"];
const TARGET_SECONDS: f64 = 30.0;

pub(crate) fn run() -> Result<()> {
    let data = shared()?.join("data");
    let library = std::fs::read(data.join("liberty/sky130_fd_sc_hd__tt_025C_1v80.lib.gz"))?;
    let mut designs = Vec::new();
    for block in BLOCKS {
        let netlist = std::fs::read(data.join("layout").join(block).join("netlist.v.gz"))?;
        designs.push(Design::read(&[Source::new(block, &netlist)], &[Source::new("library", &library)], None)?);
    }
    let mut table = MarkdownTable::new(
        format!("Characterising the cells of {}, by CPU time on one core.", BLOCKS.join(" and ")),
        ["transistors", "cell types", "defects", "reading, s", "characterising, s", "slowest type, s"],
    );
    let mut longest: f64 = 0.0;
    for name in TRANSISTOR_FILES {
        let transistors = std::fs::read(data.join("layout").join(name))?;
        let mut types = BTreeSet::new();
        let mut defects = 0;
        let mut reading = 0.0;
        let mut times = Vec::new();
        for design in &designs {
            let (files, seconds) = cpu_timed(|| read_cell_defects(design, &[Source::new(name, &transistors)]));
            reading += seconds;
            for source in files?.defects.sources() {
                if types.insert(source.cell().name.clone()) {
                    let (count, seconds) = cpu_timed(|| source.table().defects.len());
                    defects += count;
                    times.push(seconds);
                }
            }
        }
        let total: f64 = times.iter().sum();
        let slowest = times.into_iter().fold(0.0, f64::max);
        longest = longest.max(reading + total);
        table.add_row(cells![
            name,
            types.len(),
            defects,
            format!("{reading:.2}"),
            format!("{total:.1}"),
            format!("{slowest:.2}")
        ]);
    }
    table.print();
    ensure!(longest <= TARGET_SECONDS, "that took {longest:.0} s, and the target is {TARGET_SECONDS} s");
    Ok(())
}
