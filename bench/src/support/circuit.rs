//! The sample circuits, and random patterns for them.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use faultline_core::{Netlist, PatternSet, RegisterId};
use faultline_formats::{Design, Patterns, Source};
use rand::Rng;

use super::seeded;

const CHAINS: usize = 8;

/// The folder of sample data and tools.
pub(crate) fn shared() -> Result<PathBuf> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let folder = std::env::var_os("FAULTLINE_SHARED").map_or_else(beside, PathBuf::from);
    ensure!(folder.join("data").is_dir(), "{} has no data folder; set FAULTLINE_SHARED", folder.display());
    Ok(folder)
}

/// How random patterns are run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Clocking {
    Slow,
    /// The same, after a chain test.
    Flushed,
    Broadside,
}

pub(crate) struct Circuit {
    pub(crate) design: Design,
}

impl Circuit {
    /// The circuit of this name in any folder of `data/bench`.
    pub(crate) fn named(name: &str) -> Result<Circuit> {
        Circuit::read(name, &std::fs::read(path_of(name)?)?)
    }

    /// That many copies of it, connected by `reference.py tile`.
    pub(crate) fn tiled(name: &str, copies: usize) -> Result<Circuit> {
        let mut command = Command::new("python3");
        command.arg(shared()?.join("tools/reference.py")).arg("tile").arg(path_of(name)?).arg(copies.to_string());
        let output = command.output().context("cannot run python3")?;
        ensure!(output.status.success(), "reference.py failed: {}", String::from_utf8_lossy(&output.stderr));
        Circuit::read(name, &output.stdout)
    }

    pub(crate) fn read(name: &str, bytes: &[u8]) -> Result<Circuit> {
        Ok(Circuit { design: Design::read(&[Source::new(name, &bytes)], &[], None)? })
    }

    pub(crate) fn netlist(&self) -> &Netlist {
        self.design.netlist()
    }

    /// Random patterns on eight chains, like those of `reference.py patterns`.
    pub(crate) fn random_patterns(&self, count: usize, clocking: Clocking, seed: u64) -> Result<Arc<PatternSet>> {
        let text = self.pattern_text(count, clocking, seed)?;
        Ok(Patterns::read(&self.design, Source::new("random patterns", &text))?.set().clone())
    }

    /// The same as a pattern file.
    pub(crate) fn pattern_text(&self, count: usize, clocking: Clocking, seed: u64) -> Result<String> {
        let (netlist, mut random, mut text) = (self.netlist(), seeded(seed), String::new());
        let (cells, inputs) = (netlist.registers().len(), netlist.inputs().len());
        let chains = CHAINS.min(cells);
        for chain in 0..chains {
            let own = chain * cells / chains..(chain + 1) * cells / chains;
            let names: Vec<&str> = own.map(|cell| netlist.register_name(RegisterId::new(cell))).collect();
            writeln!(text, "chain c{chain} {}", names.join(" "))?;
        }
        if clocking == Clocking::Flushed {
            writeln!(text, "flush {}", &"0011".repeat(cells)[..cells])?;
        }
        let mut bits = |width: usize| match width {
            0 => "-".to_owned(),
            _ => (0..width).map(|_| char::from(b'0' + u8::from(random.random::<bool>()))).collect(),
        };
        for _ in 0..count {
            match clocking {
                Clocking::Broadside => writeln!(text, "fast {} {} {}", bits(cells), bits(inputs), bits(inputs))?,
                _ => writeln!(text, "slow {} {}", bits(cells), bits(inputs))?,
            }
        }
        Ok(text)
    }
}

pub(crate) fn path_of(name: &str) -> Result<PathBuf> {
    let folders = std::fs::read_dir(shared()?.join("data/bench"))?.flatten();
    let mut paths =
        folders.flat_map(|folder| ["bench", "bench.gz"].map(|end| folder.path().join(format!("{name}.{end}"))));
    paths.find(|path| path.is_file()).with_context(|| format!("data/bench has no circuit named {name}"))
}
