//! Campaigns, pattern generation, sensitization and injection.

use faultline_core::campaign::Recipe;
use faultline_core::{AtpgOptions, Launch, SharpenOptions, SharpenedDie, Sharpness};
use faultline_formats::LogFormat;
use faultline_proto::{CHUNK_BYTES, v1 as pb};
use prost::Message;

use crate::analysis::{
    AssumedScan, CampaignDie, CampaignRequest, GeneratedTests, MethodTally, SensitizingPattern, SharpenedSet,
    TestTemplate,
};
use crate::error::{Error, Result, quoted};
use crate::schema::DiagnosisOptions;

pub(crate) fn log_format(name: &str) -> Result<LogFormat> {
    match name {
        "" | "native" => Ok(LogFormat::Native),
        "ntu" => Ok(LogFormat::Ntu),
        other => Err(Error::Invalid(format!("{} is not a log format; they are native and ntu", quoted(other)))),
    }
}

pub(crate) fn campaign_request(mut asked: pb::RunCampaignRequest) -> Result<CampaignRequest> {
    let mut recipe = Recipe::default();
    if !asked.kinds.is_empty() {
        recipe.kinds = asked.kinds.parse()?;
    }
    if asked.faults > 0 {
        recipe.defects = asked.faults as usize;
    }
    recipe.failing_patterns = Some(asked.failing_patterns as usize).filter(|&count| count > 0);
    recipe.clustered = asked.clustered;
    recipe.dropped = asked.drop;
    recipe.flipped = asked.flip;
    recipe.seed = asked.seed;
    if asked.methods.is_empty() {
        // An empty name is the default method.
        asked.methods.push(String::new());
    }
    let options = |method| DiagnosisOptions { method, budget: asked.budget, max_multiplets: asked.max_multiplets };
    Ok(CampaignRequest {
        methods: asked.methods.into_iter().map(options).collect(),
        design: asked.design,
        pattern_sets: asked.pattern_sets,
        recipe,
        dies: asked.dies,
        with_logs: asked.with_logs,
    })
}

/// Without its logs.
pub(crate) fn simulated_die(die: CampaignDie) -> pb::SimulatedDie {
    let methods = die.tallies.iter().map(method_figures).collect();
    let faults = die.defects.into_iter().map(|it| pb::Fault { places: it.places, ..it.names.into() }).collect();
    pb::SimulatedDie { number: die.number, faults, failures: die.failures, methods }
}

pub(crate) fn method_figures(of_method: &MethodTally) -> pb::MethodFigures {
    let figures = of_method.tally.figures();
    let round = |value: f64| (value * 1e6).round() / 1e6;
    let bins = figures.calibration.iter().map(|bin| pb::ConfidenceBin {
        from: bin.from,
        to: bin.to,
        defects: bin.defects as u32,
        stated: round(bin.stated),
        right: round(bin.right),
        margin: round(bin.margin),
    });
    pb::MethodFigures {
        method: of_method.method.name().into(),
        dies: figures.dies as u32,
        exact: round(figures.exact),
        smallest: round(figures.smallest),
        top_hit: round(figures.top_hit),
        found: round(figures.found),
        located: round(figures.located),
        clean: round(figures.clean),
        misled: round(figures.misled),
        suspects: round(figures.suspects),
        false_claims: figures.false_claims as u32,
        budget_spent: round(figures.budget_spent),
        candidates: round(figures.candidates),
        excess: round(figures.excess),
        candidate_resolution: round(figures.candidate_resolution),
        precision: round(figures.precision),
        accuracy: round(figures.accuracy),
        resolution: round(figures.resolution),
        seconds: round(figures.seconds),
        slowest_seconds: round(figures.slowest_seconds),
        calibration: bins.collect(),
    }
}

pub(crate) fn test_template(asked: &pb::GenerateTestsRequest) -> Result<TestTemplate> {
    match asked.scan {
        Some(_) if !asked.pattern_set.is_empty() => {
            Err(Error::invalid("give a pattern set or the chains to assume, not both"))
        }
        Some(scan) => {
            Ok(TestTemplate::FullScan(AssumedScan { chains: scan.chains as usize, ratio: scan.ratio as usize }))
        }
        None => Ok(TestTemplate::PatternSet(asked.pattern_set.clone())),
    }
}

