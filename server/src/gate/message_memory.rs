//! Each caller's share of the memory for gRPC messages that are arriving.
//!
//! tonic buffers a whole message before the handler sees it, and keeps that buffer for the next. So a call reserves
//! memory for its longest message, from that message's header until the call's request ends.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::framing::{LONGEST_MESSAGE_BYTES, MessageFraming, MessagePart};

/// A chunk of the usual size needs no reservation, so that a caller's share never limits its ordinary calls.
const FREE_BYTES: usize = faultline_proto::CHUNK_BYTES + (16 << 10);
/// No gzip stream expands to more than this many times its length.
const GZIP_EXPANSION: usize = 1032;

/// The memory that one call has reserved. It goes back to the caller's share when this is dropped.
pub(super) struct MessageMemory {
    /// The caller's share, with a permit for each byte.
    share: Arc<Semaphore>,
    reserved: Option<OwnedSemaphorePermit>,
    framing: MessageFraming,
}

impl MessageMemory {
    pub(super) fn new(share: Arc<Semaphore>) -> Self {
        Self { share, reserved: None, framing: MessageFraming::default() }
    }

    /// Reserves memory for each message that begins in these bytes of the request. Returns whether there was room.
    pub(super) fn reserve_for(&mut self, mut bytes: &[u8]) -> bool {
        while let Some(part) = self.framing.next_part(&mut bytes) {
            let MessagePart::Header { length, is_compressed } = part else { continue };
            // tonic refuses a longer message at its header, with a better error, so nothing is reserved for one.
            if length > LONGEST_MESSAGE_BYTES {
                continue;
            }
            let expanded = if is_compressed { (GZIP_EXPANSION * length).min(LONGEST_MESSAGE_BYTES) } else { 0 };
            if !self.grow_to((length + expanded).saturating_sub(FREE_BYTES)) {
                return false;
            }
        }
        true
    }

    fn grow_to(&mut self, bytes: usize) -> bool {
        let reserved_bytes = self.reserved.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        if bytes <= reserved_bytes {
            return true;
        }
        let Ok(more) = self.share.clone().try_acquire_many_owned((bytes - reserved_bytes) as u32) else { return false };
        match &mut self.reserved {
            Some(reserved) => reserved.merge(more),
            None => self.reserved = Some(more),
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::super::framing::framed;
    use super::*;

    fn message(length: usize) -> Vec<u8> {
        framed(&vec![0xff; length])
    }

    #[test]
    fn a_call_holds_what_its_longest_message_takes_until_it_ends() {
        let share = Arc::new(Semaphore::new(1500));
        let body = [0, FREE_BYTES + 600, FREE_BYTES + 1000, 7, FREE_BYTES + 400].map(message).concat();
        for piece_bytes in [3, 1000, body.len()] {
            let mut call = MessageMemory::new(share.clone());
            assert!(body.chunks(piece_bytes).all(|piece| call.reserve_for(piece)));
            assert_eq!(share.available_permits(), 500);

            let mut other_call = MessageMemory::new(share.clone());
            assert!(other_call.reserve_for(&message(FREE_BYTES)));
            let header_alone = &message(FREE_BYTES + 501)[..5];
            assert!(!other_call.reserve_for(header_alone));
        }
        assert_eq!(share.available_permits(), 1500);
    }

    #[test]
    fn a_compressed_message_holds_the_most_that_it_can_expand_to() {
        let share = Arc::new(Semaphore::new(LONGEST_MESSAGE_BYTES));
        for (length, held) in [(100, 0), (1000, 1_033_000 - FREE_BYTES), (FREE_BYTES, LONGEST_MESSAGE_BYTES)] {
            let mut compressed = message(length);
            compressed[0] = 1;
            let mut call = MessageMemory::new(share.clone());
            assert!(call.reserve_for(&compressed));
            assert_eq!(LONGEST_MESSAGE_BYTES - share.available_permits(), held);
        }
    }
}
