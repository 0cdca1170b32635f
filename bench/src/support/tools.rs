//! The product's binary and the reference simulator, run as a user runs them, on files in a scratch folder.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::shared;

pub(crate) struct Tools {
    binary: PathBuf,
    reference: PathBuf,
    scratch: tempfile::TempDir,
}

/// A finished command.
pub(crate) struct Run {
    pub(crate) stdout: String,
    pub(crate) seconds: f64,
    /// The most resident memory that it was seen to hold, where the system tells.
    pub(crate) gibibytes: f64,
}

impl Run {
    /// One field of each line of JSON.
    pub(crate) fn column(&self, field: &str) -> Result<Vec<Value>> {
        self.stdout.lines().map(|line| Ok(serde_json::from_str::<Value>(line)?[field].take())).collect()
    }

    /// The seconds that each die took, in rising order.
    pub(crate) fn die_seconds(&self) -> Result<Vec<f64>> {
        let mut seconds: Vec<f64> = self.column("seconds")?.iter().filter_map(Value::as_f64).collect();
        seconds.sort_by(f64::total_cmp);
        Ok(seconds)
    }
}

impl Tools {
    /// Builds the release binary, unless `FAULTLINE_BINARY` names one.
    pub(crate) fn new() -> Result<Tools> {
        let binary = match std::env::var_os("FAULTLINE_BINARY") {
            Some(binary) => binary.into(),
            None => {
                let mut build = Command::new(env!("CARGO"));
                build.args(["build", "--release", "--workspace"]).current_dir(env!("CARGO_MANIFEST_DIR"));
                ensure!(build.status()?.success(), "the release build failed");
                std::env::current_exe()?.with_file_name("..").join("release/faultline")
            }
        };
        Ok(Tools { binary, reference: shared()?.join("tools/reference.py"), scratch: tempfile::tempdir()? })
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.scratch.path().join(name).to_string_lossy().into_owned()
    }

    pub(crate) fn write(&self, name: &str, text: &str) -> Result<String> {
        std::fs::write(self.path(name), text)?;
        Ok(self.path(name))
    }

    pub(crate) fn reference(&self, args: &[&str]) -> Result<String> {
        Ok(self.run(Command::new("python3").arg(&self.reference).args(args))?.stdout)
    }

    /// Runs a subcommand on a design, which is a netlist and its patterns.
    pub(crate) fn faultline(
        &self,
        verb: &str,
        design: [&str; 2],
        rest: impl IntoIterator<Item: AsRef<OsStr>>,
    ) -> Result<Run> {
        let mut command = Command::new(&self.binary);
        command.args([verb, "--netlist", design[0], "--patterns", design[1], "--json"]).args(rest);
        self.run(command.env_remove("FAULTLINE_BINARY").env_remove("FAULTLINE_SHARED"))
    }

    /// The figures of `reference.py score` for a run of `diagnose`.
    pub(crate) fn score(&self, design: [&str; 2], truth: &str, run: &Run) -> Result<Value> {
        let results = self.write("results.jsonl", &run.stdout)?;
        Ok(serde_json::from_str(&self.reference(&["score", design[0], design[1], truth, &results])?)?)
    }

    pub(crate) fn run(&self, command: &mut Command) -> Result<Run> {
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| self.path(name));
        command.stdin(Stdio::null()).stdout(std::fs::File::create(&stdout)?).stderr(std::fs::File::create(&stderr)?);
        let (start, mut kibibytes) = (Instant::now(), 0.0f64);
        let mut child = command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            kibibytes = kibibytes.max(peak_kibibytes(child.id()).unwrap_or(0.0));
            std::thread::sleep((start.elapsed() / 100).clamp(Duration::from_millis(1), Duration::from_millis(50)));
        };
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status.success(), "{:?} failed: {}", command.get_program(), std::fs::read_to_string(stderr)?);
        Ok(Run { stdout: std::fs::read_to_string(stdout)?, seconds, gibibytes: kibibytes / f64::from(1 << 20) })
    }
}

fn peak_kibibytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
}

/// The files of a folder whose names start so, in order.
pub(crate) fn files_in(folder: impl AsRef<Path>, prefix: &str) -> Result<Vec<String>> {
    let entries = std::fs::read_dir(folder)?.flatten();
    let wanted = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut paths: Vec<String> = wanted.map(|entry| entry.path().to_string_lossy().into_owned()).collect();
    paths.sort();
    Ok(paths)
}

/// One circuit of `data/ntu`.
pub(crate) struct NtuCase {
    pub(crate) name: &'static str,
    pub(crate) netlist: String,
    pub(crate) patterns: String,
    pub(crate) truth: String,
    pub(crate) logs: Vec<String>,
}

pub(crate) fn ntu_cases() -> Result<Vec<NtuCase>> {
    let folder = shared()?.join("data/ntu");
    let path = |name: String| folder.join(name).to_string_lossy().into_owned();
    let case = |name: &'static str| {
        Ok(NtuCase {
            name,
            netlist: path(format!("circuits/{name}.ckt")),
            patterns: path(format!("patterns/golden_{name}.ptn")),
            truth: path(format!("truth/{name}.json")),
            logs: files_in(folder.join("faillogs"), &format!("{name}-"))?,
        })
    };
    ["c17", "c432", "c499", "c880", "c1355", "c2670", "c3540", "c6288", "c7552"].into_iter().map(case).collect()
}
