//! Exact decimal numbers in text and JSON. No float is made at any step.

use std::fmt;

use rust_decimal::Decimal;
use serde::de::{self, MapAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

/// Reads `12.5`, `-3` or `1.25e2`. Gives `None` for any other form, and for a value that cannot be held exactly.
pub fn parse(text: &str) -> Option<Decimal> {
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, exponent.parse::<i8>().ok()?),
        None => (text, 0),
    };
    // rust_decimal would also take `1_000`.
    if !digits.bytes().all(|byte| byte.is_ascii_digit() || b".+-".contains(&byte)) {
        return None;
    }
    let value = Decimal::from_str_exact(digits).ok()?.normalize();
    let scale = i64::from(value.scale()) - i64::from(exponent);
    let mantissa = value.mantissa().checked_mul(10_i128.checked_pow(u32::try_from(-scale).unwrap_or(0))?)?;
    let value = Decimal::try_from_i128_with_scale(mantissa, u32::try_from(scale).unwrap_or(0)).ok()?;
    Some(value.normalize())
}

/// The value as a whole number of `10^-places`, if it is one.
pub fn scaled(value: Decimal, places: u32) -> Option<i128> {
    value.mantissa().checked_mul(10_i128.pow(places.checked_sub(value.scale())?))
}

/// Divides, rounding halves away from zero. `divisor` must be positive.
pub fn divide_half_up(dividend: i128, divisor: i128) -> i128 {
    dividend.signum() * ((2 * dividend.abs() + divisor) / (2 * divisor))
}

/// A decimal that is a number in JSON, and is also read from a numeric string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exact(pub Decimal);

impl Serialize for Exact {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let number: serde_json::Number = self.0.to_string().parse().map_err(ser::Error::custom)?;
        number.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Exact {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ExactVisitor)
    }
}

struct ExactVisitor;

impl<'de> Visitor<'de> for ExactVisitor {
    type Value = Exact;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        // Only the settings file offers floats, and they are refused.
        formatter.write_str("a decimal number, such as \"12.50\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Exact, E> {
        parse(text).map(Exact).ok_or_else(|| E::custom("must be a decimal number of at most 28 digits"))
    }

    fn visit_i64<E: de::Error>(self, whole: i64) -> Result<Exact, E> {
        Ok(Exact(whole.into()))
    }

    fn visit_u64<E: de::Error>(self, whole: u64) -> Result<Exact, E> {
        Ok(Exact(whole.into()))
    }

    /// serde_json hands over any other number as a map that holds its text.
    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Exact, A::Error> {
        let number = serde_json::Number::deserialize(MapAccessDeserializer::new(map))
            .map_err(|_| de::Error::invalid_type(de::Unexpected::Map, &self))?;
        self.visit_str(number.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_plain_and_scientific_forms() {
        for (text, value) in
            [("12.50", "12.5"), ("-3", "-3"), ("1.25e2", "125"), ("1E-05", "0.00001"), ("100e-2", "1")]
        {
            assert_eq!(parse(text).unwrap().to_string(), value);
        }
    }

    #[test]
    fn refuses_what_it_cannot_hold_exactly() {
        let too_fine = "0.10000000000000000000000000000001";
        for text in ["", ".", "-", "1_000", "1,5", " 1", "NaN", "1e", "1e30", "1e127", "1e-128", too_fine] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn halves_round_away_from_zero() {
        let rounded = [5, 15, 25, 24, -25, -24].map(|tenths| divide_half_up(tenths, 10));
        assert_eq!(rounded, [1, 2, 3, 2, -3, -2]);
    }
}
