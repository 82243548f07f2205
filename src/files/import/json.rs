//! Splits JSON into rows. A line is a row, an array of rows, a `{"transactions": […]}` envelope or a
//! `{"transaction": {…}}` reply, and each of these may instead be spread over many lines.

use std::fmt;
use std::io::{BufRead, Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::columns::{Shape, Subject, is_marqetas_only_as_object};
use super::names::{Format, Names, Reading};
use super::rows::{Malformed, Raw, Row};
use crate::limits::{JSON_DOCUMENT_BYTES_MAX, ROW_BYTES_MAX};
use crate::processor;

/// The members of an object in their order, with any that is named twice.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry::<String, &RawValue>()? {
            if member.1.get() != "null" {
                self.0.push(member);
            }
        }
        Ok(self)
    }
}

impl<'a> Members<'a> {
    /// The rows that the object wraps, if it is an envelope or a reply. Its other members stay.
    fn take_rows(&mut self) -> Option<Vec<&'a RawValue>> {
        let position = |wanted: &str| self.0.iter().position(|(name, _)| name == wanted);
        let at = processor::wrapper_among(|name| position(name).is_some()).and_then(position)?;
        if self.0.iter().any(|(name, _)| name.eq_ignore_ascii_case("type")) {
            return None;
        }
        let (_, wrapped) = self.0.remove(at);
        Some(serde_json::from_str(wrapped.get()).unwrap_or_else(|_| vec![wrapped]))
    }
}

/// Hands out the rows of a text that has one or more JSON values, each with the line on which it begins.
struct Splitter {
    names: Names,
    text: String,
    /// Where in the text each row that is still to come begins and ends, the last first.
    spans: Vec<(usize, usize)>,
    /// The start of the last row in the text, its line, and the number of rows that began on that line.
    counted: usize,
    line: u64,
    place: u64,
    ignored: Vec<String>,
    /// Whether the text is the file's last line, and has no line break.
    may_be_cut: bool,
}

impl Splitter {
    fn begin(&mut self, line: u64, text: String, is_document: bool) {
        let mut values = if is_document {
            let stream = serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>();
            stream.map_while(Result::ok).map(RawValue::get).collect()
        } else {
            Vec::from_iter(Some(text.trim_end_matches(['\n', '\r'])).filter(|it| !it.trim().is_empty()))
        };
        // An array may hold envelopes, and an envelope may hold replies.
        for _ in 0..2 {
            values = values.into_iter().flat_map(|value| self.unwrapped(value)).collect();
        }
        let start_of = |value: &str| value.as_ptr().addr() - text.as_ptr().addr();
        self.spans = values.iter().rev().map(|it| (start_of(it), start_of(it) + it.len())).collect();
        self.may_be_cut = !is_document && !text.ends_with('\n');
        self.text = text;
        self.counted = 0;
        self.line = line;
        self.place = 0;
    }

    fn unwrapped<'a>(&mut self, value: &'a str) -> Vec<&'a str> {
        let inner = if value.trim_start().starts_with('[') {
            serde_json::from_str(value).ok()
        } else if processor::may_wrap(value) {
            serde_json::from_str::<Members>(value).ok().and_then(|mut members| {
                let inner = members.take_rows()?;
                self.ignored.extend(members.0.iter().filter_map(|(name, _)| self.names.notice(name)));
                Some(inner)
            })
        } else {
            None
        };
        inner.map_or_else(
            || vec![value],
            |inner: Vec<&RawValue>| inner.into_iter().map(RawValue::get).collect(),
        )
    }

    fn next_row(&mut self) -> Option<Row> {
        let (start, end) = self.spans.pop()?;
        let breaks = self.text[self.counted..start].matches('\n').count() as u64;
        let place = if breaks == 0 { self.place } else { 0 };
        self.counted = start;
        self.line += breaks;
        self.place = place + 1;
        let text = self.text[start..end].to_owned();
        let fields = self.fields(&text);
        let ignored = std::mem::take(&mut self.ignored);
        Some(Row { line: self.line, place, raw: Raw::Json(text), fields, ignored })
    }

    fn fields(&mut self, text: &str) -> Result<Map<String, Value>, Malformed> {
        let not_json = |error: serde_json::Error| {
            // A number that ends at its point or sign counts as bad syntax, and not as an early end.
            let ends_early = error.is_eof() || (error.is_syntax() && error.column() >= text.len());
            if ends_early && self.may_be_cut {
                Malformed::CutShort(
                    "is cut short, and is not a JSON object; import the whole file".to_owned(),
                )
            } else {
                Malformed::Row(format!("is not a JSON object (at character {})", error.column()))
            }
        };
        let Members(mut members) = serde_json::from_str(text).map_err(not_json)?;
        if text.len() > ROW_BYTES_MAX {
            return Err(Malformed::Row(format!("is longer than {ROW_BYTES_MAX} bytes")));
        }
        members.retain(|(name, value)| {
            let is_marqetas = is_marqetas_only_as_object(name) && value.get().starts_with(['{', '[']);
            if is_marqetas {
                self.ignored.extend(self.names.notice(name));
            }
            !is_marqetas
        });
        let keys = Vec::from_iter(members.iter().map(|(name, _)| name.as_str()));
        let Reading { columns, ignored } = self.names.read(&keys, Format::Json).map_err(Malformed::Column)?;
        self.ignored.extend(ignored);
        let read =
            columns.into_iter().zip(&members).filter_map(|(column, (_, value))| Some((column?, value)));
        let fields = read
            .map(|(column, value)| match serde_json::from_str(value.get()) {
                // Spaces mean nothing around a word, a number or a date.
                Ok(Value::String(text)) if !matches!(column.shape, Shape::Text | Shape::Token) => {
                    Ok((column.name.to_owned(), text.trim().into()))
                }
                Ok(value) => Ok((column.name.to_owned(), value)),
                Err(error) => {
                    Err(Malformed::Row(format!("has a {} that cannot be decoded: {error}", column.name)))
                }
            })
            .collect::<Result<Map<_, _>, _>>()?;
        if self.names.subject == Subject::Events && fields.values().any(Value::is_object) {
            let nested = processor::unread(&fields).into_iter().filter(|path| path.contains('.'));
            self.ignored.extend(nested.filter_map(|path| self.names.notice(&path)));
        }
        Ok(fields)
    }
}

