//! The words and the JSON of yield queries.

use serde::{Serialize, Serializer};

use crate::v1::{Bar, DiagnosisStatus, Dimension};

impl Dimension {
    /// The words, for a message.
    pub const WORDS: &str = "site, instance, module, cell_type, kind or chain";

    /// The word for it in JSON, in a URL and on the command line, such as `cell_type`.
    pub fn word(self) -> String {
        self.as_str_name().trim_start_matches("DIMENSION_").to_lowercase()
    }

    /// The dimension that [`word`](Self::word) gives this word for. A hyphen may stand for the underscore.
    pub fn from_word(word: &str) -> Option<Self> {
        Self::from_str_name(&format!("DIMENSION_{}", word.to_uppercase().replace('-', "_")))
    }
}

impl Bar {
    /// The bar that `BY:NAME` stands for, such as `site:G17`.
    pub fn from_text(text: &str) -> Option<Self> {
        let (by, name) = text.split_once(':').filter(|(_, name)| !name.is_empty())?;
        Some(Self { by: Dimension::from_word(by)?.into(), name: name.into() })
    }
}

pub(crate) fn dimension<S: Serializer>(value: &i32, serializer: S) -> Result<S::Ok, S::Error> {
    Dimension::try_from(*value).unwrap_or_default().word().serialize(serializer)
}

pub(crate) fn status<S: Serializer>(value: &i32, serializer: S) -> Result<S::Ok, S::Error> {
    DiagnosisStatus::try_from(*value).unwrap_or_default().word().serialize(serializer)
}

pub(crate) fn time<S: Serializer>(value: &Option<prost_types::Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    value.map(|time| time.to_string()).serialize(serializer)
}
