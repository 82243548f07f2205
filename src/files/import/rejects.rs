//! The rows that did not post, in a file that can be mended and imported.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::{Map, Value};

use super::rows::{Header, Raw};
use crate::files::{guarded, unguarded};
use crate::values::text::Token;

pub struct Rejects {
    pub path: PathBuf,
    header: Option<Header>,
    /// The file is created only when a row is rejected.
    file: Option<BufWriter<File>>,
}

impl Rejects {
    pub fn new(path: PathBuf, header: Option<Header>) -> Self {
        Self { path, header, file: None }
    }

    /// The row keeps its token, or gets the one it would have had, so that it posts once from whichever file.
    pub fn add(&mut self, raw: &Raw, token: Option<&Token>, reason: &str) -> Result<()> {
        let is_new = self.file.is_none();
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::new(
                File::create(&self.path).with_context(|| format!("cannot write {}", self.path.display()))?,
            )),
        };
        let (cells, header) = match (raw, &self.header) {
            (Raw::Cells(cells), Some(header)) => (cells, header),
            (Raw::Cells(_), None) => unreachable!("a table has a header"),
            (Raw::Json(text), _) => {
                let Ok(mut object) = serde_json::from_str::<Map<String, Value>>(text) else {
                    return Ok(writeln!(file, "{text}")?);
                };
                object.extend(
                    token
                        .map(|token| ("token".to_owned(), token.as_str().into()))
                        .into_iter()
                        .chain([("error".to_owned(), reason.into())]),
                );
                return Ok(writeln!(file, "{}", Value::Object(object))?);
            }
        };
        // The error and the token come first, since a rejected row may have any number of cells.
        let is_replaced = |index: usize| {
            header.columns.get(index) == Some(&Some("token")) || header.names.get(index) == Some("error")
        };
        let own_token =
            header.columns.iter().position(|column| *column == Some("token")).and_then(|at| cells.get(at));
        let token = token.map(Token::as_str).or(own_token);
        let rest = |cells: &'_ csv::StringRecord| {
            cells
                .iter()
                .enumerate()
                .filter(|(index, _)| !is_replaced(*index))
                .map(|(_, cell)| cell.to_owned())
                .collect::<Vec<_>>()
        };
        if is_new {
            // The byte-order mark makes a spreadsheet open the file as UTF-8.
            file.write_all("\u{feff}".as_bytes())?;
        }
        let mut table =
            csv::WriterBuilder::new().delimiter(header.delimiter).flexible(true).from_writer(file);
        let rows = [("error", "token", &header.names), (reason, token.unwrap_or_default(), cells)];
        for (first, second, cells) in &rows[usize::from(!is_new)..] {
            let row = [first.to_string(), second.to_string()].into_iter().chain(rest(cells));
            table.write_record(row.map(|cell| {
                if crate::values::decimal::parse(&cell).is_some() {
                    cell
                } else {
                    guarded(unguarded(&cell)).into_owned()
                }
            }))?;
        }
        Ok(table.flush()?)
    }

    pub fn finish(self) -> Result<()> {
        Ok(self.file.map(|mut file| file.flush()).transpose().map(drop)?)
    }
}
