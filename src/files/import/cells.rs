//! The value of a workbook's cell, as its writer saw it.

use calamine::{DataRef, ExcelDateTime};
use rust_decimal::Decimal;

use super::spelling::is_foreign_sign;
use crate::values::decimal;

/// A spreadsheet shows and keeps this many digits of a number.
const SIGNIFICANT_DIGITS: usize = 15;
/// The years in which the two systems of dates begin. A time of day without a date falls in one of them.
const LAST_EPOCH_YEAR: u16 = 1904;

#[derive(Debug, PartialEq)]
pub enum Cell {
    Text(String),
    /// A number in plain digits, with a point before any fraction.
    Number(String),
    /// A cell that must not be read. `shown` goes into the rejects file.
    Unusable {
        shown: String,
        fault: String,
    },
}

impl Cell {
    /// `format` is the cell's number format, such as `0.00%`.
    pub fn of(value: &DataRef, format: &str) -> Self {
        match value {
            DataRef::Empty => Self::Text(String::new()),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                Self::Text(text.clone())
            }
            DataRef::SharedString(text) => Self::Text((*text).to_owned()),
            DataRef::Bool(flag) => Self::Text(flag.to_string()),
            DataRef::DateTime(time) => Self::Text(written_time(time)),
            DataRef::Int(number) => Self::number(&number.to_string(), format),
            // Writing the double at the spreadsheet's own precision gives back the digits that were typed,
            // and drops the noise that a formula leaves beyond them.
            DataRef::Float(number) => Self::number(&format!("{number:.*e}", SIGNIFICANT_DIGITS - 1), format),
            DataRef::Error(error) => {
                Self::Unusable { shown: error.to_string(), fault: format!("holds the error {error}") }
            }
        }
    }

    pub fn uncalculated() -> Self {
        let fault = "holds a formula without a result; open the workbook in a spreadsheet and save it";
        Self::Unusable { shown: "#N/A".to_owned(), fault: fault.to_owned() }
    }

    fn number(text: &str, format: &str) -> Self {
        let is_exact = |it: &Decimal| it.abs().trunc().to_string().len() <= SIGNIFICANT_DIGITS;
        let Some(number) = decimal::parse(text).filter(is_exact) else {
            let shown = text.replace("e-", "E-").replace('e', "E+");
            let fault = format!("{shown} has lost digits as a number; format the column as text");
            return Self::Unusable { shown, fault };
        };
        if let Some(currency) = foreign_currency(format) {
            Self::Text(format!("{number} {currency}"))
        } else if format.contains('%') && !format.contains("\"%") && !format.contains("\\%") {
            Self::Text(format!("{}%", (number * Decimal::ONE_HUNDRED).normalize()))
        } else if format.len() > 1 && format.bytes().all(|byte| byte == b'0') {
            Self::Text(format!("{:0>1$}", number.to_string(), format.len()))
        } else {
            Self::Number(number.to_string())
        }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Number(text) | Self::Unusable { shown: text, .. } => text,
        }
    }
}

/// The currency that a number format shows, unless it is the US dollar. A format names one as `[$€-407]`, in
/// quotes, with backslashes, or by its bare sign. Any word there is taken for one, since `kr` and `R` are.
fn foreign_currency(format: &str) -> Option<String> {
    let tagged = format.split("[$").skip(1).filter_map(|rest| {
        let tag = rest.split(']').next()?;
        let (sign, locale) = tag.split_once('-').unwrap_or((tag, ""));
        let is_others_dollar = sign == "$" && !["", "409", "en-US"].contains(&locale.trim_start_matches('0'));
        Some(if is_others_dollar { format!("[${tag}]") } else { sign.to_owned() })
    });
    let quoted = format.split('"').skip(1).step_by(2).map(str::to_owned);
    let escaped =
        format.split(';').map(|part| part.split('\\').skip(1).filter_map(|it| it.chars().next()).collect());
    let is_currency = |name: &String| name.contains(|it: char| it.is_alphabetic() || it == '$');
    let is_dollar = |name: &String| ["$", "US$", "USD"].contains(&name.as_str());
    let names =
        tagged.chain(quoted).chain(escaped).map(|name| name.trim_matches([' ', '(', ')', '-']).to_owned());
    let named = names.filter(is_currency).find(|name| !is_dollar(name));
    named.or_else(|| format.chars().find(|it| is_foreign_sign(*it)).map(String::from))
}

fn written_time(time: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
    match (hour, minute, second, milli) {
        _ if year <= LAST_EPOCH_YEAR || time.is_duration() => clock,
        (0, 0, 0, 0) => date,
        _ => format!("{date} {clock}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_what_the_spreadsheet_shows_of_it() {
        for (stored, format, text) in [
            (0.300_000_000_000_000_04, "General", "0.3"),
            (1_234.499_999_999_999_8, "\"$\"#,##0.00", "1234.5"),
            (10.005, "0.00", "10.005"),
            (123_456_789_012_345.0, "0", "123456789012345"),
            (4_111_111_111_111_111.0, "0", "4.11111111111111E+15"),
            (0.1999, "0.00%", "19.99%"),
            (42.0, "00000", "00042"),
            (5.0, "[$$-409]#,##0.00", "5"),
            (5.0, "#,##0.00\\ [$€-407]", "5 €"),
            (5.0, "\"¥\"#,##0", "5 ¥"),
            (5.0, "0.00 \"CHF\"", "5 CHF"),
            (5.0, "#,##0.00\\ \"kr\"", "5 kr"),
            (5.0, "\\C\\H\\F\\ 0.00", "5 CHF"),
            (5.0, "[$$-80A]#,##0.00", "5 [$$-80A]"),
            (5.0, "_(\"$\"* #,##0.00_);_(\"$\"* \\(#,##0.00\\);_(\"$\"* \"-\"??_);_(@_)", "5"),
            (5.0, "\\$#,##0.00_);[Red]\\(\\$#,##0.00\\)", "5"),
        ] {
            assert_eq!(Cell::of(&DataRef::Float(stored), format).text(), text);
        }
    }
}
