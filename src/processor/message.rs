//! A JSON message that holds one card event or several.

use std::fmt;

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::values::refusal::Refusal;

pub type Object = Map<String, Value>;

/// A JSON object that has no key twice. With two amounts, reading either would be a guess.
pub struct Message(pub Object);

impl Message {
    /// What a `{"transactions": [...]}` envelope or a `{"transaction": {...}}` reply holds, or `None` if the
    /// message is neither.
    pub fn contents(&self) -> Option<&[Value]> {
        let wrapper = super::wrapper_among(|name| self.0.get(name).is_some_and(|value| !value.is_null()))?;
        match &self.0[wrapper] {
            Value::Array(events) => Some(events),
            event @ Value::Object(_) => Some(std::slice::from_ref(event)),
            _ => None,
        }
    }

    /// The one event that the message is or holds.
    pub fn only_event(&self) -> Result<&Object, Refusal> {
        match self.contents() {
            None => Ok(&self.0),
            Some([Value::Object(event)]) => Ok(event),
            Some(_) => Err(Refusal::invalid("transactions", "must hold exactly one object here")),
        }
    }
}

impl<'de> Deserialize<'de> for Message {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Object::new()))
    }
}

impl<'de> Visitor<'de> for Message {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if self.0.contains_key(&key) && super::FIELDS.iter().any(|field| field.name == key) {
                return Err(de::Error::custom(format!("has the field {key} twice")));
            }
            self.0.insert(key, map.next_value()?);
        }
        Ok(self)
    }
}

/// Whether one of Marqeta's transaction types leaves the holder's balance and hold alone. Among them are the loads
/// and unloads by which JIT funding mirrors a card event in Marqeta's own books.
pub fn moves_no_money(name: &str) -> bool {
    const PARTS: [&str; 5] = ["balanceinquiry", "checkavs", "pin.change", "pin.unblock", "product.inquiry"];
    const FAMILIES: [&str; 3] = ["token.", "transit.offer", "programreserve."];
    let is_mirror = name.strip_prefix("gpa.").is_some_and(|rest| {
        rest.split('.')
            .all(|word| ["credit", "debit", "authorization", "pending", "reversal"].contains(&word))
    });
    is_mirror
        || PARTS.iter().any(|part| name.contains(part))
        || FAMILIES.iter().any(|it| name.starts_with(it))
}
