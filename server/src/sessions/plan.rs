//! One step of a session: from its stored evidence to the next request or its ending, and into the store.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use faultline_core::adaptive::{self, Candidate, Ending, Next, Purpose, Request, Round, Step, Verdict};
use faultline_core::{Cancel, Diagnosis, Evidence, FailLog, Fault, PatternSet};

use super::bypass;
use super::options::engine_options;
use super::save::{save, save_request};
use crate::catalogue::{Bundle, LoadedSet, Loader};
use crate::diagnoses::{self, Refined, job_result, name_suspect};
use crate::error::{Error, Result};
use crate::ids::{DesignId, Id, IdHasher};
use crate::logs::{AnsweredRound, RoundReader};
use crate::pool::{Lane, Pool, blocking};
use crate::scheduler::{DiagnosisTask, TaskInputs, TaskRunner};
use crate::schema::{
    DiagnosisStatus, JobResult, PatternReason, Problem, ReportedCandidate, RoundRequest, Session, SessionState,
    Standing, StoredDiagnosis, StoredPatternSet, StoredRound, StoredSession,
};
use crate::store::{Store, Transaction};
use crate::time::Time;

/// The most that is kept of the engine's note on one pattern.
const NOTE_BYTES: usize = 500;

/// Runs sessions' steps.
pub(crate) struct StepRunner {
    pub(crate) store: Store,
    pub(crate) pool: Pool,
    pub(crate) loader: Arc<Loader>,
    pub(crate) tasks: Arc<TaskRunner>,
    pub(crate) rounds: Arc<RoundReader>,
    pub(crate) job_seconds: f64,
}

/// What a step found.
pub(super) struct PlannedStep {
    result: JobResult,
    candidates: Vec<ReportedCandidate>,
    standing: Standing,
    pub(super) state: SessionState,
    /// Why the session has ended with no answer.
    error: Option<Problem>,
    next_round: Option<NextRound>,
    /// By defect, the suspects that an ended session in compressed mode has left.
    ambiguous_answer: Vec<Vec<Fault>>,
}

struct NextRound {
    request: RoundRequest,
    file: Bytes,
}

/// All that a step reads, in memory. The design and the patterns are shared with other jobs.
struct StepInputs {
    stored: StoredSession,
    /// What the session began from.
    first: TaskInputs,
    rounds: Vec<AnsweredRound>,
}

impl StepRunner {
    /// Dropping the future stops the engine.
    pub(super) async fn step(&self, stored: StoredSession) -> Result<PlannedStep> {
        let pool = self.pool.for_party(&stored.session.design_id, stored.session.id.as_str());
        let design = stored.session.design_id.clone();
        let inputs = self.load(stored).await?;
        let mut sets = inputs.first.sets.clone();
        sets.extend(inputs.rounds.iter().map(|round| round.patterns.clone()));
        let planned = pool.run_until(Lane::Session, self.job_seconds, move |cancel| inputs.step(cancel)).await;
        self.loader.weigh_again(&sets);
        let mut planned = planned?;
        if !planned.ambiguous_answer.is_empty() {
            let answer = std::mem::take(&mut planned.ambiguous_answer);
            // The session's answer stands, whatever is wrong with another pattern set.
            let advice = self.bypass_advice(&pool, design, &sets, answer).await;
            planned.result.warnings.extend(advice.ok().flatten());
        }
        // The answer will be read against the file, so a flaw in it must show before the tester spends time on it.
        if let Some(NextRound { request, file }) = &planned.next_round {
            let fetch = async { Ok(Bundle::of_patterns(&request.name, file.clone())) };
            let read_back = self.loader.pattern_set_from(&request.file_id, Lane::Session, fetch).await?;
            let set = read_back.patterns.set();
            if set.len() != request.reasons.len() || set.check().contradicted > 0 {
                return Err(Error::Internal("the round's pattern file does not read back as it was written".into()));
            }
        }
        Ok(planned)
    }

    async fn bypass_advice(
        &self,
        pool: &Pool,
        design: DesignId,
        used: &[Arc<LoadedSet>],
        answer: Vec<Vec<Fault>>,
    ) -> Result<Option<Problem>> {
        let store = self.store.clone();
        let mut others: Vec<StoredPatternSet> = blocking(move || store.all_of(&design)).await?;
        others.retain(|other| other.patterns > 0 && used.iter().all(|set| set.id != other.id));
        // Bypass patterns have the fewest structures between the pins and the chains.
        others.sort_by_key(|other| other.scan_features.len());
        others.truncate(bypass::MOST_SETS);
        for other in others {
            let (set, answer) = (self.loader.pattern_set(&other.id).await?, answer.clone());
            let advise = move |cancel: &Cancel| bypass::advice(&answer, &set, cancel);
            if let Some(advice) = pool.run_until(Lane::Session, self.job_seconds, advise).await? {
                return Ok(Some(advice));
            }
        }
        Ok(None)
    }

