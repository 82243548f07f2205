//! Reads the rows of an `.xlsx` workbook, a cell at a time.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, BufReader, Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx};
use csv::StringRecord;
use serde_json::Value;
use sha2::{Digest, Sha256};
use zip::ZipArchive;

use super::EMPTY;
use super::cells::Cell;
use super::header::{Header, Likeness};
use super::names::Names;
use super::rows::{Malformed, Raw, Row, Rows};
use crate::limits::{PREAMBLE_ROWS_MAX, ROW_BYTES_MAX, UNCALCULATED_CELLS_MAX, WORKBOOK_BYTES_MAX};
use crate::values::refusal::Refusal;

/// The format has no more columns than this.
const COLUMNS_MAX: u32 = 16_384;

const NOT_A_WORKBOOK: &str = "this is an archive, but not a readable .xlsx workbook";

/// For each column, the first and last line of each run of cells that are merged into the one above them.
type MergedRows = BTreeMap<&'static str, BTreeMap<u64, u64>>;

pub struct Workbook<F: Read + Seek> {
    file: Xlsx<BufReader<F>>,
    sheet: String,
    header_line: u64,
    header: StringRecord,
    /// The row and column of each formula whose result the workbook does not hold.
    uncalculated: HashSet<(u32, u32)>,
    /// A hash of the sheet's values. The file's own bytes change each time that it is saved.
    pub digest: [u8; 32],
}

/// A few packed bytes can stand for any number, and the sizes that an archive declares need not be true.
fn check_size(file: &mut (impl Read + Seek)) -> Result<()> {
    let mut archive = ZipArchive::new(file).context(NOT_A_WORKBOOK)?;
    let mut bytes = 0;
    for index in 0..archive.len() {
        let part = archive.by_index(index).context(NOT_A_WORKBOOK)?;
        bytes += io::copy(&mut part.take(WORKBOOK_BYTES_MAX + 1 - bytes), &mut io::sink())
            .context(NOT_A_WORKBOOK)?;
        ensure!(
            bytes <= WORKBOOK_BYTES_MAX,
            "the workbook unpacks to more than {WORKBOOK_BYTES_MAX} bytes; save the sheet as CSV"
        );
    }
    Ok(())
}

fn texts(cells: &[Cell]) -> StringRecord {
    cells.iter().map(Cell::text).collect()
}

/// Gives each row of a sheet that has any value, with its number.
fn lines<'a, F: Read + Seek>(
    file: &'a mut Xlsx<F>,
    sheet: &str,
    uncalculated: &'a HashSet<(u32, u32)>,
) -> Result<impl Iterator<Item = Result<(u64, Vec<Cell>)>> + use<'a, F>> {
    let mut reader = file.worksheet_cells_reader(sheet)?;
    let mut line = 0;
    let mut cells = Vec::new();
    let mut bytes = 0;
    let mut is_done = false;
    let mut next = move || {
        if is_done {
            return Ok(None);
        }
        while let Some((found, style)) = reader.next_cell_with_style_id()? {
            let (row, column) = found.get_position();
            let cell = match found.get_value() {
                DataRef::Empty if uncalculated.contains(&(row, column)) => Cell::uncalculated(),
                DataRef::Empty => continue,
                value => {
                    let format = reader.styles().get(style).and_then(|it| it.number_format.as_ref());
                    Cell::of(value, format.map_or("", |it| &it.format_code))
                }
            };
            let number = u64::from(row) + 1;
            ensure!(number >= line && column < COLUMNS_MAX, "row {number} has a cell that is out of place");
            let finished = (number > line).then(|| (line, std::mem::take(&mut cells)));
            bytes = cell.text().len() + if number > line { 0 } else { bytes };
            ensure!(bytes <= ROW_BYTES_MAX, "row {number} is longer than {ROW_BYTES_MAX} bytes");
            line = number;
            let column = column as usize;
            cells.resize_with(cells.len().max(column + 1), || Cell::Text(String::new()));
            cells[column] = cell;
            if let Some(finished) = finished.filter(|(_, cells)| !cells.is_empty()) {
                return Ok(Some(finished));
            }
        }
        is_done = true;
        Ok((!cells.is_empty()).then(|| (line, std::mem::take(&mut cells))))
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}

/// Gives the sheet's header and its line, if it has one.
fn find_header<F: Read + Seek>(
    file: &mut Xlsx<F>,
    sheet: &str,
    names: &Names,
) -> Result<Option<(Likeness, u64, StringRecord)>> {
    let mut found = Vec::new();
    for row in lines(file, sheet, &HashSet::new())?.take(PREAMBLE_ROWS_MAX) {
        let (line, cells) = row?;
        let cells = texts(&cells);
        found.extend(Likeness::of(&cells, names).map(|likeness| (likeness, line, cells)));
    }
    Ok(found.into_iter().min_by_key(|(likeness, ..)| *likeness))
}

