//! Instants and local days. This is the only module that reads the system time.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveTime, SecondsFormat, TimeDelta, Timelike, Utc};
use chrono_tz::Tz;
use serde::{Serialize, Serializer};
use serde_with::DeserializeFromStr;
use uuid::Uuid;

/// An instant, to the millisecond: a cycle ends one millisecond before the next, with nothing between.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, DeserializeFromStr)]
pub struct Timestamp(DateTime<Utc>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be a time with an offset, such as 2026-03-01T12:00:00Z")]
pub struct TimestampError;

pub fn system_now() -> Timestamp {
    Timestamp::at_or_before(Utc::now())
}

/// These UUIDs sort by the time of their creation, so that new tokens land together in an index.
pub fn time_ordered_uuid() -> Uuid {
    Uuid::now_v7()
}

impl Timestamp {
    pub fn at_or_before(instant: DateTime<Utc>) -> Self {
        // A leap second counts as the last millisecond of its minute.
        let nanos = instant.timestamp_subsec_millis().min(999) * 1_000_000;
        Self(instant.with_nanosecond(nanos).expect("less than a second"))
    }

    pub fn at_or_after(instant: DateTime<Utc>) -> Self {
        let before = Self::at_or_before(instant);
        if before.0 < instant { before.next() } else { before }
    }

    pub fn from_micros(micros: i64) -> Option<Self> {
        DateTime::from_timestamp_micros(micros).map(Self::at_or_before)
    }

    pub fn micros(self) -> i64 {
        self.0.timestamp_micros()
    }

    pub fn year(self) -> i32 {
        self.0.year()
    }

    pub fn next(self) -> Self {
        Self(self.0 + TimeDelta::milliseconds(1))
    }

    pub fn previous(self) -> Self {
        Self(self.0 - TimeDelta::milliseconds(1))
    }

    /// The end of a range that is given in whole seconds includes that whole second.
    pub fn through_whole_second(self) -> Self {
        if self.0.nanosecond() == 0 { Self(self.0 + TimeDelta::milliseconds(999)) } else { self }
    }

    /// Adds days of 24 hours, whatever daylight saving does.
    pub fn plus_days(self, days: u32) -> Self {
        Self(self.0 + TimeDelta::days(days.into()))
    }

    pub fn plus(self, duration: std::time::Duration) -> Self {
        Self::at_or_before(self.0 + duration)
    }

    pub fn minus_days(self, days: u16) -> Self {
        Self(self.0 - TimeDelta::days(days.into()))
    }

    pub fn plus_minutes(self, minutes: u32) -> Self {
        Self(self.0 + TimeDelta::minutes(minutes.into()))
    }

    pub fn plus_months(self, months: u32) -> Self {
        Self(self.0 + Months::new(months))
    }

    /// Writes the local time in `zone` by a `strftime` pattern.
    pub fn format_in(self, zone: Tz, pattern: &str) -> String {
        self.0.with_timezone(&zone).format(pattern).to_string()
    }

    pub fn day_in(self, zone: Tz) -> NaiveDate {
        self.0.with_timezone(&zone).date_naive()
    }

    pub fn start_of(day: NaiveDate, zone: Tz) -> Self {
        let mut local = day.and_time(NaiveTime::MIN);
        // Some zones skip midnight for daylight saving. No gap is longer than a day.
        loop {
            match local.and_local_timezone(zone).earliest() {
                Some(instant) => return Self(instant.to_utc()),
                None => local += TimeDelta::minutes(15),
            }
        }
    }

    pub fn end_of(day: NaiveDate, zone: Tz) -> Self {
        // RFC 3339 cannot write the year 10000, in which the last day of 9999 ends west of Greenwich.
        let limit = NaiveDate::from_yo_opt(10_000, 1).expect("a day").and_time(NaiveTime::MIN).and_utc();
        Self::start_of(day + TimeDelta::days(1), zone).min(Self(limit)).previous()
    }
}

/// Reads RFC 3339 with any offset, within the years that RFC 3339 can write in UTC.
pub fn parse_instant(text: &str) -> Result<DateTime<Utc>, TimestampError> {
    let instant = DateTime::parse_from_rfc3339(text).map_err(|_| TimestampError)?.to_utc();
    (0..=9999).contains(&instant.year()).then_some(instant).ok_or(TimestampError)
}

impl FromStr for Timestamp {
    type Err = TimestampError;

    fn from_str(text: &str) -> Result<Self, TimestampError> {
        parse_instant(text).map(Self::at_or_before)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0.to_rfc3339_opts(SecondsFormat::Millis, true))
    }
}

impl Serialize for Timestamp {
    /// Writes what [`fmt::Display`] does, but without allocating, since a page of entries has hundreds of times.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let at = self.0.naive_utc();
        let mut text = *b"0000-00-00T00:00:00.000Z";
        let Ok(year @ ..=9999) = u32::try_from(at.year()) else { return serializer.collect_str(self) };
        let millis = at.nanosecond() / 1_000_000;
        let fields = [
            (year, 4),
            (at.month(), 7),
            (at.day(), 10),
            (at.hour(), 13),
            (at.minute(), 16),
            (at.second(), 19),
            (millis, 23),
        ];
        for (mut number, mut end) in fields {
            while number > 0 {
                end -= 1;
                text[end] = b"0123456789"[number as usize % 10];
                number /= 10;
            }
        }
        serializer.serialize_str(str::from_utf8(&text).expect("digits are text"))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normalized(text: &str) -> String {
        text.parse::<Timestamp>().unwrap().to_string()
    }

    #[test]
    fn an_offset_is_honoured_and_finer_digits_are_dropped() {
        assert_eq!(normalized("2026-03-01T00:00:00+05:30"), "2026-02-28T18:30:00.000Z");
        assert_eq!(normalized("2026-07-31T23:59:59.9999-04:00"), "2026-08-01T03:59:59.999Z");
    }

    #[test]
    fn a_leap_second_stays_in_its_own_day() {
        assert_eq!(normalized("2016-12-31T23:59:60.5Z"), "2016-12-31T23:59:59.999Z");
    }

    #[test]
    fn a_time_that_cannot_be_written_back_is_refused() {
        for text in ["2026-03-01T00:00:00", "2026-03-01", "9999-12-31T23:00:00-05:00"] {
            assert_eq!(text.parse::<Timestamp>(), Err(TimestampError), "{text}");
        }
    }

    #[test]
    fn a_day_without_a_midnight_starts_at_its_first_instant() {
        let day = "2026-09-06".parse().unwrap();
        let start = Timestamp::start_of(day, Tz::America__Santiago);
        assert_eq!(start.to_string(), "2026-09-06T04:00:00.000Z");
        assert_eq!(start.day_in(Tz::America__Santiago), day);
        assert!(start.previous().day_in(Tz::America__Santiago) < day);
    }
}
