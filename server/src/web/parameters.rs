//! A URL's query, read into the fields of a request. A parameter that no field takes is refused, since a misspelt
//! filter would otherwise give an answer about the wrong dies.

use std::str::FromStr;

use axum::extract::{FromRequestParts, Query};
use faultline_proto::v1 as pb;

use crate::error::{Error, Result, quoted};

pub(super) struct Parameters(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut http::request::Parts, _: &S) -> Result<Self> {
        let query = Query::try_from_uri(&parts.uri).map_err(|error| Error::Invalid(error.body_text()))?;
        Ok(Self(query.0))
    }
}

impl Parameters {
    /// Takes out every value of these parameters, in order. Empty ones, as from a dashboard's unset variable, are dropped.
    pub(super) fn take_any(&mut self, names: &[&str]) -> Vec<(String, String)> {
        let taken = self.0.extract_if(.., |(name, _)| names.contains(&name.as_str()));
        taken.filter(|(_, value)| !value.is_empty()).collect()
    }

    pub(super) fn all(&mut self, name: &str) -> Vec<String> {
        self.take_any(&[name]).into_iter().map(|(_, value)| value).collect()
    }

    /// Empty if it is not given.
    pub(super) fn text(&mut self, name: &str) -> Result<String> {
        let mut values = self.all(name);
        match values.len() {
            0 | 1 => Ok(values.pop().unwrap_or_default()),
            _ => Err(Error::Invalid(format!("`{name}` is given more than once"))),
        }
    }

    /// `wanted` says what `read` takes.
    pub(super) fn read<T>(&mut self, name: &str, wanted: &str, read: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let text = self.text(name)?;
        (!text.is_empty()).then(|| read(&text).ok_or_else(|| bad_value(name, &text, wanted))).transpose()
    }

    pub(super) fn number<T: FromStr>(&mut self, name: &str) -> Result<Option<T>> {
        self.read(name, "a number in its range", |text| text.parse().ok())
    }

    pub(super) fn flag(&mut self, name: &str) -> Result<bool> {
        Ok(self.read(name, "true or false", |text| text.parse().ok())?.unwrap_or(false))
    }

    /// The values of a parameter that may repeat, or list them with commas.
    fn words(&mut self, name: &str) -> Vec<String> {
        self.all(name).iter().flat_map(|list| list.split(',')).map(|word| word.trim().to_owned()).collect()
    }

    pub(super) fn tags(&mut self) -> Result<std::collections::BTreeMap<String, String>> {
        let pair = |tag: String| {
            let (key, value) = tag.split_once('=').ok_or_else(|| bad_value("tag", &tag, "KEY=VALUE"))?;
            Ok((key.to_owned(), value.to_owned()))
        };
        self.all("tag").into_iter().map(pair).collect()
    }

    pub(super) fn filter(&mut self) -> Result<Option<pb::DiagnosisFilter>> {
        const STATUSES: &str = "explained, partial, passing, error, cancelled or queued";
        const TIME: &str = "an RFC 3339 time, a date, milliseconds since 1970, or an age such as 12h";
        let status = |word: String| {
            pb::DiagnosisStatus::from_word(&word).map(i32::from).ok_or_else(|| bad_value("status", &word, STATUSES))
        };
        Ok(Some(pb::DiagnosisFilter {
            design: self.text("design")?,
            lot: self.text("lot")?,
            wafer: self.text("wafer")?,
            x: self.number("x")?,
            y: self.number("y")?,
            tags: self.tags()?,
            statuses: self.words("status").into_iter().map(status).collect::<Result<_>>()?,
            kinds: self.words("kind"),
            since: self.read("since", TIME, faultline_proto::parse_time)?,
            until: self.read("until", TIME, faultline_proto::parse_time)?,
            ..Default::default()
        }))
    }

    pub(super) fn bar(&mut self) -> Result<Option<pb::Bar>> {
        self.read("bar", "BY:NAME, such as site:G17 or cell_type:NAND2", pb::Bar::from_text)
    }

    /// Returns `request`, if every parameter has been taken.
    pub(super) fn finish<T>(self, request: T) -> Result<T> {
        match self.0.first() {
            Some((name, _)) => Err(Error::Invalid(format!("this route has no parameter {}", quoted(name)))),
            None => Ok(request),
        }
    }
}

pub(super) fn bad_value(name: &str, value: &str, wanted: &str) -> Error {
    Error::Invalid(format!("`{name}` is {}, and must be {wanted}", quoted(value)))
}
