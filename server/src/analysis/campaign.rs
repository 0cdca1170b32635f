//! Runs a campaign: draws each simulated die, diagnoses it with each method, and adds up the tallies in the order of
//! the dies.

use std::sync::Arc;
use std::time::Instant;

use faultline_core::campaign::{CampaignError, PhysicalDefect, Recipe, SimulatedDie, Tally};
use faultline_core::{Cancel, Evidence, Method, Netlist, Options};
use faultline_formats::{LogFormat, write_log};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::runner::AnalysisRunner;
use crate::caller::Caller;
use crate::catalogue::LoadedSet;
use crate::diagnoses::{engine_options, fill_defaults};
use crate::error::{Error, Result};
use crate::pool::Lane;
use crate::schema::{DiagnosisOptions, NamedFault};
use crate::shutdown::Shutdown;

const DEFAULT_DIES: u32 = 100;
const MAX_DIES: u32 = 1_000_000;
/// Dies under way for each thread. Several, so that one slow die does not leave the other threads idle.
const DIES_A_THREAD: usize = 8;

pub(crate) struct CampaignRequest {
    pub(crate) design: String,
    /// With none, the newest of each name.
    pub(crate) pattern_sets: Vec<String>,
    pub(crate) recipe: Recipe,
    /// At least one.
    pub(crate) methods: Vec<DiagnosisOptions>,
    /// 0 takes the default.
    pub(crate) dies: u32,
    pub(crate) with_logs: bool,
}

/// A campaign that is under way. Dropping it stops it.
pub(crate) struct CampaignRun {
    dies: BoxStream<'static, Result<CampaignDie>>,
    totals: Vec<MethodTally>,
    shutdown: Shutdown,
}

pub(crate) struct CampaignDie {
    pub(crate) number: u32,
    pub(crate) defects: Vec<InjectedDefect>,
    pub(crate) failures: u64,
    /// One for each pattern set, if they were asked for.
    pub(crate) logs: Vec<CampaignLog>,
    pub(crate) tallies: Vec<MethodTally>,
}

pub(crate) struct InjectedDefect {
    pub(crate) names: NamedFault,
    /// For a defect that follows no fault model, the sites that a right diagnosis may name.
    pub(crate) places: Vec<String>,
}

pub(crate) struct CampaignLog {
    pub(crate) pattern_set_name: String,
    pub(crate) text: String,
}

pub(crate) struct MethodTally {
    pub(crate) method: Method,
    pub(crate) tally: Tally,
}

/// What every die of a campaign is made from.
struct CampaignSetup {
    recipe: Recipe,
    /// Never empty.
    sets: Vec<Arc<LoadedSet>>,
    methods: Vec<Options>,
    with_logs: bool,
}

impl AnalysisRunner {
    /// Each die is a task of its own, so that other work can go ahead of the rest.
    pub(crate) async fn campaign(&self, caller: &Caller, request: CampaignRequest) -> Result<CampaignRun> {
        let design = self.catalogue.design(caller, &request.design)?.id;
        request.recipe.check()?;
        if request.dies > MAX_DIES {
            return Err(Error::Invalid(format!("a campaign has {MAX_DIES} dies at most")));
        }
        let mut sets = Vec::new();
        for set in self.catalogue.pattern_sets(&design, &request.pattern_sets)? {
            sets.push(self.catalogue.loader().pattern_set(&set.id).await?);
        }
        let mut methods: Vec<Options> = Vec::new();
        for asked in request.methods {
            let options = engine_options(&fill_defaults(asked, &self.settings)?, &sets[0].design)?;
            if methods.iter().all(|earlier| earlier.method != options.method) {
                methods.push(options);
            }
        }
        let totals =
            methods.iter().map(|options| MethodTally { method: options.method, tally: Tally::default() }).collect();
        let seconds = self.settings.job_seconds * methods.len() as f64;
        let mut recipe = request.recipe;
        recipe.delays = sets[0].design.delays.clone();
        let setup = Arc::new(CampaignSetup { recipe, sets, methods, with_logs: request.with_logs });
        let pool = self.pool.for_party(&design, &format!("campaigns of {}", caller.name()));
        let under_way = DIES_A_THREAD * pool.threads();
        let catalogue = self.catalogue.clone();
        let run_die = move |number: u32| {
            catalogue.loader().weigh_again(&setup.sets);
            let pool = pool.clone();
            let setup = setup.clone();
            async move { pool.run_until(Lane::Volume, seconds, move |cancel| setup.die(number, cancel)).await }
        };
        let count = if request.dies == 0 { DEFAULT_DIES } else { request.dies };
        let dies = stream::iter(0..count).map(run_die).buffered(under_way).boxed();
        Ok(CampaignRun { dies, totals, shutdown: self.shutdown.clone() })
    }
}

