//! Webhooks and their deliveries.

use entity::{delivery, enums, webhook};
use sea_orm::sea_query::Query;
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use super::entries::any_value_of;
use super::{Database, Page, Paging, Result, Store, WriteTransaction, bulk, page, rows};
use crate::limits::{DELIVERY_BACKLOG_MAX, PRUNE_ROWS_MAX};
use crate::values::clock::Timestamp;
use crate::values::text::Token;
use crate::webhooks::delivery::{Delivery, DeliveryStatus};
use crate::webhooks::endpoint::Webhook;

/// Reads all webhooks, oldest first. Their number is limited, so they need no paging.
async fn all(connection: &Database) -> Result<Vec<Webhook>> {
    connection
        .all(webhook::Entity::find().order_by_asc(webhook::Column::Id))
        .await?
        .iter()
        .map(|row| rows::from_json(&row.body))
        .collect()
}

async fn deliveries(
    connection: &Database,
    webhook: &Webhook,
    statuses: &[DeliveryStatus],
    paging: Paging,
) -> Result<Page<Delivery>> {
    let condition = Condition::all().add(delivery::Column::WebhookId.eq(webhook.id)).add_option(
        any_value_of(delivery::Column::Status, statuses.iter().copied().map(enums::DeliveryStatus::from)),
    );
    let found = page::fetch(
        connection,
        delivery::Entity::find().filter(condition),
        (None, delivery::Column::Number),
        paging,
    )
    .await?;
    found.try_map(|row| rows::from_json(&row.body))
}

impl Store {
    pub async fn webhooks(&self) -> Result<Vec<Webhook>> {
        all(&self.reader).await
    }

    pub async fn deliveries(
        &self,
        webhook: &Webhook,
        statuses: &[DeliveryStatus],
        paging: Paging,
    ) -> Result<Page<Delivery>> {
        deliveries(&self.reader, webhook, statuses, paging).await
    }

    /// Counts the events that the active webhook which is furthest behind has yet to get: those in its waiting
    /// deliveries, and those past its cursor.
    pub async fn delivery_backlog(&self) -> Result<i64> {
        let head = self.head().await?;
        let mut most = 0;
        for webhook in self.webhooks().await?.iter().filter(|webhook| webhook.endpoint.active) {
            let waiting = self
                .deliveries(webhook, &[DeliveryStatus::Pending], Paging::first(2 * DELIVERY_BACKLOG_MAX))
                .await?;
            let planned: i64 = waiting.items.iter().flat_map(|it| &it.events).map(|_| 1).sum();
            most = most.max(planned + head - webhook.progress.cursor);
        }
        Ok(most)
    }
}

impl WriteTransaction {
    pub async fn webhooks(&self) -> Result<Vec<Webhook>> {
        all(&self.transaction).await
    }

    /// Locks a webhook. The lock covers its deliveries too.
    pub async fn lock_webhook(&self, token: &Token) -> Result<Option<Webhook>> {
        let locked = self
            .transaction
            .one(webhook::Entity::find().filter(webhook::Column::Token.eq(token.as_str())).lock_exclusive())
            .await?;
        locked.map(|row| rows::from_json(&row.body)).transpose()
    }

    pub async fn save_webhook(&self, webhook: &Webhook) -> Result<()> {
        let row =
            webhook::Model { id: webhook.id, token: webhook.token.to_string(), body: rows::to_json(webhook) };
        bulk::upsert(&self.transaction, vec![row], &[webhook::Column::Body]).await
    }

    pub async fn deliveries(
        &self,
        webhook: &Webhook,
        status: DeliveryStatus,
        paging: Paging,
    ) -> Result<Page<Delivery>> {
        deliveries(&self.transaction, webhook, &[status], paging).await
    }

    pub async fn save_deliveries(
        &self,
        webhook: &Webhook,
        deliveries: &[Delivery],
        now: Timestamp,
    ) -> Result<()> {
        use delivery::Column::{Body, Status, UpdatedAt};
        let row = |it: &Delivery| delivery::Model {
            webhook_id: webhook.id,
            number: it.number,
            status: it.status.into(),
            updated_at: now.micros(),
            body: rows::to_json(it),
        };
        bulk::upsert(
            &self.transaction,
            deliveries.iter().map(row).collect::<Vec<_>>(),
            &[Status, UpdatedAt, Body],
        )
        .await
    }

    /// Removes those of its oldest deliveries that were finished before a time. Gives how many.
    pub async fn prune_deliveries(&self, webhook: &Webhook, before: Timestamp) -> Result<u64> {
        use delivery::Column::{Number, Status, UpdatedAt, WebhookId};
        let oldest = Query::select()
            .column(Number)
            .from(delivery::Entity)
            .and_where(WebhookId.eq(webhook.id))
            .order_by(Number, sea_orm::Order::Asc)
            .limit(PRUNE_ROWS_MAX)
            .take();
        let spent = Condition::all()
            .add(WebhookId.eq(webhook.id))
            .add(Number.in_subquery(oldest))
            .add(Status.ne(enums::DeliveryStatus::Pending))
            .add(UpdatedAt.lt(before.micros()));
        Ok(self.transaction.query(delivery::Entity::delete_many().filter(spent).as_query()).await?.changed)
    }
}