impl<F: Read + Seek> Workbook<F> {
    /// Opens the sheet that is named, or else the only visible one that has a header.
    pub fn open(mut file: F, names: &Names, named: Option<&str>) -> Result<Self> {
        check_size(&mut file)?;
        file.rewind()?;
        let mut file = Xlsx::new(BufReader::new(file)).context(NOT_A_WORKBOOK)?;
        let mut sheets = file.sheets_metadata().to_vec();
        ensure!(!sheets.is_empty(), NOT_A_WORKBOOK);
        sheets.retain(|it| {
            it.typ == SheetType::WorkSheet
                && named.map_or(it.visible == SheetVisible::Visible, |name| it.name == name)
        });
        if let Some(name) = named.filter(|_| sheets.is_empty()) {
            bail!("no sheet is named {name:?}; the sheets are {:?}", file.sheet_names());
        }
        let mut found = Vec::new();
        let mut is_empty = true;
        for sheet in sheets {
            is_empty &= lines(&mut file, &sheet.name, &HashSet::new())?.next().is_none();
            found.extend(find_header(&mut file, &sheet.name, names)?.map(|header| (sheet.name, header)));
        }
        ensure!(!is_empty, EMPTY);
        if found.len() > 1 {
            let sheets = Vec::from_iter(found.iter().map(|(name, _)| name));
            bail!("the sheets {sheets:?} each have a header; import one at a time with --sheet NAME");
        }
        let (sheet, (_, header_line, header)) =
            found.pop().ok_or_else(|| Header::not_found(names.subject))?;
        let mut workbook =
            Self { file, sheet, header_line, header, uncalculated: HashSet::new(), digest: [0; 32] };
        workbook.survey().context("the sheet cannot be read")?;
        Ok(workbook)
    }

    /// Reads the whole sheet once, so that a damaged one posts nothing.
    fn survey(&mut self) -> Result<()> {
        let mut reader = self.file.worksheet_cells_reader(&self.sheet)?;
        let mut hash = Sha256::new();
        while let Some(cell) = reader.next_cell_with_formula_metadata()? {
            if cell.value != DataRef::Empty {
                let value = Cell::of(&cell.value, "");
                hash.update(cell.pos.0.to_be_bytes());
                hash.update(cell.pos.1.to_be_bytes());
                hash.update((value.text().len() as u64).to_be_bytes());
                hash.update(value.text());
            } else if cell.formula.is_some() {
                self.uncalculated.insert(cell.pos);
                ensure!(
                    self.uncalculated.len() <= UNCALCULATED_CELLS_MAX,
                    "its formulas have no results; open it in a spreadsheet and save it"
                );
            }
        }
        self.digest = hash.finalize().into();
        Ok(())
    }

    /// Only the first of merged cells holds their value, so the rows below it would seem to have none.
    fn merged_rows(&mut self, header: &Header) -> Result<MergedRows> {
        let mut merged = MergedRows::new();
        for Dimensions { start: (top, left), end: (bottom, right) } in
            self.file.merge_cells_by_sheet_name(&self.sheet)?
        {
            let within = header.columns.iter().take(right as usize + 1).skip(left as usize);
            for column in within.flatten().filter(|_| bottom > top) {
                merged.entry(column.name).or_default().insert(u64::from(top) + 2, u64::from(bottom) + 1);
            }
        }
        Ok(merged)
    }

    pub fn rows(&mut self, mut names: Names) -> Result<Rows<'_>> {
        let (header, mut ignored) = Header::read(self.header.clone(), None, &mut names)?;
        let shown = header.clone();
        let header_line = self.header_line;
        let merged = self.merged_rows(&header)?;
        let rows = lines(&mut self.file, &self.sheet, &self.uncalculated)?.map(move |row| {
            let (line, cells) = row?;
            let texts = texts(&cells);
            Ok((line > header_line && header.is_data(&texts)).then(|| Row {
                line,
                place: 0,
                fields: check_not_merged(&merged, line).and_then(|()| fields(&header, &cells, &texts)),
                raw: Raw::Cells(texts),
                ignored: std::mem::take(&mut ignored),
            }))
        });
        Ok(Rows { header: Some(shown), rows: Box::new(rows.filter_map(Result::transpose)) })
    }
}

fn check_not_merged(merged: &MergedRows, line: u64) -> Result<(), Malformed> {
    let covers =
        |runs: &BTreeMap<u64, u64>| runs.range(..=line).next_back().is_some_and(|(_, last)| line <= *last);
    merged.iter().find(|(_, runs)| covers(runs)).map_or(Ok(()), |(column, _)| {
        Err(Malformed::Column(Refusal::invalid(
            *column,
            "is merged with the cell above; give each row its own value",
        )))
    })
}

fn fields(
    header: &Header,
    cells: &[Cell],
    texts: &StringRecord,
) -> Result<serde_json::Map<String, Value>, Malformed> {
    if header.has_values_beyond(texts) {
        return Err(Malformed::Row("has more cells than the header".to_owned()));
    }
    let mut fields = header.fields(texts);
    for (column, cell) in header.columns.iter().zip(cells) {
        match (column, cell) {
            (Some(column), Cell::Unusable { fault, .. }) => {
                return Err(Malformed::Column(Refusal::invalid(column.name, fault.clone())));
            }
            // As a number it has one reading, whatever the decimal mark of the texts is.
            (Some(column), Cell::Number(digits)) => {
                fields.extend(digits.parse().ok().map(|it| (column.name.to_owned(), Value::Number(it))));
            }
            _ => {}
        }
    }
    Ok(fields)
}
