//! An event as its consumers see it, in a webhook or in the feed.

use serde_json::value::{RawValue, to_raw_value};
use std::collections::BTreeMap;

use serde::Serialize;

use super::{marqeta, webull};
use crate::brokerage::journal::StatusChange;
use crate::delivery::Render;
use crate::store::{Store, StoreError, Subjects};
use crate::webhooks::outbox_event::{OutboxEvent, Subject, Topic};

pub struct Payloads;

pub fn payload(subjects: &Subjects, topic: Topic, event: &OutboxEvent) -> Result<Box<RawValue>, StoreError> {
    let payload = match event.subject {
        Subject::Card(kind) => marqeta::event(subjects, topic, kind, event),
        Subject::Journal(StatusChange(_, status)) => {
            subjects.journals.get(&event.token).map(|journal| raw(&webull::event(journal, status, event)))
        }
    };
    payload.ok_or_else(|| {
        StoreError::Corrupt(format!("event {} names {}, which is missing", event.position, event.token))
    })
}

pub fn raw(value: &impl Serialize) -> Box<RawValue> {
    to_raw_value(value).expect("replies have text keys and no fallible fields")
}

#[async_trait::async_trait]
impl Render for Payloads {
    async fn bodies(
        &self,
        store: &Store,
        groups: &[(Topic, &[OutboxEvent])],
    ) -> Result<Vec<String>, StoreError> {
        let subjects = store
            .subjects(&groups.iter().flat_map(|(_, events)| *events).cloned().collect::<Vec<_>>())
            .await?;
        let body = |(topic, events): &(Topic, &[OutboxEvent])| {
            let payloads = events
                .iter()
                .map(|event| payload(&subjects, *topic, event))
                .collect::<Result<Vec<_>, _>>()?;
            // Webull's event stands alone, and Marqeta's come in a list under their topic.
            Ok(match (topic, payloads.as_slice()) {
                (Topic::Journals, [only]) => only.to_string(),
                _ => raw(&BTreeMap::from([(topic, payloads)])).to_string(),
            })
        };
        groups.iter().map(body).collect()
    }
}
