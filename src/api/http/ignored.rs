//! The `Revolve-Ignored` reply header, which names the fields and parameters that had no effect.
//!
//! The guard collects the names while a handler runs. It notes the query's, [`super::extract::parse`] notes the
//! body's, and a handler calls [`note`] for a field that it has read but has no use for.

use crate::limits::{IGNORED_BYTES_MAX, IGNORED_NAME_BYTES_MAX};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Write;

use axum::http::{HeaderName, HeaderValue};
use serde::de::IgnoredAny;
use serde_ignored::Path;

pub const HEADER: HeaderName = HeaderName::from_static("revolve-ignored");
pub const DESCRIPTION: &str = "The request's fields and query parameters that had no effect, separated by \
    commas and percent-encoded. A nested field has its path. The header is absent if there are none, and ends \
    with ... if there are too many to name.";

const SEPARATOR: &str = ", ";
/// Ends a name or a list that was cut short.
const MORE: &str = "...";

tokio::task_local! {
    // The names travel with the task, so that code at any depth can add to them.
    static NAMES: RefCell<Names>;
}

#[derive(Default)]
struct Names {
    /// The header's value so far.
    listed: String,
    is_full: bool,
}

impl Names {
    fn add(&mut self, name: &str) {
        let name = escaped(name);
        if self.listed.split(SEPARATOR).any(|listed| listed == name) {
            return;
        }
        self.is_full = self.listed.len() + name.len() > IGNORED_BYTES_MAX;
        if !self.listed.is_empty() {
            self.listed.push_str(SEPARATOR);
        }
        self.listed.push_str(if self.is_full { MORE } else { &name });
    }
}

/// A name is the caller's text, so whatever could end the header or split the list is percent-encoded.
fn escaped(name: &str) -> String {
    if name.is_empty() {
        return "\"\"".to_owned();
    }
    let kept = &name[..name.floor_char_boundary(IGNORED_NAME_BYTES_MAX)];
    let mut escaped = String::new();
    for byte in kept.bytes() {
        if byte.is_ascii_graphic() && !b"\"%,".contains(&byte) {
            escaped.push(byte.into());
        } else {
            write!(escaped, "%{byte:02X}").expect("a string takes any text");
        }
    }
    if kept.len() < name.len() {
        escaped.push_str(MORE);
    }
    escaped
}

/// Runs `work`, and gives the header's value if it noted any name.
pub async fn during<T>(work: impl Future<Output = T>) -> (T, Option<HeaderValue>) {
    let collecting = async {
        let output = work.await;
        (output, NAMES.with(RefCell::take).listed)
    };
    let (output, listed) = NAMES.scope(RefCell::default(), collecting).await;
    let value = (!listed.is_empty()).then(|| listed.try_into().expect("the names are escaped"));
    (output, value)
}

/// Names a field or parameter of the running request as ignored. Outside a request, it does nothing.
pub fn note(name: &str) {
    if has_room() {
        NAMES.with(|names| names.borrow_mut().add(name));
    }
}

/// Passes a field's value on if it applies to this request, and otherwise names the field as ignored.
pub fn unless<T>(applies: bool, name: &str, value: Option<T>) -> Option<T> {
    if value.is_some() && !applies {
        note(name);
    }
    value.filter(|_| applies)
}

fn has_room() -> bool {
    NAMES.try_with(|names| !names.borrow().is_full).unwrap_or(false)
}

/// Names a field that serde passed over, by the same path that an error would give it.
pub(super) fn note_path(path: Path) {
    if has_room() {
        note(&written(&path));
    }
}

fn written(path: &Path) -> String {
    match path {
        Path::Root => String::new(),
        Path::Seq { parent, index } => format!("{}[{index}]", written(parent)),
        Path::Map { parent, key } => match written(parent) {
            parent if parent.is_empty() => key.clone(),
            parent => format!("{parent}.{key}"),
        },
        Path::Some { parent } | Path::NewtypeStruct { parent } | Path::NewtypeVariant { parent } => {
            written(parent)
        }
    }
}

/// Names the parameters of a query string that are not among `known`.
pub(super) fn note_parameters(query: &str, known: &[String]) {
    for (name, _) in form_urlencoded::parse(query.as_bytes()) {
        let name = name.trim_end_matches("[]");
        if !known.iter().any(|known| known == name) {
            note(name);
        }
    }
}

/// Names all that was sent to a route which takes no body. Clients send `{}` or `null` to say nothing.
pub(super) fn note_body(body: &[u8]) {
    if body.trim_ascii().is_empty() {
        return;
    }
    match serde_json::from_slice::<Option<BTreeMap<String, IgnoredAny>>>(body) {
        Ok(fields) => fields.iter().flat_map(BTreeMap::keys).for_each(|name| note(name)),
        Err(_) => note("body"),
    }
}