    async fn load(&self, stored: StoredSession) -> Result<StepInputs> {
        let rounds = self.rounds.answered_rounds(&stored.session).await?;
        let first = if let Some(id) = &stored.pattern_set_id {
            without_log(self.loader.pattern_set(id).await?)
        } else {
            let store = self.store.clone();
            let id = stored.session.diagnosis_id.clone().unwrap_or_default();
            let task = blocking(move || DiagnosisTask::read(&store, &id, 0.0)).await?;
            self.tasks.load_with_rounds(&task, &self.rounds).await?
        };
        Ok(StepInputs { stored, first, rounds })
    }
}

/// Evidence that says nothing about the die, and shows the engine what the tester can run.
fn without_log(set: Arc<LoadedSet>) -> TaskInputs {
    let mut log = FailLog::default();
    log.cut = Some(0);
    let mut inputs = TaskInputs::default();
    inputs.add(set, log);
    inputs
}

impl StepInputs {
    fn step(self, cancel: &Cancel) -> Result<PlannedStep> {
        let start = Instant::now();
        let Self { stored, first: TaskInputs { sets, mut evidence, warnings }, rounds: answered } = self;
        let mut rounds = Vec::new();
        for AnsweredRound { request, patterns: set, log } in answered {
            let memo = serde_json::from_str(&request.memo).map_err(|error| Error::Damaged(error.to_string()))?;
            rounds.push(Round::new(Evidence::new(set.patterns.set().clone(), log), memo));
        }
        let options = engine_options(&stored, &sets[0].design)?;
        let Step { diagnosis, candidates, multiplets, next, .. } =
            adaptive::step(&evidence, &rounds, &options, cancel)?;

        let next_number = rounds.len() + 1;
        evidence.extend(rounds.into_iter().map(|round| round.evidence));
        let mut planned = PlannedStep {
            result: job_result(&diagnosis, &evidence, &options.diagnosis),
            standing: standing(&diagnosis, &candidates, multiplets),
            candidates: candidates.iter().map(|it| name_candidate(it, &evidence[0].patterns)).collect(),
            state: SessionState::Waiting,
            error: None,
            next_round: None,
            ambiguous_answer: Vec::new(),
        };
        planned.result.warnings.extend(warnings);
        planned.result.warnings.extend(stored.warnings);
        match next {
            Next::Apply(request) => {
                planned.next_round = Some(write_round(&stored.session, next_number, &sets[request.set], &request)?);
            }
            Next::End(ending) => {
                planned.ambiguous_answer = bypass::ambiguous_answer(&diagnosis, &sets);
                planned.end(ending);
            }
        }
        planned.result.seconds = start.elapsed().as_secs_f64();
        Ok(planned)
    }
}

impl PlannedStep {
    fn end(&mut self, ending: Ending) {
        self.state = match ending {
            Ending::Settled => SessionState::Settled,
            Ending::RoundLimit => SessionState::RoundLimit,
            Ending::PatternLimit => SessionState::PatternLimit,
            Ending::Inconsistent(reason) => {
                let error = Error::Precondition(format!("the die's responses are inconsistent: {reason}"));
                self.error = Some(Problem::from(&error));
                self.result = JobResult {
                    status: DiagnosisStatus::Error,
                    error: self.error.clone(),
                    warnings: std::mem::take(&mut self.result.warnings),
                    ..JobResult::default()
                };
                SessionState::Inconsistent
            }
            _ => SessionState::Exhausted,
        };
    }
}

/// Writes the patterns in the form of the set `like`.
fn write_round(session: &Session, number: usize, like: &LoadedSet, request: &Request) -> Result<NextRound> {
    let file = Bytes::from(like.patterns.write(&request.patterns));
    // Some testers go by the extension.
    let extension = match file.trim_ascii_start() {
        text if text.starts_with(b"STIL") => "stil",
        text if text.starts_with(b"waveform") => "wgl",
        _ => "txt",
    };
    let name = format!("round{number}.{extension}");
    let request = RoundRequest {
        file_id: IdHasher::new("round").field(&name).field(&file).id_within(&session.design_id),
        name,
        reasons: reasons(request),
        memo: serde_json::to_string(&request.memo).map_err(|error| Error::Internal(error.to_string()))?,
        chunks: 0,
    };
    Ok(NextRound { request, file })
}