pub(crate) fn atpg_options(asked: &pb::GenerateTestsRequest) -> Result<AtpgOptions> {
    let mut options = AtpgOptions::default();
    options.launch = launch(asked.timing)?.unwrap_or(options.launch);
    options.detections = asked.detections.max(1);
    options.seed = asked.seed;
    options.effort = asked.effort.unwrap_or(options.effort);
    if asked.conflicts != 0 {
        options.conflicts = asked.conflicts;
    }
    Ok(options)
}

pub(crate) fn sharpen_options(asked: &pb::SharpenRequest) -> Result<SharpenOptions> {
    let mut options = SharpenOptions::default();
    options.launch = launch(asked.timing)?;
    if asked.dies > 0 {
        options.dies = asked.dies as usize;
    }
    options.max_added = asked.max_added.map(|most| most as usize);
    options.seed = asked.seed;
    Ok(options)
}

fn launch(number: i32) -> Result<Option<Launch>> {
    Ok(match pb::Timing::try_from(number).map_err(|_| Error::Invalid(format!("{number} is not a timing")))? {
        pb::Timing::Unspecified => None,
        pb::Timing::Slow => Some(Launch::Slow),
        pb::Timing::Broadside => Some(Launch::Broadside),
        pb::Timing::Skewed => Some(Launch::Skewed),
        pb::Timing::AtSpeed => Some(Launch::AtSpeed),
    })
}

pub(crate) fn coverage(tests: &GeneratedTests) -> pb::Coverage {
    let share_of = |whole: u64| if whole == 0 { 1.0 } else { tests.detected as f64 / whole as f64 };
    pb::Coverage {
        model: tests.model.into(),
        patterns: tests.patterns,
        classes: tests.classes,
        faults: tests.faults,
        detected: tests.detected,
        detected_less_often: tests.detected_less_often,
        redundant: tests.redundant,
        untestable: tests.untestable,
        aborted: tests.aborted,
        fault_coverage: share_of(tests.faults),
        test_coverage: share_of(tests.faults - tests.redundant),
        seconds: tests.seconds,
    }
}

pub(crate) fn sharpen_report(set: &SharpenedSet) -> pb::SharpenReport {
    pb::SharpenReport {
        model: set.model.into(),
        patterns: set.patterns_before,
        added: set.added,
        trained: Some(die_group(set.trained.iter())),
        unseen: Some(die_group(set.unseen.iter())),
        unseen_large: Some(die_group(set.unseen.iter().filter(|die| die.before.is_large()))),
        seconds: set.seconds,
    }
}

fn die_group<'a>(dies: impl Iterator<Item = &'a SharpenedDie> + Clone) -> pb::DieGroup {
    pb::DieGroup {
        dies: dies.clone().count() as u32,
        before: mean_sharpness(dies.clone().map(|die| die.before).collect()),
        after: mean_sharpness(dies.clone().map(|die| die.after).collect()),
        random: mean_sharpness(dies.map(|die| die.random).collect()),
    }
}

fn mean_sharpness(dies: Vec<Sharpness>) -> Option<pb::Sharpness> {
    if dies.is_empty() {
        return None;
    }
    let mean = |figure: fn(Sharpness) -> f64| dies.iter().copied().map(figure).sum::<f64>() / dies.len() as f64;
    Some(pb::Sharpness {
        candidates: mean(|sharpness| sharpness.candidates as f64),
        excess: mean(Sharpness::excess),
        candidate_resolution: mean(Sharpness::resolution),
        precision: mean(Sharpness::precision),
    })
}

/// One message for the pattern, or several if its sets are asked for and do not fit in one.
pub(crate) fn sensitization(pattern: &SensitizingPattern, with_sets: bool) -> Vec<pb::SensitizeResponse> {
    let found = &pattern.found;
    let sets_of_size = |size| found.sets.iter().filter(|set| set.len() == size).count() as u64;
    let without_sets = pb::SensitizeResponse {
        pattern: pattern.number,
        inputs: found.inputs.len() as u32,
        counts: (1..=pattern.max_size).map(sets_of_size).collect(),
        budget_spent: found.budget_spent,
        sets: Vec::new(),
        more: false,
    };
    let mut messages = Vec::new();
    let mut last = without_sets.clone();
    let mut bytes = 0;
    for set in found.sets.iter().filter(|_| with_sets) {
        if bytes > CHUNK_BYTES {
            messages.push(pb::SensitizeResponse { more: true, ..last });
            last = without_sets.clone();
            bytes = 0;
        }
        let set = pb::InputSet { inputs: set.iter().map(|&input| found.inputs[input].clone()).collect() };
        bytes += set.encoded_len();
        last.sets.push(set);
    }
    messages.push(last);
    messages
}
