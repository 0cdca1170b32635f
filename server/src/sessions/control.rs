//! Resuming, cancelling and deleting a session.

use std::sync::Arc;

use faultline_proto::v1::{self as pb, SessionState};

use super::change;
use super::records::{self, StoredSession};
use crate::app::App;
use crate::convert::{self, micros};
use crate::error::{Error, Result};
use crate::store::{Table, Transaction};

pub(crate) async fn resume(app: &Arc<App>, asked: pb::ResumeSessionRequest) -> Result<pb::Session> {
    let pb::ResumeSessionRequest { id, max_rounds, max_patterns } = asked;
    app.ready()?;
    change(app, &id, move |tx, mut stored| {
        let session = &mut stored.session;
        let old = session.options.take().unwrap_or_default();
        let new = convert::session::settle_options(pb::SessionOptions {
            max_rounds: max_rounds.or(old.max_rounds),
            max_patterns: max_patterns.or(old.max_patterns),
            ..old.clone()
        })?;
        if new.max_rounds < old.max_rounds || new.max_patterns < old.max_patterns {
            let (rounds, patterns) = (old.max_rounds(), old.max_patterns());
            return Err(Error::Invalid(format!(
                "the limits of {rounds} rounds and {patterns} patterns can only be raised"
            )));
        }
        let is_asking = session.rounds.last().is_some_and(|round| round.answer_time.is_none());
        let state = match session.state() {
            SessionState::Cancelled if is_asking => SessionState::Waiting,
            SessionState::Cancelled | SessionState::Error => SessionState::Planning,
            SessionState::RoundLimit if new.max_rounds > old.max_rounds => SessionState::Planning,
            SessionState::PatternLimit if new.max_patterns > old.max_patterns => SessionState::Planning,
            state => state,
        };
        let is_change = state != session.state() || new != old;
        session.options = Some(new);
        session.error.take_if(|_| state.is_open());
        if is_change {
            stored.save(tx, state)?;
        }
        Ok(stored.session)
    })
    .await
}

pub(crate) async fn cancel(app: &Arc<App>, id: &str) -> Result<SessionState> {
    change(app, id, |tx, mut stored| {
        if stored.session.state().is_open() {
            stored.save(tx, SessionState::Cancelled)?;
        }
        Ok(stored.session.state())
    })
    .await
}

pub(crate) async fn delete(app: &Arc<App>, id: &str) -> Result<()> {
    change(app, id, |tx, stored| remove(tx, &stored.session)).await
}

fn remove(tx: &mut Transaction, session: &pb::Session) -> Result<()> {
    if let Some(mut diagnosis) = tx.get::<pb::Diagnosis>(&session.diagnosis_id)? {
        diagnosis.session_ids.retain(|id| *id != session.id);
        tx.put(&diagnosis.id, &diagnosis)?;
    }
    records::delete(tx, &session.id)
}

/// Whether any of these sessions has changed since `cutoff`.
pub(crate) fn changed_since(tx: &Transaction, ids: &[String], cutoff: u64) -> Result<bool> {
    for id in ids {
        if tx.get::<StoredSession>(id)?.is_some_and(|stored| micros(stored.session.update_time) >= cutoff) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Deletes the sessions that have no diagnosis to go with, and were last changed before `cutoff`.
pub(crate) async fn expire(app: &Arc<App>, cutoff: u64) -> Result<()> {
    let is_old = move |session: &pb::Session| session.diagnosis_id.is_empty() && micros(session.update_time) < cutoff;
    let find = app.blocking(move |app| {
        let sessions =
            app.store.ids(Table::Session, "").filter_map(|id| app.store.get::<StoredSession>(&id.ok()?).ok()?);
        Ok(sessions.map(|stored| stored.session).filter(is_old).map(|session| session.id).collect::<Vec<_>>())
    });
    for id in find.await? {
        let delete = move |tx: &mut Transaction| match tx.get::<StoredSession>(&id)? {
            Some(stored) if is_old(&stored.session) => records::delete(tx, &id),
            _ => Ok(()),
        };
        app.store.write(delete).await?;
    }
    Ok(())
}
