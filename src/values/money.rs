//! US dollars as whole cents, and the percentages that apply to them.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize, Serializer, ser};
use serde_json::value::RawValue;

use crate::values::decimal::{self, Exact};

const OVERFLOW: &str = "`limits` keeps amounts and balances far inside 64 bits";

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "Exact")]
pub struct Money(i64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum MoneyError {
    #[error("must be a whole number of cents")]
    FractionOfCent,
    #[error("is too large for an amount of money")]
    TooLarge,
}

impl Money {
    pub const ZERO: Self = Self(0);

    pub const fn from_cents(cents: i64) -> Self {
        Self(cents)
    }

    pub const fn from_dollars(dollars: i64) -> Self {
        Self(dollars * 100)
    }

    pub const fn cents(self) -> i64 {
        self.0
    }

    pub fn is_zero(&self) -> bool {
        self.0 == 0
    }

    pub fn is_positive(self) -> bool {
        self.0 > 0
    }

    /// Writes the amount for people to read, such as `-$1,234.50`.
    pub fn in_dollars(self) -> String {
        let mut digits = self.abs().to_string();
        for end in (1..digits.len() - ".00".len()).rev().skip(2).step_by(3) {
            digits.insert(end, ',');
        }
        format!("{}${digits}", if self.0 < 0 { "-" } else { "" })
    }

    pub fn abs(self) -> Self {
        self.max(-self)
    }

    pub fn at_least_zero(self) -> Self {
        self.max(Self::ZERO)
    }

    /// `self × numerator / denominator`, exact until it is rounded half up to the cent.
    pub fn fraction(self, numerator: i64, denominator: i64) -> Self {
        Self::from_ratio(i128::from(self.0) * i128::from(numerator), denominator.into())
    }

    /// Divides `cents` by `divisor`, rounding halves away from zero.
    pub fn from_ratio(cents: i128, divisor: i128) -> Self {
        Self(decimal::divide_half_up(cents, divisor).try_into().expect(OVERFLOW))
    }
}

impl TryFrom<Exact> for Money {
    type Error = MoneyError;

    fn try_from(Exact(dollars): Exact) -> Result<Self, MoneyError> {
        let cents = decimal::scaled(dollars, 2).ok_or(MoneyError::FractionOfCent)?;
        cents.try_into().map(Self).map_err(|_| MoneyError::TooLarge)
    }
}

impl From<Money> for Exact {
    fn from(money: Money) -> Self {
        Self(Decimal::new(money.0, 2))
    }
}

impl fmt::Display for Money {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&Exact::from(*self).0, formatter)
    }
}

impl Serialize for Money {
    /// Writes the digits straight from the cents, which is several times as quick as going through a decimal.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut text = *b"----------------------.--";
        let mut start = 25;
        let mut rest = self.0.unsigned_abs();
        while rest > 0 || start > 21 {
            start -= if start == 23 { 2 } else { 1 };
            text[start] = b"0123456789"[(rest % 10) as usize];
            rest /= 10;
        }
        serde_json::from_slice::<&RawValue>(&text[start - usize::from(self.0 < 0)..])
            .map_err(ser::Error::custom)?
            .serialize(serializer)
    }
}

impl fmt::Debug for Money {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.checked_add(other.0).expect(OVERFLOW))
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.checked_sub(other.0).expect(OVERFLOW))
    }
}

