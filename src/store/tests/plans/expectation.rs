//! What a case expects of a plan, and how a plan falls short of it.

use super::plan::{Plan, Read, names};
use crate::store::{Paging, Start};

#[derive(Clone)]
pub struct Expected {
    searches: Vec<Search>,
    may_sort: bool,
}

#[derive(Clone, Debug)]
struct Search {
    /// Any one of these will do.
    indexes: Vec<&'static str>,
    /// The columns that must bound the search. With none, the index may be read from its start.
    columns: Vec<&'static str>,
}

/// Expects a search of an index, bounded by these columns, that gives the rows in their order.
pub fn search(index: &'static str, columns: &[&'static str]) -> Expected {
    Expected { searches: Vec::new(), may_sort: false }.and(index, columns)
}

/// Expects an index to be read in its order from one end, until the page is full.
pub fn walk(index: &'static str) -> Expected {
    search(index, &[])
}

impl Expected {
    pub fn and(mut self, index: &'static str, columns: &[&'static str]) -> Self {
        self.searches.push(Search { indexes: vec![index], columns: columns.to_vec() });
        self
    }

    /// Lets another index serve the last search, where the better one depends on the rows.
    pub fn or(mut self, index: &'static str) -> Self {
        self.searches.last_mut().unwrap().indexes.push(index);
        self
    }

    /// Expects a cursor to bound the first search by this column, so that a late page costs no more than the first.
    /// A list that sorts reads all of its rows for any page.
    pub fn resuming(mut self, paging: Paging, column: &'static str) -> Self {
        if matches!(paging.start, Start::After(_)) && !self.may_sort {
            self.searches[0].columns.push(column);
        }
        self
    }

    pub fn with_sort(self) -> Self {
        Self { may_sort: true, ..self }
    }

    pub fn fault_in(&self, plan: &Plan) -> Option<String> {
        if let Some(missing) =
            self.searches.iter().find(|it| !plan.reads.iter().any(|read| it.is_met_by(read)))
        {
            return Some(format!("does not search {:?} by {:?}", missing.indexes, missing.columns));
        }
        let is_expected = |read: &Read| self.searches.iter().any(|search| search.is_met_by(read));
        if let Some(whole) = plan.reads.iter().find(|read| read.bounds.is_empty() && !is_expected(read)) {
            return Some(format!("reads all of {}", whole.index));
        }
        (plan.sorts && !self.may_sort).then(|| "sorts".to_owned())
    }
}

impl Search {
    fn is_met_by(&self, read: &Read) -> bool {
        self.indexes.contains(&read.index.as_str()) && self.columns.iter().all(|it| names(&read.bounds, it))
    }
}

#[tokio::test]
async fn a_wrong_index_a_scan_and_a_sort_are_each_a_fault() {
    let by_user = "SELECT id FROM accounts WHERE user_token = 'user-1'";
    let cases = [
        (by_user.to_owned(), None),
        ("SELECT id FROM accounts WHERE due_at = 1".to_owned(), Some("does not search")),
        (format!("{by_user} UNION ALL SELECT balance FROM accounts"), Some("reads all of")),
        (
            format!("{by_user} UNION ALL SELECT account_id FROM tokens WHERE token = 'a'"),
            Some("reads all of"),
        ),
        (format!("{by_user} ORDER BY balance"), Some("sorts")),
    ];
    super::with_rows(&[super::fill::ACCOUNTS, super::fill::CARD_TOKENS], async |store, planner| {
        for (sql, wanted) in &cases {
            planner.check("", store.reader.execute(sql), search("accounts_by_user", &["user_token"])).await;
            match (planner.faults.pop(), wanted) {
                (Some(fault), Some(wanted)) => assert!(fault.contains(wanted), "{sql}: {fault}"),
                (fault, _) => assert_eq!(fault.as_deref(), *wanted, "{sql}"),
            }
        }
    })
    .await;
}
