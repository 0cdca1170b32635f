//! A pattern file: its patterns, the names that logs use for their parts, and how to write more like them.

mod check;
mod directory;
mod full_scan;
mod native;
mod native_header;
mod native_syntax;

use std::sync::Arc;

use faultline_core::{GeneratedPattern, PatternSet};

pub use self::check::{CheckReport, MismatchPlace};
pub(crate) use self::directory::{NameDirectory, ObservedPin, TestSection};
use crate::design::Design;
use crate::error::{InputError, Warning, cap_warnings};
use crate::limits::INCLUDES;
use crate::pattern_file::{CycleMap, ExpectedValues, PatternOptions, PatternWriter};
use crate::source::Source;
use crate::words::bit_char;
use crate::{stil, wgl};

/// A pattern file that has been read and simulated. Fail logs are resolved against it.
#[derive(Debug)]
pub struct Patterns {
    scan_features: Vec<String>,
    set: Arc<PatternSet>,
    warnings: Vec<Warning>,
    check: CheckReport,
    writer: Box<dyn PatternWriter>,
    pub(crate) name: String,
    pub(crate) directory: NameDirectory,
    pub(crate) cycles: Option<CycleMap>,
    pub(crate) expected_values: ExpectedValues,
}

/// A pattern file to read. A [`Source`] alone stands for one that needs nothing else.
#[derive(Debug, Clone)]
pub struct PatternSource<'a> {
    /// The file.
    pub file: Source<'a>,
    /// What a STIL or WGL file may need beside it.
    pub options: PatternOptions<'a>,
}

impl<'a> From<Source<'a>> for PatternSource<'a> {
    fn from(file: Source<'a>) -> Self {
        Self { file, options: PatternOptions::default() }
    }
}

/// The paths, as it writes them, of the files that a STIL file includes.
pub fn included_files(source: Source<'_>) -> Vec<String> {
    let Ok(text) = source.text() else { return Vec::new() };
    stil::included_paths(&text.body).take(INCLUDES).map(String::from).collect()
}

impl Patterns {
    /// A native file to write new patterns like. It cuts the flip-flops into that many chains, in the order of the
    /// netlist, with an XOR compactor for every `ratio` chains, and allows every launch style.
    pub fn full_scan(design: &Design, chains: usize, ratio: usize) -> Result<Self, InputError> {
        Self::read(design, Source::new("full scan", &full_scan::pattern_file(design, chains, ratio)))
    }

    /// Reads a native, `T'..'`, STIL or WGL file and simulates the good chip, on the current rayon pool.
    /// A STIL protocol file gives a set that has templates and no patterns.
    pub fn read<'a>(design: &Design, source: impl Into<PatternSource<'a>>) -> Result<Self, InputError> {
        Self::read_file(design, source.into())
    }

    /// Not generic, so that the readers are compiled once, with this crate.
    fn read_file(
        design: &Design,
        PatternSource { file: source, options }: PatternSource<'_>,
    ) -> Result<Self, InputError> {
        let sources = [source].into_iter().chain(options.includes.iter().copied());
        let texts = sources.map(Source::text).collect::<Result<Vec<_>, _>>()?;
        let text = &texts[0];
        let (file, writer) = if stil::recognises(&text.body) {
            stil::read(design, &texts, &options)?
        } else if wgl::recognises(text) {
            wgl::read(design, text, &options)?
        } else if stil::is_blank(&text.body) {
            return Err(text.error(0, "the file is empty, or holds only comments"));
        } else if options.mask.is_some() || !options.at_speed_tables.is_empty() {
            return Err(text.error(0, "a mask list and at-speed tables apply only to STIL and WGL patterns"));
        } else {
            native::read(design, text)?
        };
        let check = CheckReport::new(&file.set, file.passed_through, file.causes);
        let mut warnings: Vec<Warning> = check.summary().map(|summary| text.error(0, summary)).into_iter().collect();
        warnings.extend(file.warnings);
        cap_warnings(&mut warnings);
        Ok(Self {
            scan_features: file.scan_features,
            directory: NameDirectory::new(&file.set, file.labels, &file.pin_aliases),
            set: Arc::new(file.set),
            warnings,
            check,
            writer,
            name: source.name.to_owned(),
            cycles: file.cycles,
            expected_values: file.expected_values,
        })
    }

    /// The patterns, with the good chip's values and the templates for new ones.
    pub fn set(&self) -> &Arc<PatternSet> {
        &self.set
    }

    /// A line for each codec, clock controller or style of launch that was recognised.
    pub fn scan_features(&self) -> &[String] {
        &self.scan_features
    }

    /// What was odd in the file, masked mismatches included.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// How the file's expected values compare with the good chip.
    pub fn check(&self) -> &CheckReport {
        &self.check
    }

    /// How many tester cycles the file takes, where its format fixes that.
    pub fn cycle_count(&self) -> Option<u64> {
        self.cycles.as_ref().map(CycleMap::total)
    }

    /// A pattern file in this one's format, which [`Patterns::read`] reads back. A pattern without frames is
    /// written as a chain test.
    pub fn write(&self, patterns: &[GeneratedPattern]) -> String {
        self.writer.write(patterns)
    }

    /// The file that these patterns were read from, with more after its own. The rest of its text stays as it is.
    pub fn append(&self, original: Source<'_>, patterns: &[GeneratedPattern]) -> Result<String, InputError> {
        let text = original.text()?;
        let refusal = if self.set.is_empty() {
            "the file holds no patterns to add to"
        } else {
            "its patterns end in an included file or a subroutine, so the new ones must go into a file of their own"
        };
        self.writer.append(&text.body, patterns).ok_or_else(|| text.error(0, refusal))
    }

    /// The input bits of a pattern as a `T'..'` line has them, if they are all that there is to it.
    pub(crate) fn vector(&self, position: usize) -> Option<String> {
        let combinational = self.set.netlist().registers().is_empty() && self.set.timings(position).len() == 1;
        let order = self.writer.input_order().filter(|_| combinational)?;
        let inputs = self.set.pattern(position).frames.swap_remove(0).inputs;
        Some(order.iter().map(|input| bit_char(inputs[input.index()])).collect())
    }
}
