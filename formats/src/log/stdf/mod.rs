//! STDF V4-2007.

use super::raw::RawLog;
use crate::error::InputError;

pub(super) fn is_stdf(bytes: &[u8]) -> bool {
    matches!(bytes, [2, 0, 0, 10, ..] | [0, 2, 0, 10, ..])
}

pub(super) fn read(file: &str, _bytes: &[u8]) -> Result<Vec<RawLog>, InputError> {
    Err(InputError::in_file(file, "STDF files are not supported"))
}
