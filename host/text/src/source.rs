//! TOML files whose every complaint names the file and the line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::{Spanned, Value};

use crate::{Error, read_text};

/// A plugin's settings in a file.
pub type SettingsTable = BTreeMap<Spanned<String>, Spanned<Value>>;

/// A TOML file's text, for pointing at its lines.
#[derive(Clone, Default)]
pub struct Source {
    /// Where it is from.
    pub path: PathBuf,
    /// What it says.
    pub text: String,
}

impl Source {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self { path: path.into(), text: read_text(path)? })
    }

    /// Parses it.
    pub fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T, Error> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let rest = self.text.get(span.start..).and_then(|rest| rest.lines().next());
            // Text from a web page brings spaces that look like any other.
            match rest.and_then(|rest| rest.chars().find(|c| c.is_whitespace() && !c.is_ascii())) {
                Some(space) => self.error(
                    span,
                    format_args!(
                        "{} (the line has the special space U+{:04X}; type a plain one)",
                        error.message(),
                        u32::from(space)
                    ),
                ),
                None => self.error(span, error.message()),
            }
        })
    }

    /// `path:line`.
    pub fn place(&self, span: Range<usize>) -> String {
        let before = self.text.as_bytes().iter().take(span.start);
        format!("{}:{}", self.path.display(), 1 + before.filter(|byte| **byte == b'\n').count())
    }

    /// A complaint about one place in it.
    pub fn error(&self, span: Range<usize>, complaint: impl Display) -> Error {
        Error(format!("{}: {complaint}", self.place(span)))
    }

    /// A table of settings as a plugin takes them.
    pub fn settings(&self, table: &SettingsTable) -> Result<Vec<(String, String)>, Error> {
        let mut settings = Vec::new();
        for (name, value) in table {
            let items = value
                .get_ref()
                .as_array()
                .map_or(std::slice::from_ref(value.get_ref()), Vec::as_slice);
            for item in items {
                let text = match (item, value.get_ref()) {
                    (Value::String(text), _) => text.clone(),
                    // The digits as they were typed: an amount must not pass through a float.
                    (_, Value::Float(_)) => self.text[value.span()].replace('_', ""),
                    (Value::Integer(_) | Value::Boolean(_) | Value::Datetime(_), _) => {
                        item.to_string()
                    }
                    _ => {
                        let complaint =
                            "a setting is a text, a number, a boolean, or a list of texts";
                        return Err(self.error(value.span(), complaint));
                    }
                };
                settings.push((name.get_ref().clone(), text));
            }
        }
        Ok(settings)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_space_that_only_looks_plain_is_named() {
        for text in ["a\u{a0}= 1", "a =\u{a0}1", "\u{a0}a = 1"] {
            let source = super::Source { path: "x.toml".into(), text: text.into() };
            let complaint = source.parse::<toml::Table>().unwrap_err().to_string();
            assert!(
                complaint.starts_with("x.toml:1: ") && complaint.contains("U+00A0"),
                "{complaint}"
            );
        }
    }
}
