//! What a session's ending does to the stored diagnosis.
//!
//! The answer takes the place of the first one under the same id, so that every list and count has the die once.

use faultline_proto::v1 as pb;

use super::{DieHistory, Job, die_id_of, set_superseded};
use crate::error::Result;
use crate::store::Transaction;

/// Stores a session's final answer, and makes it the die's current one. Returns the diagnosis if it changed.
pub(crate) fn refine(tx: &mut Transaction, answer: &pb::Diagnosis) -> Result<Option<pb::Diagnosis>> {
    let Some(old) = tx.get::<pb::Diagnosis>(&answer.id)? else { return Ok(None) };
    let was_on_tester = |it: &pb::Diagnosis| it.refinement.as_ref().is_some_and(|it| it.tester_rounds > 0);
    if was_on_tester(&old) && !was_on_tester(answer) {
        return Ok(None);
    }
    let mut new = pb::Diagnosis { superseded: old.superseded, session_ids: old.session_ids, ..answer.clone() };
    if was_on_tester(answer) {
        let die_id = die_id_of(&new);
        let mut history = tx.get::<DieHistory>(&die_id)?.unwrap_or_default();
        history.diagnoses.retain(|id| *id != new.id);
        history.diagnoses.last().map_or(Ok(()), |latest| set_superseded(tx, latest, true))?;
        history.diagnoses.push(new.id.clone());
        tx.put(&die_id, &history)?;
        new.superseded = false;
    }
    tx.delete::<Job>(&new.id)?;
    tx.put(&new.id, &new)?;
    Ok(Some(new))
}

/// Adds to the diagnosis the warning that a session found the die's responses inconsistent.
pub(crate) fn doubt(tx: &mut Transaction, id: &str, answer: &pb::Diagnosis) -> Result<()> {
    const MAX_WARNINGS: usize = 200;
    let (Some(mut diagnosis), Some(error)) = (tx.get::<pb::Diagnosis>(id)?, &answer.error) else { return Ok(()) };
    let cause = format!("a session on the tester casts doubt on this answer: {}", error.cause);
    let warning = pb::Problem { cause, ..Default::default() };
    if !diagnosis.warnings.contains(&warning) && diagnosis.warnings.len() < MAX_WARNINGS {
        diagnosis.warnings.push(warning);
        tx.put(id, &diagnosis)?;
    }
    Ok(())
}