fn read_line(text: &mut impl BufRead) -> Result<String> {
    let mut line = Vec::new();
    text.take(JSON_DOCUMENT_BYTES_MAX as u64 + 1).read_until(b'\n', &mut line)?;
    ensure!(
        line.len() <= JSON_DOCUMENT_BYTES_MAX,
        "it is longer than {JSON_DOCUMENT_BYTES_MAX} bytes; write one row on each line instead"
    );
    Ok(String::from_utf8(line)?)
}

/// Reads enough of the text to tell whether its values are spread over lines, and so are read as one document.
/// It gives what it has read, which for a document is everything.
fn read_start(text: &mut impl BufRead) -> Result<(Vec<u8>, bool)> {
    let mut start = Vec::new();
    let first = loop {
        let line = read_line(text).context("the first line cannot be read")?;
        start.extend_from_slice(line.as_bytes());
        if line.is_empty() || !line.trim().is_empty() || start.len() > JSON_DOCUMENT_BYTES_MAX {
            break line;
        }
    };
    let goes_on = serde_json::from_str::<IgnoredAny>(&first).is_err_and(|error| error.is_eof());
    if !goes_on || !first.ends_with('\n') {
        return Ok((start, false));
    }
    text.take(JSON_DOCUMENT_BYTES_MAX as u64).read_to_end(&mut start)?;
    let is_too_long = start.len() > JSON_DOCUMENT_BYTES_MAX;
    let fault = serde_json::Deserializer::from_slice(&start).into_iter::<IgnoredAny>().find_map(Result::err);
    // Otherwise the first line is only a broken one among JSON Lines.
    let is_opening = first.trim_end().ends_with(['{', '[']) || first.trim_start().starts_with('[');
    match fault {
        None if !is_too_long => Ok((start, true)),
        _ if !is_opening => Ok((start, false)),
        Some(fault) if !is_too_long => bail!("the JSON is broken or cut short: {fault}"),
        _ => bail!("JSON of more than {JSON_DOCUMENT_BYTES_MAX} bytes must have one row on each line"),
    }
}

pub fn rows(mut text: impl BufRead, names: Names) -> Result<impl Iterator<Item = Result<Row>>> {
    let mut splitter = Splitter {
        names,
        text: String::new(),
        spans: Vec::new(),
        counted: 0,
        line: 0,
        place: 0,
        ignored: Vec::new(),
        may_be_cut: false,
    };
    let (mut start, is_document) = read_start(&mut text)?;
    if is_document {
        splitter.begin(1, String::from_utf8(std::mem::take(&mut start))?, true);
    }
    let mut text = Cursor::new(start).chain(text);
    let mut number = 0;
    let mut next = move || loop {
        if let Some(row) = splitter.next_row() {
            return Ok(Some(row));
        }
        number += 1;
        let line = read_line(&mut text).with_context(|| format!("line {number}"))?;
        if line.is_empty() {
            return Ok(None);
        }
        splitter.begin(number, line, false);
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}