impl Neg for Money {
    type Output = Self;

    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Money {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Money {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Money {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

/// A percentage from 0 to 100, held in millionths of a point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Exact", into = "Exact")]
pub struct Percent(i64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be a percentage from 0 to 100, with at most 6 decimals")]
pub struct PercentError;

impl Percent {
    const PLACES: u32 = 6;
    /// 100%, in millionths of a point.
    pub const WHOLE: i64 = 100 * 10_i64.pow(Self::PLACES);

    pub const fn millionths(self) -> i64 {
        self.0
    }

    /// Adds two percentages, stopping at 100%.
    pub fn plus(self, other: Self) -> Self {
        Self((self.0 + other.0).min(Self::WHOLE))
    }

    pub fn of(self, amount: Money) -> Money {
        self.share_of(amount, 1)
    }

    /// This percentage of `amount`, divided by `parts` and only then rounded.
    pub fn share_of(self, amount: Money, parts: i64) -> Money {
        amount.fraction(self.0, Self::WHOLE * parts)
    }

    /// One of `parts` equal shares, as a plain fraction rounded to 8 places.
    pub fn share(self, parts: i64) -> Exact {
        Exact(Decimal::from_i128_with_scale(decimal::divide_half_up(self.0.into(), parts.into()), 8))
    }
}

impl TryFrom<Exact> for Percent {
    type Error = PercentError;

    fn try_from(Exact(percent): Exact) -> Result<Self, PercentError> {
        decimal::scaled(percent, Self::PLACES)
            .and_then(|millionths| i64::try_from(millionths).ok())
            .filter(|millionths| (0..=Self::WHOLE).contains(millionths))
            .map(Self)
            .ok_or(PercentError)
    }
}

impl From<Percent> for Exact {
    fn from(percent: Percent) -> Self {
        Self(Decimal::new(percent.0, Percent::PLACES).normalize())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, String> {
        serde_json::from_str(json).map_err(|error| error.to_string())
    }

    #[test]
    fn json_keeps_cents_that_a_float_would_lose() {
        let money: Money = read("90071992547409.93").unwrap();
        assert_eq!(money.cents(), 9_007_199_254_740_993);
        assert_eq!(serde_json::to_string(&money).unwrap(), "90071992547409.93");
    }

    #[test]
    fn money_is_written_with_two_decimals() {
        let amounts = [0, 5, -5, 1200].map(Money::from_cents);
        assert_eq!(serde_json::to_string(&amounts).unwrap(), "[0.00,0.05,-0.05,12.00]");
    }

    #[test]
    fn json_has_the_digits_of_the_exact_decimal() {
        let powers = (0..19).map(|power| 10_i64.pow(power)).flat_map(|it| [it, it - 1, -it, 1 - it]);
        for money in (-1100..1100).chain(powers).chain([i64::MIN, i64::MAX]).map(Money::from_cents) {
            assert_eq!(serde_json::to_string(&money).unwrap(), money.to_string());
        }
    }

    #[test]
    fn dollars_are_grouped_in_thousands() {
        let written = [5, 99_999, -100_000, 123_456_789].map(|cents| Money::from_cents(cents).in_dollars());
        assert_eq!(written, ["$0.05", "$999.99", "-$1,000.00", "$1,234,567.89"]);
    }

    #[test]
    fn every_spelling_of_an_amount_is_the_same_money() {
        for json in ["12", "12.0", "12.000", "1.2e1", "\"12.00\""] {
            assert_eq!(read(json), Ok(Money::from_dollars(12)), "{json}");
        }
    }

    #[test]
    fn fractions_of_a_cent_and_non_numbers_are_refused() {
        assert!(read::<Money>("0.001").unwrap_err().contains("whole number of cents"));
        assert!(read::<Money>("1e20").unwrap_err().contains("too large"));
        for json in ["true", "{}", "{\"a\":1}", "[1]", "\"$1\"", "null"] {
            assert!(read::<Money>(json).is_err(), "{json}");
        }
    }

    #[test]
    fn percentages_stay_between_0_and_100() {
        assert_eq!(read::<Percent>("100").unwrap().of(Money::from_cents(7)), Money::from_cents(7));
        assert_eq!(read::<Percent>("1").unwrap().of(Money::from_cents(250)), Money::from_cents(3));
        for json in ["-0.01", "100.000001", "1.0000001"] {
            assert!(read::<Percent>(json).is_err(), "{json}");
        }
    }
}
