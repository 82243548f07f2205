//! Numbers and dates as people and spreadsheets write them. What could mean two things is refused.

use chrono::NaiveDate;
use chrono::{DateTime, Month, NaiveDateTime, NaiveTime};
use chrono_tz::Tz;

use crate::values::clock::Timestamp;
use crate::values::decimal;
use crate::values::decimal::Exact;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    Mdy,
    Dmy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Written {
    Instant(Timestamp),
    /// A time without an offset is in the account's zone.
    Local(NaiveDateTime),
    Day(NaiveDate),
}

const SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

/// Whether the character is the sign of a currency other than the dollar.
pub fn is_foreign_sign(character: char) -> bool {
    matches!(character, '¢'..='¥' | '\u{20a0}'..='\u{20cf}' | '\u{ffe0}'..='\u{ffe6}' | '฿' | '円' | '元')
}

pub fn is_dollar(currency: &str) -> bool {
    ["USD", "840", "US$", "US DOLLAR", "US DOLLARS"].iter().any(|it| it.eq_ignore_ascii_case(currency))
}

pub fn is_currency_code(word: &str) -> bool {
    word.len() == 3 && word.bytes().all(|byte| byte.is_ascii_uppercase())
}

/// Takes the dollar's sign or code off either end of a number. Between digits it stays, and spoils the number.
pub fn without_dollar_signs(text: &str) -> String {
    let is_digit = |it: char| it.is_ascii_digit();
    let (Some(first), Some(last)) = (text.find(is_digit), text.rfind(is_digit)) else {
        return text.to_owned();
    };
    let bare = |end: &str| end.to_ascii_uppercase().replace("US$", "").replace("USD", "").replace('$', "");
    [&bare(&text[..first]), &text[first..=last], &bare(&text[last + 1..])].concat()
}

/// Reads a number. The mark `from_flag` always holds, whereas `usual` settles only `1,234` and `1.234`, which
/// have two readings.
pub fn number(
    text: &str,
    from_flag: Option<DecimalMark>,
    usual: Option<DecimalMark>,
) -> Result<Exact, String> {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    // Nearly every row has digits, a point and two more digits, which can be read in only one way.
    let is_plain = text
        .split_once('.')
        .is_some_and(|(whole, cents)| is_digits(whole) && is_digits(cents) && cents.len() == 2);
    if let Some(value) =
        (is_plain && from_flag != Some(DecimalMark::Comma)).then(|| decimal::parse(text)).flatten()
    {
        return Ok(Exact(value));
    }
    let wrong = || format!("{text:?} is not a number such as 1234.50");
    if text.contains(['E', 'e']) && decimal::parse(text).is_some() {
        return Err(format!(
            "{text:?} is not a number in full, since an exponent may hide digits; reformat the column"
        ));
    }
    let bare = without_dollar_signs(text).replace('\u{2212}', "-");
    let bare = bare.trim();
    if bare.contains(is_foreign_sign) || bare.split(|it: char| !it.is_alphabetic()).any(is_currency_code) {
        return Err(format!("{text:?} is not a number of US dollars, and no other currency is taken"));
    }
    let negated = bare
        .strip_prefix('(')
        .and_then(|it| it.strip_suffix(')'))
        .or(bare.strip_prefix('-'))
        .or(bare.strip_suffix('-'));
    let digits = negated.unwrap_or(bare.trim_start_matches('+')).trim();
    let readings =
        [(DecimalMark::Point, '.', ','), (DecimalMark::Comma, ',', '.')].map(|(mark, point, group)| {
            let (whole, fraction) = digits.split_once(point).unwrap_or((digits, ""));
            let groups: Vec<_> = whole.split(|it| it == group || SPACES.contains(&it)).collect();
            let is_grouped_well = match groups.as_slice() {
                [first, rest @ ..] if !rest.is_empty() => {
                    (1..=3).contains(&first.len())
                        && !first.starts_with('0')
                        && rest.iter().all(|it| it.len() == 3)
                }
                _ => true,
            };
            let plain =
                format!("{}{}.{fraction}0", if negated.is_some() { "-0" } else { "0" }, groups.concat());
            let is_digits =
                groups.iter().chain([&fraction]).all(|part| part.bytes().all(|byte| byte.is_ascii_digit()))
                    && digits.contains(|it: char| it.is_ascii_digit());
            (is_grouped_well && is_digits && from_flag.is_none_or(|from_flag| from_flag == mark))
                .then(|| decimal::parse(&plain))
                .flatten()
        });
    match (readings, usual.or(text.contains('$').then_some(DecimalMark::Point))) {
        ([Some(point), Some(comma)], None) if point != comma => Err(format!(
            "{text:?} is ambiguous: it could be {point} or {comma}; pass --decimal point or --decimal comma"
        )),
        ([Some(_), Some(value)], Some(DecimalMark::Comma)) | ([Some(value), _] | [None, Some(value)], _) => {
            Ok(Exact(value))
        }
        ([None, None], _) => Err(wrong()),
    }
}

