//! The words for the schema's enums in JSON, in URLs and on the command line.
//!
//! A value's word is its name in the schema without the enum's prefix, in lower case.

use crate::v1::{Bar, DiagnosisStatus, Dimension, ExportFormat, ExportRows, SessionState};

fn word_of(name: &str, prefix: &str) -> String {
    name.trim_start_matches(prefix).to_lowercase()
}

fn name_of(word: &str, prefix: &str) -> String {
    format!("{prefix}{}", word.to_uppercase())
}

impl DiagnosisStatus {
    /// Its word, such as `explained`.
    pub fn word(self) -> String {
        word_of(self.as_str_name(), "DIAGNOSIS_STATUS_")
    }

    /// The status that has this word.
    pub fn from_word(word: &str) -> Option<Self> {
        Self::from_str_name(&name_of(word, "DIAGNOSIS_STATUS_")).filter(|&status| status != Self::Unspecified)
    }
}

impl SessionState {
    /// Its word, such as `round_limit`.
    pub fn word(self) -> String {
        word_of(self.as_str_name(), "SESSION_STATE_")
    }
}

impl Dimension {
    /// The words, for a message.
    pub const WORDS: &str = "site, instance, module, cell_type, kind or chain";

    /// Its word, such as `cell_type`.
    pub fn word(self) -> String {
        word_of(self.as_str_name(), "DIMENSION_")
    }

    /// The dimension that has this word. A hyphen may stand for the underscore.
    pub fn from_word(word: &str) -> Option<Self> {
        Self::from_str_name(&name_of(&word.replace('-', "_"), "DIMENSION_"))
    }
}

impl Bar {
    /// The bar that `BY:NAME` stands for, such as `site:G17`.
    pub fn from_text(text: &str) -> Option<Self> {
        let (by, name) = text.split_once(':').filter(|(_, name)| !name.is_empty())?;
        Some(Self { by: Dimension::from_word(by)?.into(), name: name.into() })
    }
}

impl ExportFormat {
    /// The format that has this word: `csv`, `parquet` or `lyrdb`.
    pub fn from_word(word: &str) -> Option<Self> {
        Self::from_str_name(&name_of(word, "EXPORT_FORMAT_"))
    }
}

impl ExportRows {
    /// The rows that have this word: `suspects`, `dies` or `locations`.
    pub fn from_word(word: &str) -> Option<Self> {
        Self::from_str_name(&name_of(word, "EXPORT_ROWS_"))
    }
}
