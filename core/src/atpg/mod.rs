//! Compact detection and n-detection sets for stuck-at and transition faults.
//!
//! Every pattern is a *cube*, the bits that some faults rely on, over a random fill. All cubes stay open to the end.
//! Faults are taken hardest first, and one that the filled patterns miss is fitted into the cube that suits it best,
//! or opens a new one ([`pack`]). Then the weakest patterns are dissolved into the others ([`shrink`]).
//!
//! The structural [`search`] only proposes bits. The simulator says what is detected ([`grade`]), and CaDiCaL what
//! cannot be ([`prove`]).

mod cubes;
mod faults;
mod grade;
mod justify;
mod model;
mod pack;
mod prove;
mod search;
mod seeds;
mod shrink;
#[cfg(test)]
mod tests;

pub(crate) use self::faults::FaultList;
pub use self::grade::{count_detections, detects};
use self::model::Model;
use self::pack::Packer;
use self::seeds::Seed;
use crate::cancel::{Cancel, Cancelled};
use crate::fault::{Family, Fault};
use crate::patterns::{GeneratedPattern, PatternSet, Template, TooLarge};

/// How the new patterns are clocked, and so which faults they are for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Launch {
    /// One slow capture, for stuck-at faults. A design that has only at-speed templates uses those.
    #[default]
    Slow,
    /// Launch on capture, for transition faults.
    Broadside,
    /// Launch on the last shift, for transition faults.
    Skewed,
    /// Whichever of the two the design allows, or both, for transition faults.
    AtSpeed,
}

impl Launch {
    /// The faults that such patterns are for.
    pub fn family(self) -> Family {
        if self == Launch::Slow { Family::Stuck } else { Family::Transition }
    }

    /// The templates of this style with the fewest captures. Skewed loads come first, being the easier to fill in.
    fn templates(self, set: &PatternSet) -> Vec<usize> {
        let style = |template: &Template| match template.is_at_speed() {
            false => Launch::Slow,
            true if template.frames.iter().any(|frame| frame.0.shifted) => Launch::Skewed,
            true => Launch::Broadside,
        };
        let shortest = |launch: Launch| {
            let all = set.templates().iter().enumerate();
            let suitable = all.filter(move |(_, template)| style(template) == launch && !template.frames.is_empty());
            let captures = suitable.clone().map(|(_, template)| template.captures).filter(|&count| count > 0).min();
            suitable.filter(move |(_, template)| template.captures <= captures.unwrap_or(0)).map(|(index, _)| index)
        };
        match self {
            Launch::Slow if shortest(self).next().is_none() => Launch::AtSpeed.templates(set),
            Launch::AtSpeed => shortest(Launch::Skewed).chain(shortest(Launch::Broadside)).collect(),
            _ => shortest(self).collect(),
        }
    }

    /// The same, of which there must be one.
    pub(crate) fn needed_templates(self, set: &PatternSet) -> Result<Vec<usize>, AtpgError> {
        match self.templates(set) {
            _ if set.templates().is_empty() => Err(AtpgError::NoProtocol),
            templates if templates.is_empty() => Err(AtpgError::NoTemplate(self)),
            templates => Ok(templates),
        }
    }

    fn description(self) -> &'static str {
        match self {
            Launch::Slow => "capture",
            Launch::Broadside => "broadside",
            Launch::Skewed => "skewed-load",
            Launch::AtSpeed => "at-speed",
        }
    }
}

/// What [`generate_tests`] aims for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AtpgOptions {
    /// How the patterns are clocked.
    pub launch: Launch,
    /// How many different patterns should detect each fault, from 1 to [`Self::MAX_DETECTIONS`].
    pub detections: u32,
    /// Picks the fill. The same seed gives the same patterns.
    pub seed: u64,
    /// The rounds of static compaction. More give fewer patterns.
    pub effort: u32,
    /// The SAT conflicts after which a fault is given up.
    pub conflicts: u64,
}

