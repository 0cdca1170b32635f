//! Finding the messages in a gRPC body, whose bytes arrive in pieces of any size.
//!
//! Each message follows a header of five bytes: one that says whether it is compressed, and then its length,
//! big-endian.

const HEADER_BYTES: usize = 5;
/// tonic refuses a message that is longer than this, or that expands to more.
pub(super) const LONGEST_MESSAGE_BYTES: usize = 4 << 20;

/// The next thing in a body.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum MessagePart<'a> {
    /// A whole header.
    Header { length: usize, is_compressed: bool },
    /// More of the message. An empty message has one empty payload.
    Payload { bytes: &'a [u8], is_last: bool },
}

/// Follows one body. It keeps no payload, so that a message can be refused at its header, before it takes any memory.
#[derive(Default)]
pub(super) struct MessageFraming {
    /// The next header, as far as it has arrived.
    header: Vec<u8>,
    /// The bytes that the current message still lacks. `None` until its header is whole.
    missing: Option<usize>,
}

impl MessageFraming {
    /// Takes the next part off the front of `input`. Returns `None` when `input` is used up.
    pub(super) fn next_part<'a>(&mut self, input: &mut &'a [u8]) -> Option<MessagePart<'a>> {
        let Some(missing) = self.missing else { return self.read_header(input) };
        let bytes = take_up_to(missing, input);
        let is_last = bytes.len() == missing;
        if bytes.is_empty() && !is_last {
            return None;
        }
        self.missing = if is_last { None } else { Some(missing - bytes.len()) };
        Some(MessagePart::Payload { bytes, is_last })
    }

    /// Whether every message that has begun is whole.
    pub(super) fn is_between_messages(&self) -> bool {
        self.header.is_empty() && self.missing.is_none()
    }

    /// Returns the header once it is whole.
    fn read_header<'a>(&mut self, input: &mut &[u8]) -> Option<MessagePart<'a>> {
        self.header.extend_from_slice(take_up_to(HEADER_BYTES - self.header.len(), input));
        let [compressed_flag, length @ ..] = <[u8; HEADER_BYTES]>::try_from(&self.header[..]).ok()?;
        self.header.clear();
        let length = u32::from_be_bytes(length) as usize;
        self.missing = Some(length);
        Some(MessagePart::Header { length, is_compressed: compressed_flag != 0 })
    }
}

fn take_up_to<'a>(count: usize, input: &mut &'a [u8]) -> &'a [u8] {
    let (taken, rest) = input.split_at(count.min(input.len()));
    *input = rest;
    taken
}

/// A message behind its header.
#[cfg(test)]
pub(super) fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_same_messages_are_found_wherever_the_body_is_cut() {
        let messages = [vec![], vec![1; 300], vec![], vec![2], vec![]];
        let body: Vec<u8> = messages.iter().flat_map(|message| framed(message)).collect();
        for piece_bytes in 1..=body.len() {
            let mut framing = MessageFraming::default();
            let mut lengths = Vec::new();
            let mut current = Vec::new();
            let mut found = Vec::new();
            for mut piece in body.chunks(piece_bytes) {
                while let Some(part) = framing.next_part(&mut piece) {
                    match part {
                        MessagePart::Header { length, .. } => lengths.push(length),
                        MessagePart::Payload { bytes, is_last } => {
                            current.extend_from_slice(bytes);
                            if is_last {
                                found.push(std::mem::take(&mut current));
                            }
                        }
                    }
                }
            }
            assert_eq!(lengths, [0, 300, 0, 1, 0], "in pieces of {piece_bytes}");
            assert_eq!(found, messages, "in pieces of {piece_bytes}");
            assert!(framing.is_between_messages());
        }
    }
}
