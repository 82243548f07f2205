//! The objects that only wrap events: Marqeta's `{"transactions": […]}` envelope and `{"transaction": {…}}` reply.

/// The name of the member that holds an object's events, if the object wraps any. `has` says whether it has a
/// member of a name, with a value other than `null`.
pub fn wrapper_among(has: impl Fn(&str) -> bool) -> Option<&'static str> {
    ["transactions", "transaction"].into_iter().find(|name| has(name))
}

/// Whether a JSON text may wrap events. It spares most rows of a file from being parsed twice.
pub fn may_wrap(json: &str) -> bool {
    json.contains("\"transaction\"") || json.contains("\"transactions\"")
}
