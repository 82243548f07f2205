//! Lets a test see the queries that a piece of work runs.

use std::cell::RefCell;

use super::Parameters;

pub struct Query {
    pub sql: String,
    pub parameters: Parameters,
}

tokio::task_local! {
    static QUERIES: RefCell<Vec<Query>>;
}

/// Does the work, and gives its result with the queries that it ran. Those of a task that it spawns are left out.
pub async fn record<T>(work: impl Future<Output = T>) -> (T, Vec<Query>) {
    QUERIES.scope(RefCell::default(), async { (work.await, QUERIES.with(RefCell::take)) }).await
}

pub(super) fn note(sql: &str, parameters: &Parameters) {
    if !["SELECT", "WITH"].iter().any(|verb| sql.trim_start().starts_with(verb)) {
        return;
    }
    let keep = |queries: &RefCell<Vec<Query>>| {
        queries.borrow_mut().push(Query { sql: sql.to_owned(), parameters: parameters.clone() });
    };
    // Outside a recording there is nowhere to keep it.
    QUERIES.try_with(keep).ok();
}