impl CampaignRun {
    pub(crate) async fn next_die(&mut self) -> Result<Option<CampaignDie>> {
        let Some(die) = self.shutdown.unless_stopping(self.dies.try_next()).await?? else { return Ok(None) };
        for (total, of_die) in self.totals.iter_mut().zip(&die.tallies) {
            total.tally += &of_die.tally;
        }
        Ok(Some(die))
    }

    /// Of the dies so far.
    pub(crate) fn totals(&self) -> &[MethodTally] {
        &self.totals
    }
}

impl CampaignSetup {
    fn die(&self, number: u32, cancel: &Cancel) -> Result<CampaignDie> {
        let sets: Vec<_> = self.sets.iter().map(|set| set.patterns.set().clone()).collect();
        let die = self.recipe.draw(&sets, self.sets[0].design.neighbours.as_deref(), number.into(), cancel)?;
        let tallies = self.methods.iter().map(|options| judge(&die, options, cancel)).collect::<Result<_>>()?;
        let mut logs = Vec::new();
        if self.with_logs {
            for (evidence, set) in die.evidence.iter().zip(&self.sets) {
                logs.push(CampaignLog { pattern_set_name: set.name.clone(), text: self.log(number, evidence, set)? });
            }
        }
        let netlist = sets[0].netlist();
        let faults = die.faults.iter().map(|&fault| NamedFault::of(fault, netlist));
        let modelled = faults.map(|names| InjectedDefect { names, places: Vec::new() });
        Ok(CampaignDie {
            number,
            defects: modelled.chain(die.physical.iter().map(|defect| name_physical(defect, netlist))).collect(),
            failures: die.evidence.iter().map(|item| item.log.failures.len() as u64).sum(),
            logs,
            tallies,
        })
    }

    /// A native log. With several pattern sets, its header says which it is for and which logs are one die's.
    fn log(&self, number: u32, evidence: &Evidence, set: &LoadedSet) -> Result<String> {
        let mut text = String::new();
        if self.sets.len() > 1 {
            let name = set.name.replace(char::is_control, " ");
            text += &format!("# lot: simulated-{}\n# x: {number}\n# y: 0\n# patterns: {name}\n", self.recipe.seed);
        }
        if let Some(cut) = evidence.log.cut {
            text += &format!("# last_pattern: {}\n", evidence.patterns.number(cut - 1));
        }
        let rows = write_log(&set.patterns, &evidence.log.failures, LogFormat::Native);
        Ok(text + &rows.map_err(|error| Error::Internal(error.to_string()))?)
    }
}

fn name_physical(defect: &PhysicalDefect, netlist: &Netlist) -> InjectedDefect {
    let name = |site| netlist.site_name(site).to_owned();
    let other = defect.other.map(name).unwrap_or_default();
    InjectedDefect {
        names: NamedFault { site: name(defect.site), kind: defect.kind.name().into(), other },
        places: defect.places.iter().copied().map(name).collect(),
    }
}

fn judge(die: &SimulatedDie, options: &Options, cancel: &Cancel) -> Result<MethodTally> {
    let start = Instant::now();
    let diagnosis = faultline_core::diagnose(&die.evidence, options, cancel)?;
    let seconds = start.elapsed().as_secs_f64();
    let tally = die.judge_unless_cancelled(options.method, &diagnosis, seconds, cancel)?;
    Ok(MethodTally { method: options.method, tally })
}

impl From<CampaignError> for Error {
    fn from(error: CampaignError) -> Self {
        match error {
            CampaignError::Cancelled(_) => Error::Cancelled,
            CampaignError::Undetected(_) => Error::Precondition(error.to_string()),
            _ => Error::invalid(error),
        }
    }
}
