//! Whose turn it is on a two-way stream.
//!
//! The handlers of `Diagnose` and `RunSession` read their request all the time, even while the client is rightly
//! waiting for them. So the silence timer cannot go by the handler alone. This follows the messages in both
//! directions, and tells by the rules in the schema when the client owes the server nothing.

use std::collections::VecDeque;
use std::io::Read;

use bytes::{Bytes, BytesMut};
use faultline_proto::v1 as pb;
use faultline_proto::v1::diagnose_request::Part;
use faultline_proto::v1::diagnose_response::Event;
use flate2::read::GzDecoder;
use prost::Message;

use super::framing::{LONGEST_MESSAGE_BYTES, MessageFraming, MessagePart};

pub(super) struct TurnTracker {
    kind: StreamKind,
    requests: MessageAssembler,
    responses: MessageAssembler,
    /// The client has sent a whole message, and the last one leaves no file unfinished.
    is_between_files: bool,
}

enum StreamKind {
    /// Between files, the client may be silent while it waits for receipts and results.
    Diagnose(OwedResponses),
    /// Between answers, the tester may take as long as it likes.
    Session,
}

/// What the server has yet to send on a `Diagnose` stream.
#[derive(Default)]
struct OwedResponses {
    batch_wants_results: bool,
    /// For each file that lacks its last receipt, whether its logs get results.
    files: VecDeque<bool>,
    results: usize,
}

impl TurnTracker {
    /// `None` for a call whose handler reads only when it needs the client's next bytes.
    pub(super) fn for_rpc(name: &str) -> Option<Self> {
        let kind = match name {
            "faultline.v1.DiagnosisService/Diagnose" => StreamKind::Diagnose(OwedResponses::default()),
            "faultline.v1.SessionService/RunSession" => StreamKind::Session,
            _ => return None,
        };
        Some(Self {
            kind,
            requests: MessageAssembler::default(),
            responses: MessageAssembler::default(),
            is_between_files: false,
        })
    }

    pub(super) fn client_may_be_silent(&self) -> bool {
        let may_pause_between_files = match &self.kind {
            StreamKind::Diagnose(owed) => !owed.files.is_empty() || owed.results > 0,
            StreamKind::Session => true,
        };
        may_pause_between_files && self.is_between_files && self.requests.framing.is_between_messages()
    }

    /// Notes bytes of the request. Returns whether they finish a file, or a message that is no part of one.
    pub(super) fn note_request(&mut self, mut bytes: &[u8]) -> bool {
        let mut has_finished = false;
        while let Some(message) = self.requests.next_message(&mut bytes) {
            // A message that cannot be decoded counts as empty here, since the handler ends the stream at it.
            let chunk = match &mut self.kind {
                StreamKind::Diagnose(owed) => {
                    owed.note_request(pb::DiagnoseRequest::decode(message).unwrap_or_default())
                }
                StreamKind::Session => pb::RunSessionRequest::decode(message).unwrap_or_default().log,
            };
            self.is_between_files = chunk.is_none_or(|chunk| !chunk.more);
            has_finished |= self.is_between_files;
        }
        has_finished
    }

    pub(super) fn note_response(&mut self, mut bytes: &[u8]) {
        let StreamKind::Diagnose(owed) = &mut self.kind else { return };
        while let Some(message) = self.responses.next_message(&mut bytes) {
            owed.note_response(pb::DiagnoseResponse::decode(message).unwrap_or_default());
        }
    }
}

impl OwedResponses {
    /// Returns the request's chunk, if it has one.
    fn note_request(&mut self, request: pb::DiagnoseRequest) -> Option<pb::FileChunk> {
        match request.part? {
            Part::Batch(batch) => {
                self.batch_wants_results = !batch.receipts_only;
                None
            }
            Part::Log(chunk) => {
                if !chunk.more {
                    self.files.push_back(self.batch_wants_results);
                }
                Some(chunk)
            }
        }
    }