pub fn boolean(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "y" | "1" => Ok(true),
        "false" | "no" | "n" | "0" => Ok(false),
        _ => Err(format!("{text:?} must be true or false")),
    }
}

/// Gives the processor's word for a state that a person or another program has named.
pub fn state(text: &str) -> String {
    let word = text.to_ascii_uppercase();
    match word.as_str() {
        "DECLINE" | "DENIED" | "REJECTED" | "REFUSED" => "DECLINED",
        "FAILED" | "FAILURE" | "FAIL" | "SYS_ERROR" | "ACH_ERROR" => "ERROR",
        "POSTED" | "SETTLED" | "COMPLETE" | "COMPLETED" | "APPROVED" | "SUCCESS" | "SUCCESSFUL"
        | "SUCCEEDED" | "PAID" | "OK" => "COMPLETION",
        _ => return word,
    }
    .to_owned()
}

fn not_a_date(text: &str) -> String {
    format!("{text:?} is not a date such as 2026-03-01 or 2026-03-01T12:00:00Z")
}

/// Reads the date, and gives with it the text of any time of day that follows.
pub fn day_and_clock(text: &str, order: Option<DateOrder>) -> Result<(NaiveDate, &str), String> {
    // A time of day begins with the digits before the first colon.
    let start = text
        .find(':')
        .map_or(text.len(), |colon| text[..colon].trim_end_matches(|it: char| it.is_ascii_digit()).len());
    let (date, clock) = text.split_at(start);
    let date = day(date.trim_end_matches(['T', ' ', ',']), order)
        .ok_or_else(|| not_a_date(text))?
        .map_err(|cause| format!("{text:?} {cause}"))?;
    Ok((date, clock))
}

pub fn time(text: &str, order: Option<DateOrder>) -> Result<Written, String> {
    if let Ok(instant) = text.parse() {
        return Ok(Written::Instant(instant));
    }
    let (date, clock) = day_and_clock(text, order)?;
    if clock.is_empty() {
        return Ok(Written::Day(date));
    }
    let clock = clock.replace(SPACES, "").to_ascii_uppercase().replace("UTC", "Z").replace("GMT", "Z");
    for pattern in ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f%p", "%I:%M%p"] {
        if let Ok(time) = NaiveTime::parse_from_str(&clock, pattern) {
            return Ok(Written::Local(date.and_time(time)));
        } else if let Ok(instant) =
            DateTime::parse_from_str(&format!("{date} {clock}"), &format!("%F {pattern}%#z"))
        {
            return Ok(Written::Instant(Timestamp::at_or_before(instant.to_utc())));
        }
    }
    Err(not_a_date(text))
}

/// Returns `None` if the text is not a date, and an error if it could be either of two.
fn day(text: &str, order: Option<DateOrder>) -> Option<Result<NaiveDate, &'static str>> {
    let is_weekday = |word: &&str| word.parse::<chrono::Weekday>().is_ok();
    let parts: Vec<_> =
        text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty() && !is_weekday(part)).collect();
    let [first, second, third] = match parts[..] {
        [compact] if compact.len() == 8 && compact.is_ascii() => {
            [&compact[..4], &compact[4..6], &compact[6..]]
        }
        [first, second, third] => [first, second, third],
        _ => return None,
    };
    let date = |year: &str, month: &str, day: &str| {
        let year = year
            .parse::<i32>()
            .ok()
            .filter(|_| [2, 4].contains(&year.len()))
            .map(|number| if year.len() == 2 { 2000 + number } else { number })?;
        let month = month.parse().ok().or_else(|| Some(month.parse::<Month>().ok()?.number_from_month()))?;
        NaiveDate::from_ymd_opt(
            year,
            month,
            day.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h']).parse().ok()?,
        )
    };
    if first.len() == 4 && first.bytes().all(|byte| byte.is_ascii_digit()) {
        return date(first, second, third).map(Ok);
    }
    let is_spelled = text.contains(char::is_alphabetic);
    match (date(third, first, second), date(third, second, first), order.filter(|_| !is_spelled)) {
        (month_first, _, Some(DateOrder::Mdy)) => month_first.map(Ok),
        (_, day_first, Some(DateOrder::Dmy)) => day_first.map(Ok),
        // Where dates are written with points, the day comes first.
        (_, Some(day_first), None) if text.contains('.') => Some(Ok(day_first)),
        (Some(one), Some(other), None) if one != other => Some(Err(
            "is ambiguous: the day or the month could be first; pass --date-order mdy or --date-order dmy",
        )),
        (month_first, day_first, None) => month_first.or(day_first).map(Ok),
    }
}

