//! The diagnoses that are not final, in memory: a bounded queue for each design, and the designs take turns.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::sync::CancellationToken;

use crate::ids::design_of;

/// A job's place in its design's queue. It is free again when the job ends.
pub(crate) type Place = OwnedSemaphorePermit;

pub(crate) struct Queue {
    state: Mutex<State>,
    arrival: Notify,
    places: usize,
}

#[derive(Default)]
struct State {
    /// The designs with waiting jobs, the next one first.
    turns: VecDeque<(String, VecDeque<String>)>,
    live: HashMap<String, Live>,
    room: HashMap<String, Arc<Semaphore>>,
    running: usize,
}

struct Live {
    stop: CancellationToken,
    /// Whether it has started. Watchers see the channel close when the job ends.
    started: watch::Sender<bool>,
    _place: Option<Place>,
}

impl Queue {
    pub(crate) fn new(places: usize) -> Self {
        Self { state: Mutex::default(), arrival: Notify::new(), places }
    }

    /// Waits until the design's queue has room. This is what slows a sender down.
    pub(crate) async fn reserve(&self, design: &str) -> Option<Place> {
        let room = self.room(&mut self.state.lock(), design);
        room.acquire_owned().await.ok()
    }

    fn room(&self, state: &mut State, design: &str) -> Arc<Semaphore> {
        state.room.entry(design.to_owned()).or_insert_with(|| Arc::new(Semaphore::new(self.places))).clone()
    }

    /// Adds a job unless it is here already. One that is on the disk is never turned away, so `place` is optional.
    pub(crate) fn push(&self, id: &str, place: Option<Place>) -> watch::Receiver<bool> {
        let mut state = self.state.lock();
        if let Some(live) = state.live.get(id) {
            return live.started.subscribe();
        }
        let design = design_of(id);
        let place = place.or_else(|| self.room(&mut state, design).try_acquire_owned().ok());
        let (started, watcher) = watch::channel(false);
        state.live.insert(id.to_owned(), Live { stop: CancellationToken::new(), started, _place: place });
        match state.turns.iter_mut().find(|(owner, _)| owner == design) {
            Some((_, waiting)) => waiting.push_back(id.to_owned()),
            None => state.turns.push_back((design.to_owned(), [id.to_owned()].into())),
        }
        self.arrival.notify_one();
        watcher
    }

    /// The next job, and the token that tells it to stop. It stays known until [`end`](Self::end).
    pub(crate) async fn next(&self) -> (String, CancellationToken) {
        loop {
            if let Some(job) = self.try_next() {
                return job;
            }
            self.arrival.notified().await;
        }
    }

    fn try_next(&self) -> Option<(String, CancellationToken)> {
        let state = &mut *self.state.lock();
        let (design, mut waiting) = state.turns.pop_front()?;
        let id = waiting.pop_front()?;
        if !waiting.is_empty() {
            state.turns.push_back((design, waiting));
        }
        let live = state.live.get(&id)?;
        live.started.send_replace(true);
        state.running += 1;
        Some((id, live.stop.clone()))
    }

    pub(crate) fn end(&self, id: &str) {
        let mut state = self.state.lock();
        state.live.remove(id);
        state.running -= 1;
    }

    /// Drops the waiting jobs whose ids start with `prefix`, and tells the running ones to stop.
    pub(crate) fn stop(&self, prefix: &str) {
        let State { turns, live, .. } = &mut *self.state.lock();
        turns.retain_mut(|(_, waiting)| {
            waiting.retain(|id| !(id.starts_with(prefix) && live.remove(id).is_some()));
            !waiting.is_empty()
        });
        live.iter().filter(|(id, _)| id.starts_with(prefix)).for_each(|(_, job)| job.stop.cancel());
    }

    pub(crate) fn watch(&self, id: &str) -> Option<watch::Receiver<bool>> {
        self.state.lock().live.get(id).map(|live| live.started.subscribe())
    }

    /// The numbers of waiting and of running jobs.
    pub(crate) fn counts(&self) -> (usize, usize) {
        let state = self.state.lock();
        (state.live.len() - state.running, state.running)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn designs_take_turns_and_one_cannot_fill_anothers_queue() {
        let queue = Queue::new(3);
        for id in ["a-1", "a-2", "a-3", "b-1", "b-2", "a-1"] {
            queue.push(id, None);
        }
        assert!(queue.reserve("a").now_or_never().is_none());
        assert!(queue.reserve("b").now_or_never().is_some());
        queue.stop("a-2");
        let order: Vec<_> = std::iter::from_fn(|| queue.try_next()).collect();
        assert_eq!(order.iter().map(|(id, _)| id).collect::<Vec<_>>(), ["a-1", "b-1", "a-3", "b-2"]);
        queue.stop("b");
        assert_eq!(order.iter().map(|(_, stop)| stop.is_cancelled()).collect::<Vec<_>>(), [false, true, false, true]);
        assert_eq!(queue.counts(), (0, 4));
    }
}
