//! Finds the rows of delimited text that may not say what their writer meant: those that a comma has split,
//! that a stray quote has joined, or that the end of the file has cut.

use csv::StringRecord;

use super::columns::{Column, Shape, Subject, is_event_type, is_payment_type, is_read_by};
use super::header::Header;
use super::rows::Malformed;
use super::spelling::{self, DateOrder};
use crate::credit::model::entry_type::EntryType;
use crate::limits::TOKEN_CHARS_MAX;
use crate::values::decimal;
use crate::values::refusal::Refusal;

/// A row's cells, and what only its text can tell about them.
pub struct Written<'a> {
    cells: &'a StringRecord,
    delimiter: u8,
    /// The indexes of the cells that are in quotes.
    quoted: Vec<usize>,
    ends_inside_quotes: bool,
    ends_with_line_break: bool,
}

impl<'a> Written<'a> {
    pub fn new(cells: &'a StringRecord, text: &[u8], delimiter: u8) -> Self {
        let mut quoted = Vec::new();
        let mut index = 0;
        let mut is_inside = false;
        // A quote opens only at the start of a cell, or straight after the quote that it doubles.
        let mut may_open = true;
        for &byte in if text.contains(&b'"') { text } else { &[] } {
            if is_inside {
                is_inside = byte != b'"';
            } else if byte == b'"' && may_open {
                is_inside = true;
                quoted.push(index);
            } else {
                index += usize::from(byte == delimiter);
                may_open = byte == delimiter || byte == b'\n';
            }
        }
        let ends_with_line_break = text.ends_with(b"\n");
        Self { cells, delimiter, quoted, ends_inside_quotes: is_inside, ends_with_line_break }
    }

    fn cell(&self, index: usize) -> &str {
        self.cells.get(index).unwrap_or_default().trim()
    }
}