fn reasons(request: &Request) -> Vec<PatternReason> {
    let mut reasons = Vec::new();
    for (generated, purpose) in request.patterns.iter().zip(&request.purposes) {
        let purpose = match purpose {
            Purpose::SoSlat => "so-slat",
            Purpose::McAd => "mc-ad",
            Purpose::Split => "split",
            Purpose::Refute => "refute",
            Purpose::Control => "control",
            _ => "other",
        };
        let (note, rest) = generated.note.split_at(generated.note.floor_char_boundary(NOTE_BYTES));
        let note = format!("{note}{}", if rest.is_empty() { "" } else { "..." });
        reasons.push(PatternReason { pattern: generated.pattern.number, purpose: purpose.into(), note });
    }
    reasons
}

fn name_candidate(candidate: &Candidate, patterns: &PatternSet) -> ReportedCandidate {
    let verdict = match candidate.verdict {
        Verdict::Present => "present",
        Verdict::Absent => "absent",
        Verdict::Dominated => "dominated",
        _ => "undecided",
    };
    ReportedCandidate {
        suspect: name_suspect(candidate.fault, patterns),
        verdict: verdict.into(),
        equivalence_class: candidate.class as u32,
        dominates: candidate.dominates.iter().map(|&position| position as u32).collect(),
    }
}

fn standing(diagnosis: &Diagnosis, candidates: &[Candidate], multiplets: u64) -> Standing {
    let count = |verdict| candidates.iter().filter(|candidate| candidate.verdict == verdict).count() as u32;
    let defects = diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
    Standing {
        multiplets,
        defects: diagnosis.multiplets.first().map_or(0, |best| best.defects.len() as u32),
        suspects: defects.flat_map(|defect| &defect.suspects).collect::<HashSet<_>>().len() as u32,
        present: count(Verdict::Present),
        absent: count(Verdict::Absent),
        undecided: count(Verdict::Undecided),
    }
}

/// Stores a step's outcome. Returns what has become of the die's diagnosis, if the session has ended and changed it.
pub(super) fn store(
    tx: &mut Transaction,
    mut stored: StoredSession,
    planned: Result<PlannedStep>,
) -> Result<Option<Refined>> {
    let session = &mut stored.session;
    let PlannedStep { mut result, candidates, standing, state, error, next_round, .. } = match planned {
        Ok(planned) => planned,
        Err(error) => {
            session.error = Some(Problem::from(&error));
            return save(tx, &mut stored, SessionState::Error).map(|()| None);
        }
    };
    let now = tx.next_time();
    session.state = state;
    session.error = error;
    session.candidates = candidates;
    session.standing = Some(standing);
    if let Some(last) = session.rounds.last_mut() {
        last.after = Some(standing);
    }
    if let Some(NextRound { request, file }) = next_round {
        let mut round = StoredRound {
            number: session.rounds.len() as u32 + 1,
            patterns: request.reasons.len() as u32,
            before: standing,
            request_time: now,
            ..Default::default()
        };
        for reason in &request.reasons {
            *round.purposes.entry(reason.purpose.clone()).or_default() += 1;
        }
        save_request(tx, &session.id.round(round.number), request, &file)?;
        session.rounds.push(round);
    }
    result.seconds += session.diagnosis.seconds;
    session.diagnosis.set_result(result, now);
    session.diagnosis.refinement = Some(session.refinement());
    let refined = update_diagnosis(tx, session, now)?;
    save(tx, &mut stored, state)?;
    Ok(refined)
}

/// Passes what a session has found on to the die's stored diagnosis, if the session has ended and knows more than that.
fn update_diagnosis(tx: &mut Transaction, session: &mut Session, now: Time) -> Result<Option<Refined>> {
    if session.state == SessionState::Waiting {
        return Ok(None);
    }
    if session.state == SessionState::Inconsistent {
        if let (Some(id), Some(error)) = (&session.diagnosis_id, &session.error) {
            diagnoses::warn_of_inconsistency(tx, id, error)?;
        }
        return Ok(None);
    }
    // With nothing from the tester, the session knows more than the diagnosis only if it has proved that settled.
    let may_use_tester = session.options.max_rounds() > 0 && session.options.max_patterns() > 0;
    if session.rounds.is_empty() && (session.state != SessionState::Settled || !may_use_tester) {
        return Ok(None);
    }
    let answer = &mut session.diagnosis;
    if answer.id.is_unset() && !session.rounds.is_empty() {
        answer.id = IdHasher::new("session's diagnosis").id(&session.id).id_within(&session.design_id);
        answer.create_time = now;
        session.diagnosis_id = Some(answer.id.clone());
        diagnoses::add_without_log(tx, StoredDiagnosis { session_ids: vec![session.id.clone()], ..answer.clone() })?;
    }
    diagnoses::refine(tx, answer)
}