    fn note_response(&mut self, response: pb::DiagnoseResponse) {
        match response.event {
            Some(Event::Receipt(receipt)) => {
                if receipt.refusal.is_none() && self.files.front() == Some(&true) {
                    self.results += 1;
                }
                if receipt.last {
                    self.files.pop_front();
                }
            }
            Some(Event::Diagnosis(_)) => self.results = self.results.saturating_sub(1),
            None => {}
        }
    }
}

/// Puts the messages of a gRPC body together. Its buffer is bounded, because the handler stops reading at the header
/// of a message that is too long, or that its caller's share of the memory has no room for.
#[derive(Default)]
struct MessageAssembler {
    framing: MessageFraming,
    unfinished: BytesMut,
    is_compressed: bool,
}

impl MessageAssembler {
    /// Takes bytes off the front of `input` until a message is whole. Returns `None` when `input` is used up.
    fn next_message(&mut self, input: &mut &[u8]) -> Option<Bytes> {
        loop {
            match self.framing.next_part(input)? {
                MessagePart::Header { is_compressed, .. } => self.is_compressed = is_compressed,
                MessagePart::Payload { bytes, is_last } => {
                    self.unfinished.extend_from_slice(bytes);
                    if is_last {
                        let message = self.unfinished.split().freeze();
                        return Some(if self.is_compressed { expand(&message).unwrap_or_default() } else { message });
                    }
                }
            }
        }
    }
}

/// gzip is the only compression that the services accept.
fn expand(compressed: &[u8]) -> std::io::Result<Bytes> {
    let mut message = Vec::new();
    GzDecoder::new(compressed).take(LONGEST_MESSAGE_BYTES as u64).read_to_end(&mut message)?;
    Ok(message.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn framed(message: impl Message) -> Vec<u8> {
        super::super::framing::framed(&message.encode_to_vec())
    }

    fn chunk(more: bool) -> pb::FileChunk {
        pb::FileChunk { data: "rows".into(), more, ..Default::default() }
    }

    #[test]
    fn a_sender_of_logs_may_be_silent_only_while_it_is_owed_something() {
        let mut turns = TurnTracker::for_rpc("faultline.v1.DiagnosisService/Diagnose").unwrap();
        let batch = |receipts_only| Part::Batch(pb::Batch { receipts_only, ..Default::default() });
        let receipt = |last, refusal| Event::Receipt(pb::Receipt { last, refusal, ..Default::default() });
        let after_request = |turns: &mut TurnTracker, part| {
            turns.note_request(&framed(pb::DiagnoseRequest { part: Some(part) }));
            turns.client_may_be_silent()
        };
        let after_response = |turns: &mut TurnTracker, event| {
            turns.note_response(&framed(pb::DiagnoseResponse { event: Some(event), ..Default::default() }));
            turns.client_may_be_silent()
        };
        assert!(!after_request(&mut turns, batch(false)));
        assert!(!after_request(&mut turns, Part::Log(chunk(true))));
        assert!(after_request(&mut turns, Part::Log(chunk(false))));
        assert!(after_response(&mut turns, receipt(false, None)));
        assert!(after_response(&mut turns, receipt(true, Some(pb::Problem::default()))));
        assert!(after_request(&mut turns, batch(true)));
        assert!(!after_request(&mut turns, Part::Log(chunk(true))));
        assert!(after_request(&mut turns, Part::Log(chunk(false))));
        assert!(after_response(&mut turns, Event::Diagnosis(pb::Diagnosis::default())));
        assert!(!after_response(&mut turns, receipt(true, None)));
    }

    #[test]
    fn a_tester_may_be_silent_only_between_whole_answers() {
        let mut turns = TurnTracker::for_rpc("faultline.v1.SessionService/RunSession").unwrap();
        assert!(!turns.client_may_be_silent());
        for (log, expected) in [(None, true), (Some(chunk(true)), false), (Some(chunk(false)), true)] {
            let bytes = framed(pb::RunSessionRequest { id: "session".into(), log, ..Default::default() });
            let (last, first) = bytes.split_last().unwrap();
            for byte in first {
                assert!(!turns.note_request(&[*byte]) && !turns.client_may_be_silent());
            }
            assert_eq!(turns.note_request(&[*last]), expected);
            assert_eq!(turns.client_may_be_silent(), expected);
        }
    }
}