/// `above` is the row before, if there is one.
pub fn check(header: &Header, row: &Written, above: &StringRecord) -> Result<(), Malformed> {
    if row.ends_inside_quotes {
        return Err(Malformed::CutShort(
            "has a quote that is never closed; is the file cut short?".to_owned(),
        ));
    } else if !row.ends_with_line_break && !is_whole(header, row, above) {
        return Err(Malformed::CutShort(
            "may be cut short; import the whole file, or end it with a line break if this is all of it"
                .to_owned(),
        ));
    } else if let Some(column) = (0..header.columns.len()).find_map(|at| split_number(header, row, at)) {
        let fault = "seems to run on into the next column; put quotes around it, or write its cents";
        return Err(Malformed::Column(Refusal::invalid(column.name, fault)));
    } else if header.has_values_beyond(row.cells) || has_split_text(header, row) {
        return Err(Malformed::Row(format!(
            "has more cells than the header; put quotes around a value that contains {:?}",
            char::from(row.delimiter)
        )));
    } else if row.cells.iter().any(|cell| holds_rows(header, cell, row.delimiter)) {
        let fault = "seems to have swallowed the rows after it; is a quote left open?";
        return Err(Malformed::Row(fault.to_owned()));
    }
    Ok(())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether a last row without a line break can be taken as whole. Many programs end a file so, and so a last cell
/// that could go on is doubted only where it is less than the cell above it.
fn is_whole(header: &Header, row: &Written, above: &StringRecord) -> bool {
    let last = row.cells.len() - 1;
    if row.cells.len() != header.width() {
        return row.cells.len() > header.width();
    }
    let Some(column) = header.column(last).filter(|_| !row.quoted.contains(&last)) else { return true };
    let cell = row.cell(last);
    let cell_above = above.get(last).unwrap_or_default().trim();
    let is_payment = header.position("type").is_some_and(|at| is_payment_type(row.cell(at)));
    match column.shape {
        _ if cell.ends_with(char::REPLACEMENT_CHARACTER) => false,
        _ if header.subject == Subject::Events && !is_read_by(column.name, is_payment) => true,
        Shape::Text => true,
        _ if cell.is_empty() => cell_above.is_empty(),
        Shape::Amount | Shape::Rate => {
            let decimals = |text: &str| {
                let number = spelling::without_dollar_signs(text);
                number.rsplit_once(['.', ',']).map(|(_, decimals)| decimals.trim_end().len())
            };
            let own = decimals(cell);
            cell.ends_with(['%', ')', '$'])
                || own == Some(2)
                || (own != Some(0) && own >= decimals(cell_above))
        }
        Shape::Count => cell.len() >= cell_above.len().min(2),
        Shape::Time | Shape::Day => is_whole_time(cell, cell_above),
        Shape::Token => cell.chars().count() >= cell_above.chars().count().min(TOKEN_CHARS_MAX),
        Shape::Type => {
            let longer = format!("{}.", cell.to_ascii_lowercase());
            let begins_another = |it: &EntryType| it.is_card_event() && it.to_string().starts_with(&longer);
            (is_payment || is_event_type(cell)) && !EntryType::ALL.iter().any(begins_another)
        }
        // A part of one of these either means the same or is refused.
        Shape::Flag | Shape::State | Shape::Currency | Shape::Choice | Shape::Object => true,
    }
}

/// A time is whole if it ends in its offset. Otherwise its last part must be full, and it must have as many
/// parts as the one above it.
fn is_whole_time(cell: &str, above: &str) -> bool {
    let parts = |text: &str| text.split(|it: char| !it.is_ascii_digit()).filter(|it| !it.is_empty()).count();
    let last = cell.rsplit(|it: char| !it.is_ascii_digit()).next().unwrap_or_default();
    let has_clock = cell.contains(':');
    let readings = [DateOrder::Mdy, DateOrder::Dmy].map(|order| spelling::time(cell, Some(order)));
    match readings.into_iter().find_map(Result::ok) {
        None => false,
        Some(spelling::Written::Instant(_)) => true,
        // Nothing follows AM or PM.
        Some(_) if has_clock && last.is_empty() => true,
        // The year 2026 may have been cut to 20.
        Some(_) if !has_clock && last == "20" && !cell.get(..4).is_some_and(is_digits) => false,
        Some(_) => {
            let lacks_half_of_day = above.to_ascii_uppercase().trim_end().ends_with('M');
            last.len() >= 2 && parts(cell) >= parts(above) && !lacks_half_of_day
        }
    }
}

/// Gives the column at `at` if its cell and the next may be one number, such as `$2,400` or `12,50`.
fn split_number(header: &Header, row: &Written, at: usize) -> Option<Column> {
    let column = header.column(at).filter(|it| matches!(it.shape, Shape::Amount | Shape::Rate))?;
    // A space after the comma shows that it separates cells.
    let next = row.cells.get(at + 1).filter(|it| it.starts_with(|it: char| it.is_ascii_digit()))?;
    if row.delimiter != b',' || row.quoted.contains(&at) || row.quoted.contains(&(at + 1)) {
        return None;
    }
    let joined = format!("{},{}", row.cell(at), next.trim_end().trim_end_matches('%'));
    let digits = next.bytes().take_while(u8::is_ascii_digit).count();
    let is_thousands =
        digits == 3 && spelling::number(&joined, Some(spelling::DecimalMark::Point), None).is_ok();
    // `12,50 €` is not a number of dollars, but its first half is.
    let is_cents = digits <= 2 && spelling::number(&joined, Some(spelling::DecimalMark::Comma), None).is_ok();
    let unit = next.trim_start_matches(|it: char| it.is_ascii_digit() || it == '.').trim();
    let is_foreign = digits <= 3
        && is_digits(&spelling::without_dollar_signs(row.cell(at)))
        && (unit.starts_with(spelling::is_foreign_sign) || spelling::is_currency_code(unit));
    if row.cell(at).is_empty()
        || !(is_thousands || is_cents || is_foreign)
        || is_in_place_after(header, row, at + 1)
    {
        return None;
    }
    let next = next.trim_end();
    let is_padded = digits > 1 && next.starts_with('0');
    // Two numbers side by side are taken as two where each is usual in its column.
    let is_usual = header.column(at + 1).is_some_and(|beside| match beside.shape {
        Shape::Amount | Shape::Rate => {
            let is_small = column.shape == Shape::Rate || column.name == "late_fee";
            !is_padded && (is_cents || is_small || row.cell(at).len() >= 3)
        }
        Shape::Count => is_cents,
        Shape::Flag => spelling::boolean(next).is_ok(),
        Shape::Currency => next == "840",
        _ => names_the_account(header, beside) && !is_digits(row.cell(at + 2)),
    });
    (!is_usual || row.cells.len() > header.names.len()).then_some(column)
}

fn names_the_account(header: &Header, column: Column) -> bool {
    header.subject == Subject::Events && ["card_token", "account_token"].contains(&column.name)
}

/// Whether a cell after `index` proves that the row has not moved to the right, by holding what only its own
/// column could. A card's token counts, since the row is rejected if it names none.
fn is_in_place_after(header: &Header, row: &Written, index: usize) -> bool {
    let is_date = |shape| matches!(shape, Shape::Time | Shape::Day);
    (index + 1..header.columns.len()).any(|at| {
        let Some(column) = header.column(at) else { return false };
        let left = header.column(at - 1);
        let cell = row.cell(at);
        match column.shape {
            _ if cell.is_empty() => false,
            Shape::Token => names_the_account(header, column),
            Shape::Type => is_event_type(cell) || is_payment_type(cell),
            Shape::Currency => cell.eq_ignore_ascii_case("USD"),
            Shape::Flag => {
                left.is_some_and(|it| it.shape != Shape::Flag)
                    && cell.len() > 1
                    && spelling::boolean(cell).is_ok()
            }
            Shape::Time | Shape::Day => {
                left.is_some_and(|it| !is_date(it.shape))
                    && [DateOrder::Mdy, DateOrder::Dmy]
                        .iter()
                        .any(|it| spelling::time(cell, Some(*it)).is_ok())
            }
            _ => false,
        }
    })
}

/// Whether the empty cells beyond the header may have been pushed there by a delimiter in a memo or a name.
fn has_split_text(header: &Header, row: &Written) -> bool {
    let may_be_split = |at: usize| {
        header.column(at).is_none_or(|it| it.shape == Shape::Text)
            && !row.quoted.contains(&at)
            && !row.cell(at).is_empty()
            && !row.cell(at + 1).is_empty()
            && !is_in_place_after(header, row, at)
    };
    row.cells.len() > header.names.len() && (0..header.width()).any(may_be_split)
}

/// Whether a cell of several lines holds rows, as it does between two stray quotes. An address has lines and
/// commas too, but no event's type, and no bare number among as many cells as a row has.
fn holds_rows(header: &Header, cell: &str, delimiter: u8) -> bool {
    let delimiter = char::from(delimiter);
    if !cell.contains('\n') {
        return false;
    }
    let delimiters = cell.matches(delimiter).count();
    let mut pieces = cell.split([delimiter, '\n']);
    match header.subject {
        Subject::Events => {
            delimiters >= 2 && pieces.any(|it| is_event_type(it.trim()) || is_payment_type(it.trim()))
        }
        Subject::Accounts => {
            delimiters + 1 >= header.width() && pieces.any(|it| decimal::parse(it).is_some())
        }
    }
}
