//! A request's body, which reports the bytes that arrive to the call's silence timer and to its memory account.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Frame, SizeHint};

use super::message_memory::MessageMemory;
use super::silence::SilenceTimer;

pub(super) struct RequestBody {
    body: Body,
    /// `None` for plain HTTP, and for calls that need no token, whose whole body has a small limit.
    memory: Option<MessageMemory>,
    silence: SilenceTimer,
}

impl RequestBody {
    pub(super) fn new(body: Body, memory: Option<MessageMemory>, silence: SilenceTimer) -> Self {
        Self { body, memory, silence }
    }
}

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        self.silence.set_awaiting_request(polled.is_pending());
        let frame = ready!(polled);
        if let Some(Ok(frame)) = &frame
            && let Some(bytes) = frame.data_ref()
        {
            // The memory comes first, because the timer may buffer these bytes too.
            if let Some(memory) = &mut self.memory
                && !memory.reserve_for(bytes)
            {
                let cause = "this caller's share of the memory for large messages is used up; send uncompressed chunks of 256 KiB";
                return Poll::Ready(Some(Err(axum::Error::new(tonic::Status::resource_exhausted(cause)))));
            }
            self.silence.note_received(bytes);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        self.silence.set_awaiting_request(false);
    }
}
