//! Paging a list by Marqeta's `count`, `start_index` and `sort_by`, or by Revolve's own `cursor`.

use std::marker::PhantomData;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::parameters::{Parameter, QueryParameters};
use super::query::{Params, Query};
use super::query_values::{Number, Optional};
use super::schemas::one_of;
use crate::api::ApiError;
use crate::limits::{PAGE_ITEMS_DEFAULT, PAGE_ITEMS_MAX, PAGE_OFFSET_MAX};
use crate::store::{EntryOrder, Page, Paging, Position, Start};

/// The orders that a list can be asked for in.
pub trait Sorts {
    /// The values of `sort_by`, with the default first. Each can be asked for in either direction.
    const SORT_BY: &[&str];
}

pub struct NewestCreated;

impl Sorts for NewestCreated {
    const SORT_BY: &[&str] = &["-createdTime"];
}

pub struct NewestModified;

impl Sorts for NewestModified {
    const SORT_BY: &[&str] = &["-lastModifiedTime"];
}

/// Extracts the page that a request asks for, of a list with the orders `S`.
pub struct Paged<S>(pub Listing, pub PhantomData<fn() -> S>);

#[derive(Deserialize, JsonSchema)]
struct PageQuery {
    count: Optional<Number<1, PAGE_ITEMS_MAX>>,
    start_index: Optional<Number<0, PAGE_OFFSET_MAX>>,
    /// The `next_cursor` of the page before.
    cursor: Optional<String>,
    sort_by: Optional<String>,
}

/// The page that a request asks for.
pub struct Listing {
    pub paging: Paging,
    /// Whether the request says which page it wants, instead of leaving that to the defaults.
    pub names_page: bool,
    sort_by: String,
    start_index: u64,
}

/// A cursor holds the `sort_by`, the index of the next item, and the two parts of the last item's [`Position`].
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

/// Gives each of `sorts` in both directions.
fn sort_by_values(sorts: &[&str]) -> Vec<String> {
    let fields = sorts.iter().map(|sort| sort.trim_start_matches('-'));
    fields.flat_map(|field| [field.to_owned(), format!("-{field}")]).collect()
}

impl<State: Sync, S: Sorts> FromRequestParts<State> for Paged<S> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &State) -> Result<Self, ApiError> {
        Ok(Self(Listing::read(&Query::of(&parts.uri), S::SORT_BY)?, PhantomData))
    }
}

impl<S: Sorts> QueryParameters for Paged<S> {
    fn parameters() -> Vec<Parameter> {
        let mut parameters = Params::<PageQuery>::parameters();
        if let Some(sort_by) = parameters.iter_mut().find(|parameter| parameter.name == "sort_by") {
            sort_by.schema = one_of(sort_by_values(S::SORT_BY)).into();
        }
        parameters
    }
}

impl Listing {
    /// The first of `sorts` is the default. Each can be asked for in either direction.
    pub fn read(query: &Query, sorts: &[&str]) -> Result<Self, ApiError> {
        Self::read_with(query, sorts, PAGE_ITEMS_DEFAULT)
    }

    pub fn read_with(query: &Query, sorts: &[&str], default_count: u64) -> Result<Self, ApiError> {
        let query: PageQuery = query.read()?;
        let count = query.count.or(default_count);
        let offset = query.start_index.or(0);
        let fields = || sorts.iter().map(|sort| sort.trim_start_matches('-'));
        let is_allowed =
            |sort_by: &str| fields().any(|field| field == sort_by.strip_prefix('-').unwrap_or(sort_by));
        let asked = query.sort_by.0.as_deref();
        if asked.is_some_and(|sort_by| !is_allowed(sort_by)) {
            let allowed = sort_by_values(sorts);
            return Err(ApiError::invalid("sort_by", format!("must be one of {}", allowed.join(", "))));
        }

        let (sort_by, start_index, start) = match query.cursor.0.as_deref() {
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
            names_page: query.count.0.is_some() || query.start_index.0.is_some() || query.cursor.0.is_some(),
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

    /// Cuts the page out of a short list that is in memory, in ascending order.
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