impl Written {
    /// A bare date is the start of that day.
    pub fn in_zone(self, zone: Tz) -> Result<Timestamp, String> {
        match self {
            Self::Instant(instant) => Ok(instant),
            Self::Day(day) => Ok(Timestamp::start_of(day, zone)),
            // Either reading of a repeated hour is on the same day, and so costs the same.
            Self::Local(local) => local
                .and_local_timezone(zone)
                .earliest()
                .map(|it| Timestamp::at_or_before(it.to_utc()))
                .ok_or_else(|| format!("{local} does not exist in {zone}; add an offset")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, from_flag: Option<DecimalMark>, usual: Option<DecimalMark>) -> String {
        number(text, from_flag, usual).map_or_else(|message| message, |value| value.0.to_string())
    }

    #[test]
    fn amounts_with_one_reading_need_no_flag() {
        for text in [
            "1234.5",
            "$1,234.50",
            "1234,50",
            "1.234,50",
            "1 234,50",
            "1\u{a0}234.50",
            "1'234.50",
            "USD 1234.50",
            "+1234.500",
        ] {
            assert_eq!(read(text, None, None), "1234.5", "{text}");
        }
        for text in ["-4.25", "(4.25)", "4.25-", "\u{2212}4,25", "-$4.25", "($4.25)"] {
            assert_eq!(read(text, None, None), "-4.25", "{text}");
        }
        assert_eq!(
            [read("1,234,567", None, None), read(".5", None, None), read("$1,234", None, None)],
            ["1234567", "0.5", "1234"]
        );
    }

    #[test]
    fn two_readings_need_a_flag_and_what_has_none_is_refused() {
        assert!(["1,234", "1.234"].iter().all(|text| read(text, None, None).contains("--decimal")));
        assert_eq!(
            [read("1,234", Some(DecimalMark::Comma), None), read("1,234", None, Some(DecimalMark::Point))],
            ["1.234", "1234"]
        );
        for text in
            ["", "$", ".", "€5", "12,34,5", "1.2.3", "1,23.45", "1e3", "--5", "5 5", "1.23E+11", "1$2"]
        {
            assert!(read(text, None, None).contains("not a number"), "{text}");
        }
        for text in ["¥5000", "5000 JPY", "eur 5", "5,00 €", "£5", "₹5"] {
            assert!(read(text, None, None).contains("US dollars"), "{text}");
        }
        assert!(["C$5", "R$ 5", "5 kr"].iter().all(|text| number(text, None, None).is_err()));
        assert!(read("4,25", Some(DecimalMark::Point), None).contains("not a number"));
    }

    #[test]
    fn common_date_spellings() {
        let read = |text, order| {
            time(text, order)
                .and_then(|it| it.in_zone(Tz::America__Chicago))
                .map_or_else(|message| message, |it| it.to_string())
        };
        for text in [
            "2026-03-25",
            "2026/3/25",
            "20260325",
            "3/25/2026",
            "25/03/26",
            "25.03.2026",
            "25-Mar-2026",
            "March 25th, 2026",
            "Wed, 25 Mar 2026",
        ] {
            assert_eq!(read(text, None), "2026-03-25T05:00:00.000Z", "{text}");
        }
        for text in [
            "2026-03-25 14:30",
            "3/25/2026 2:30:00 PM",
            "2026-03-25T14:30:00",
            "2026-03-25 19:30 UTC",
            "2026-03-25 20:30:00+0100",
            "2026-03-25 20:30:00+01",
        ] {
            assert_eq!(read(text, None), "2026-03-25T19:30:00.000Z", "{text}");
        }
        assert!(read("03/04/2026", None).contains("--date-order"));
        assert_eq!(
            [DateOrder::Mdy, DateOrder::Dmy].map(|order| read("03/04/2026", Some(order))[..10].to_owned()),
            ["2026-03-04", "2026-04-03"]
        );
        for text in
            ["46106", "2026-02-30", "2026-03-25 25:00", "2026-03-25 14:30 EST", "yesterday", "é2345678"]
        {
            assert!(read(text, None).contains("not a date"), "{text}");
        }
        assert!(read("2026-03-08 02:30", None).contains("does not exist"));
    }
}
