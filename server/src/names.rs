//! The names that callers give to files, designs, lots and the like.

use faultline_formats::PACKED_EXTENSIONS;

use crate::error::{Error, Result};

/// Names are copied into many records and messages, which must stay small.
const NAME_BYTES: usize = 1024;

/// `what` says in the error what the name is for.
pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    if name.len() > NAME_BYTES {
        return Err(Error::Invalid(format!("{what} is longer than {NAME_BYTES} bytes")));
    }
    Ok(())
}

/// A path's last part, whichever system it is from.
pub(crate) fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// The same without an ending such as `.gz`, and without one more extension.
pub(crate) fn stem(path: &str) -> &str {
    let name = base_name(path);
    let name = PACKED_EXTENSIONS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_packed_file_has_the_stem_of_its_content() {
        assert_eq!(["a/p.stil", "p.stil.gz", "p.stil.bz2", "p.stil.xz", "a\\p.stil.zip"].map(super::stem), ["p"; 5]);
    }
}
