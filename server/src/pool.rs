//! The rayon pool that parses, simulates and solves, behind three lanes of strict priority.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use faultline_core::Cancel;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::error::{Error, Result};

/// Only the pages that a thread touches are ever backed by memory.
const STACK_BYTES: usize = 64 << 20;

/// A free thread takes the oldest task of the first lane that has one. A running task is never interrupted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    /// A round of an adaptive session, for which a tester is waiting.
    Session,
    /// Work that a request is waiting for: reading an upload or a log, loading a design.
    Request,
    /// The diagnosis of accepted logs.
    Volume,
}

type Task = Box<dyn FnOnce() + Send>;

#[derive(Clone)]
pub(crate) struct Pool(Arc<Inner>);

struct Inner {
    /// The pool proper, and one spare thread that serves only sessions. A round has several steps, and
    /// without the spare each could wait for a job that runs for minutes.
    crews: [rayon::ThreadPool; 2],
    state: Mutex<State>,
}

const MAIN: usize = 0;
const SPARE: usize = 1;

#[derive(Default)]
struct State {
    lanes: [VecDeque<Task>; 3],
    /// For each crew.
    busy: [usize; 2],
}

impl Pool {
    /// A pool of this many threads, or of one for each core if it is 0.
    pub(crate) fn new(threads: usize) -> Result<Self> {
        let crew = |name: &'static str, threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .stack_size(STACK_BYTES)
                .thread_name(move |number| format!("{name}-{number}"))
                .panic_handler(|_| {})
                .build()
                .map_err(|error| Error::Internal(format!("cannot start the pool's threads: {error}")))
        };
        Ok(Self(Arc::new(Inner { crews: [crew("pool", threads)?, crew("spare", 1)?], state: Mutex::default() })))
    }

    pub(crate) fn threads(&self) -> usize {
        self.0.crews[MAIN].current_num_threads()
    }

    /// Queues `work` at once. It is skipped if the future is dropped before its turn, and a panic fails it alone.
    pub(crate) fn run<T, F>(&self, lane: Lane, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        let span = tracing::Span::current();
        let mut state = self.0.state.lock();
        state.lanes[lane as usize].push_back(Box::new(move || {
            if !reply.is_closed() {
                let _ = reply.send(span.in_scope(|| contain_panic(work).flatten()));
            }
        }));
        let crews = if lane == Lane::Session { MAIN..=SPARE } else { MAIN..=MAIN };
        if let Some(crew) = crews.into_iter().find(|&crew| state.busy[crew] < self.0.crews[crew].current_num_threads())
        {
            state.busy[crew] += 1;
            self.take_turn(crew);
        }
        async { answer.await.unwrap_or_else(|_| Err(Error::stopping())) }
    }

    /// Runs `work`, and raises its flag once it has run for `seconds` (0 is for ever) or the future is dropped.
    pub(crate) async fn run_until<T: Send + 'static>(
        &self,
        lane: Lane,
        seconds: f64,
        work: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        struct CancelOnDrop(Cancel);
        impl Drop for CancelOnDrop {
            fn drop(&mut self) {
                self.0.cancel();
            }
        }
        let (guard, (started, start)) = (CancelOnDrop(Cancel::default()), oneshot::channel::<()>());
        let cancel = guard.0.clone();
        let done = self.run(lane, move || {
            drop(started);
            work(&cancel)
        });
        let deadline = async {
            let _ = start.await;
            tokio::time::sleep(Duration::try_from_secs_f64(seconds).unwrap_or_default()).await;
        };
        tokio::select! {
            result = done => result,
            () = deadline, if seconds > 0.0 => Err(Error::Deadline(format!("the job ran past its deadline of {seconds} s"))),
        }
    }

    /// A turn runs one task and not a loop of them, because a thread that waits inside a parallel
    /// task may be the one that picks the turn up.
    fn take_turn(&self, crew: usize) {
        let pool = self.clone();
        self.0.crews[crew].spawn_fifo(move || {
            let mut state = pool.0.state.lock();
            let lanes = if crew == SPARE { &mut state.lanes[..=Lane::Session as usize] } else { &mut state.lanes[..] };
            let Some(task) = lanes.iter_mut().find_map(VecDeque::pop_front) else {
                state.busy[crew] -= 1;
                return;
            };
            drop(state);
            task();
            pool.take_turn(crew);
        });
    }
}

/// Turns a panic into an error. Its message may quote a netlist, so the caller gets it and the log does not.
pub(crate) fn contain_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Error::Internal(format!("the job hit a bug in Faultline: {text}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_fails_its_task_alone() {
        let pool = Pool::new(1).unwrap();
        let broken = pool.run::<(), _>(Lane::Volume, || panic!("off by one"));
        let sound = pool.run(Lane::Volume, || Ok(7));
        assert!(broken.await.unwrap_err().to_string().contains("off by one"));
        assert_eq!(sound.await.unwrap(), 7);
    }

    #[tokio::test]
    async fn sessions_do_not_wait_requests_go_first_and_abandoned_work_is_skipped() {
        let pool = Pool::new(1).unwrap();
        let ((open, gate), (started, start)) = (std::sync::mpsc::channel(), oneshot::channel());
        let blocker = pool.run(Lane::Volume, move || Ok((started.send(()), gate.recv())));
        start.await.unwrap();
        let order = Arc::new(Mutex::new(Vec::new()));
        let note = |lane| {
            let order = order.clone();
            pool.run(lane, move || {
                order.lock().push(lane);
                Ok(())
            })
        };
        drop(note(Lane::Request));
        let tasks = [Lane::Volume, Lane::Request].map(note);
        note(Lane::Session).await.unwrap();
        open.send(()).unwrap();
        blocker.await.unwrap().1.unwrap();
        futures_util::future::try_join_all(tasks).await.unwrap();
        assert_eq!(*order.lock(), [Lane::Session, Lane::Request, Lane::Volume]);
    }
}
