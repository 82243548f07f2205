//! Marqeta's `count`, `start_index` and `sort_by`, and our `cursor`.

use axum::http::StatusCode;
use axum::response::Response;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::query::Query;
use crate::api::ApiError;
use crate::limits::{PAGE_ITEMS_DEFAULT, PAGE_ITEMS_MAX, PAGE_OFFSET_MAX};
use crate::store::{EntryOrder, Page, Paging, Position, Start};

pub const NEWEST_CREATED: &[&str] = &["-createdTime"];
pub const NEWEST_MODIFIED: &[&str] = &["-lastModifiedTime"];

/// The page that a request asks for.
pub struct Listing {
    pub paging: Paging,
    sort_by: String,
    start_index: u64,
}

/// The sort, the index of the next item, and the position of the last.
#[derive(Serialize, Deserialize)]
struct Cursor(String, u64, i64, i64);

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "PageOf{T}")]
pub struct PageOut<T> {
    count: usize,
    start_index: u64,
    end_index: u64,
    is_more: bool,
    next_cursor: Option<String>,
    data: Vec<T>,
}

impl Listing {
    /// The first of `sorts` is the default. Each can be asked for in either direction.
    pub fn read(query: &Query, sorts: &[&str]) -> Result<Self, ApiError> {
        Self::read_with(query, sorts, PAGE_ITEMS_DEFAULT)
    }

    pub fn read_with(query: &Query, sorts: &[&str], usual_count: u64) -> Result<Self, ApiError> {
        let count = query.number("count", 1..=PAGE_ITEMS_MAX)?.unwrap_or(usual_count);
        let offset = query.number("start_index", 0..=PAGE_OFFSET_MAX)?.unwrap_or(0);
        let fields = || sorts.iter().map(|sort| sort.trim_start_matches('-'));
        let is_allowed =
            |sort_by: &str| fields().any(|field| field == sort_by.strip_prefix('-').unwrap_or(sort_by));
        let asked = query.text("sort_by")?;
        if asked.is_some_and(|sort_by| !is_allowed(sort_by)) {
            let allowed: Vec<_> = fields().map(|field| format!("{field}, -{field}")).collect();
            return Err(ApiError::invalid("sort_by", format!("must be one of {}", allowed.join(", "))));
        }

        let (sort_by, start_index, start) = match query.text("cursor")? {
            None => (asked.unwrap_or(sorts[0]).to_owned(), offset, Start::Offset(offset)),
            Some(text) => {
                let Cursor(sort_by, index, value, tie) = Cursor::decode(text)
                    .filter(|cursor| is_allowed(&cursor.0) && asked.is_none_or(|asked| asked == cursor.0))
                    .ok_or_else(|| {
                        ApiError::invalid(
                            "cursor",
                            "must be a next_cursor of this list, with the same sort_by",
                        )
                    })?;
                if offset != 0 && offset != index {
                    return Err(ApiError::invalid("start_index", "must be left out when there is a cursor"));
                }
                (sort_by, index, Start::After(Position(value, tie)))
            }
        };
        Ok(Self {
            paging: Paging { count, start, descending: sort_by.starts_with('-') },
            sort_by,
            start_index,
        })
    }

    pub fn sorts_by(&self, field: &str) -> bool {
        self.sort_by.trim_start_matches('-') == field
    }

    pub fn entry_order(&self) -> EntryOrder {
        if self.sorts_by("impactTime") { EntryOrder::Impact } else { EntryOrder::Created }
    }

    pub fn next_cursor<T>(&self, page: &Page<T>) -> Option<String> {
        let next_index = self.start_index + page.items.len() as u64;
        page.next.map(|Position(value, tie)| Cursor(self.sort_by.clone(), next_index, value, tie).encode())
    }

    pub fn reply<'a, T, Out: Serialize>(
        &self,
        page: &'a Page<T>,
        render: impl FnMut(&'a T) -> Out,
    ) -> Response {
        let next_index = self.start_index + page.items.len() as u64;
        let buffer = Vec::with_capacity(crate::api::USUAL_BYTES * page.items.len().max(1));
        crate::api::json_in(
            buffer,
            StatusCode::OK,
            &PageOut {
                count: page.items.len(),
                start_index: self.start_index,
                end_index: next_index.saturating_sub(1).max(self.start_index),
                is_more: page.next.is_some(),
                next_cursor: self.next_cursor(page),
                data: page.items.iter().map(render).collect(),
            },
        )
    }

    /// For a short list that is held whole, in ascending order.
    pub fn page_of<T>(&self, mut all: Vec<T>) -> Page<T> {
        if self.paging.descending {
            all.reverse();
        }
        let mut rest = (0..).zip(all).skip_while(|(index, _)| *index < self.start_index).peekable();
        let items =
            std::iter::from_fn(|| rest.next_if(|(index, _)| *index < self.start_index + self.paging.count));
        let items = items.map(|(_, item)| item).collect();
        Page { items, next: rest.peek().map(|_| Position(0, 0)) }
    }

    pub fn reply_from_all<T: Serialize>(&self, all: Vec<T>) -> Response {
        self.reply(&self.page_of(all), |item| item)
    }
}

impl Cursor {
    fn encode(&self) -> String {
        URL_SAFE_NO_PAD.encode(serde_json::to_vec(self).expect("a tuple of text and integers"))
    }

    fn decode(text: &str) -> Option<Self> {
        let cursor: Self = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text).ok()?).ok()?;
        (cursor.1 <= u64::MAX / 2).then_some(cursor)
    }
}
