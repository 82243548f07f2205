//! Webhooks and their deliveries.

use entity::{delivery, enums, webhook};
use sea_orm::sea_query::{Expr, Query};
use sea_orm::{
    ColumnTrait, Condition, DeleteMany, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
};

use super::entries::any_value_of;
use super::{Database, Page, Paging, Position, Result, Store, WriteTransaction, bulk, page, rows};
use crate::limits::{DELIVERY_BACKLOG_MAX, PRUNE_ROWS_MAX};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;
use crate::webhooks::delivery::{Delivery, DeliveryStatus};
use crate::webhooks::endpoint::Webhook;

/// The value of `held_for` in a delivery that is not held. Account ids start at 1.
const NOT_HELD: i64 = 0;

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

fn delivery_row(webhook: &Webhook, delivery: &Delivery, now: Timestamp) -> delivery::Model {
    delivery::Model {
        webhook_id: webhook.id,
        number: delivery.number,
        status: delivery.status.into(),
        updated_at: now.micros(),
        body: rows::to_json(delivery),
        place: (delivery.status == DeliveryStatus::Pending).then(|| delivery.place()),
        held_for: NOT_HELD,
    }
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
    /// deliveries, and those past its cursor. Of very many deliveries, the later ones count as one event each.
    pub async fn delivery_backlog(&self) -> Result<i64> {
        let head = self.head().await?;
        let mut most = 0;
        for webhook in self.webhooks().await?.iter().filter(|webhook| webhook.endpoint.active) {
            let waiting = self
                .deliveries(webhook, &[DeliveryStatus::Pending], Paging::first(2 * DELIVERY_BACKLOG_MAX))
                .await?;
            let planned: i64 = waiting.items.iter().flat_map(|it| &it.events).map(|_| 1).sum();
            let unread = match waiting.next {
                Some(Position(_, number)) => self.count_pending_after(webhook, number).await?,
                None => 0,
            };
            most = most.max(planned + unread + head - webhook.progress.cursor);
        }
        Ok(most)
    }

    async fn count_pending_after(&self, webhook: &Webhook, number: i64) -> Result<i64> {
        use delivery::Column::{Number, Status, WebhookId};
        let select = delivery::Entity::find()
            .filter(WebhookId.eq(webhook.id))
            .filter(Status.eq(enums::DeliveryStatus::Pending))
            .filter(Number.gt(number))
            .select_only()
            .expr(Number.count());
        self.reader.query(select.as_query()).await?.only(|row| row.take())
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

    /// Reads the first pending deliveries that are not held, in the order in which they are sent.
    pub async fn queued_deliveries(&self, webhook: &Webhook, count: u64) -> Result<Page<Delivery>> {
        use delivery::Column::{HeldFor, Number, Place, Status, WebhookId};
        let queued = delivery::Entity::find()
            .filter(WebhookId.eq(webhook.id))
            .filter(HeldFor.eq(NOT_HELD))
            .filter(Place.is_not_null())
            .filter(Status.eq(enums::DeliveryStatus::Pending));
        let found =
            page::fetch(&self.transaction, queued, (Some(Place), Number), Paging::first(count)).await?;
        found.try_map(|row| rows::from_json(&row.body))
    }

    /// Saves deliveries. Those that are pending go into the queue.
    pub async fn save_deliveries(
        &self,
        webhook: &Webhook,
        deliveries: &[Delivery],
        now: Timestamp,
    ) -> Result<()> {
        self.save_delivery_rows(deliveries.iter().map(|it| delivery_row(webhook, it, now)).collect()).await
    }

    /// Saves deliveries, each of one account, outside the queue until that account is released.
    pub async fn hold_deliveries(
        &self,
        webhook: &Webhook,
        deliveries: &[Delivery],
        now: Timestamp,
    ) -> Result<()> {
        let held = |it: &Delivery| delivery::Model {
            held_for: it.accounts().next().map_or(NOT_HELD, |account| account.0),
            ..delivery_row(webhook, it, now)
        };
        self.save_delivery_rows(deliveries.iter().map(held).collect()).await
    }

    async fn save_delivery_rows(&self, rows: Vec<delivery::Model>) -> Result<()> {
        use delivery::Column::{Body, HeldFor, Place, Status, UpdatedAt};
        bulk::upsert(&self.transaction, rows, &[Status, UpdatedAt, Body, Place, HeldFor]).await
    }

    /// Puts an account's held deliveries back into the queue.
    pub async fn release_deliveries(&self, webhook: &Webhook, account: AccountId) -> Result<()> {
        use delivery::Column::{HeldFor, Place, WebhookId};
        let release = delivery::Entity::update_many()
            .col_expr(HeldFor, Expr::value(NOT_HELD))
            .filter(WebhookId.eq(webhook.id))
            .filter(HeldFor.eq(account.0))
            .filter(Place.is_not_null());
        self.transaction.query(release.as_query()).await.map(drop)
    }

    /// Removes those of its oldest finished deliveries that were finished before a time. Gives how many.
    pub async fn prune_deliveries(&self, webhook: &Webhook, before: Timestamp) -> Result<u64> {
        use delivery::Column::{Status, UpdatedAt};
        let finished = Condition::all().add(Status.ne(enums::DeliveryStatus::Pending));
        let delete = delete_oldest(webhook, finished).filter(UpdatedAt.lt(before.micros()));
        Ok(self.transaction.query(delete.as_query()).await?.changed)
    }

    /// Removes a bounded number of a webhook's deliveries, and with the last of them the webhook. Gives whether it is
    /// gone.
    pub async fn delete_webhook_in_part(&self, webhook: &Webhook) -> Result<bool> {
        let deliveries = delete_oldest(webhook, Condition::all());
        if self.transaction.query(deliveries.as_query()).await?.changed == PRUNE_ROWS_MAX {
            return Ok(false);
        }
        let delete = webhook::Entity::delete_many().filter(webhook::Column::Id.eq(webhook.id));
        self.transaction.query(delete.as_query()).await.map(|_| true)
    }
}

/// The statement that removes a bounded number of a webhook's oldest deliveries, among those that meet a condition.
fn delete_oldest(webhook: &Webhook, among: Condition) -> DeleteMany<delivery::Entity> {
    use delivery::Column::{Number, WebhookId};
    let oldest = Query::select()
        .column(Number)
        .from(delivery::Entity)
        .cond_where(among.add(WebhookId.eq(webhook.id)))
        .order_by(Number, sea_orm::Order::Asc)
        .limit(PRUNE_ROWS_MAX)
        .take();
    delivery::Entity::delete_many().filter(WebhookId.eq(webhook.id)).filter(Number.in_subquery(oldest))
}