impl AtpgOptions {
    /// The most detections that can be asked for.
    pub const MAX_DETECTIONS: u32 = 100;
}

impl Default for AtpgOptions {
    fn default() -> Self {
        AtpgOptions { launch: Launch::Slow, detections: 1, seed: 0, effort: 3, conflicts: 50_000 }
    }
}

/// What became of a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultStatus {
    /// In simulation, this many different patterns detect it, counted up to the number that was asked for.
    Detected(u32),
    /// Proved to change no output and no register, whatever the inputs and the registers hold.
    Redundant,
    /// Proved to have no test in the templates that were used, and not proved redundant. Fixed inputs, the launch
    /// style, masks, a compactor or X stand in the way.
    Untestable,
    /// Neither detected nor proved untestable.
    Aborted,
}

/// Generated patterns, and what they cover.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TestSet {
    /// The patterns, with their expected values.
    pub patterns: Vec<GeneratedPattern>,
    /// Both faults of every site, in the order of the sites.
    pub faults: Vec<(Fault, FaultStatus)>,
    /// The number of classes of structurally equivalent faults.
    pub classes: usize,
}

/// Why no patterns were generated.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AtpgError {
    /// The design's patterns do not show how the tester runs this style.
    #[error("the pattern file has no {} pattern, so it does not show that the tester can run one", .0.description())]
    NoTemplate(Launch),
    /// No new pattern can be written like the design's.
    #[error("new patterns cannot be written in this pattern file's protocol, as when a decompressor loads the chains")]
    NoProtocol,
    /// An option is out of range.
    #[error("{0}")]
    Option(String),
    /// The patterns would take too much memory.
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
    /// The caller cancelled.
    #[error(transparent)]
    Cancelled(#[from] Cancelled),
}

/// Generates a compact test set in the templates of `design`, whose own patterns play no part.
///
/// It runs on the current rayon pool. The result does not depend on the number of threads.
pub fn generate_tests(design: &PatternSet, options: &AtpgOptions, cancel: &Cancel) -> Result<TestSet, AtpgError> {
    if !(1..=AtpgOptions::MAX_DETECTIONS).contains(&options.detections) {
        let most = AtpgOptions::MAX_DETECTIONS;
        return Err(AtpgError::Option(format!("the number of detections must be from 1 to {most}")));
    }
    let templates = options.launch.needed_templates(design)?;
    let models = Model::all(design, &templates)?;
    let list = FaultList::new(design.netlist(), options.launch.family());
    let mut packer = Packer::new(&models, &list.classes, options, cancel)?;
    packer.cover()?;
    let detections = packer.shrink()?;

    let classes = 0..list.classes.len();
    let untestable: Vec<usize> = classes.clone().filter(|&class| packer.seeds[class] == Seed::Untestable).collect();
    let mut statuses: Vec<FaultStatus> = classes
        .map(|class| match (detections[class].len() as u32).min(options.detections) {
            0 => FaultStatus::Aborted,
            count => FaultStatus::Detected(count),
        })
        .collect();
    let faults: Vec<Fault> = untestable.iter().map(|&class| list.classes[class]).collect();
    let redundant = prove::redundant(design, &templates, &faults, options.conflicts, cancel);
    for (class, is_redundant) in untestable.into_iter().zip(redundant) {
        statuses[class] = if is_redundant { FaultStatus::Redundant } else { FaultStatus::Untestable };
    }
    cancel.check()?;

    let mut patterns = Vec::new();
    for cubes in &packer.cubes {
        let set = cubes.patterns();
        for position in 0..set.len() {
            let mut pattern = set.pattern(position);
            pattern.number = patterns.len() as u64;
            patterns.push(GeneratedPattern::new(cubes.model.template, pattern, ""));
        }
    }
    let faults = list.members.iter().map(|&(fault, class)| (fault, statuses[class as usize])).collect();
    Ok(TestSet { patterns, faults, classes: list.classes.len() })
}
