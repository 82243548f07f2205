//! Sends the outbox's events to webhook endpoints, at least once, and in order for each account.
//!
//! Each endpoint has a cursor in the outbox. A process that holds its lease packs the next events into
//! deliveries, stores them and moves the cursor in one commit, sends them, and stores what happened. All of
//! that is in the database, so another process can carry on from any point.

mod admin;
mod damage;
mod dispatch;
mod lane;
mod sender;

pub use self::admin::Replaying;
pub use self::damage::isolate_damage;
use self::sender::Sender;
use crate::store::{Store, StoreError};
use crate::values::text::Token;
use crate::webhooks::DeliveryPolicy;
use crate::webhooks::guard::Reach;
use crate::webhooks::outbox_event::{OutboxEvent, Topic};

/// Turns events into the JSON that consumers see, which only the API knows how to write.
#[async_trait::async_trait]
pub trait Render: Send + Sync {
    /// Returns one request body for each group of events.
    async fn bodies(
        &self,
        store: &Store,
        groups: &[(Topic, &[OutboxEvent])],
    ) -> Result<Vec<String>, StoreError>;
}

/// Sends webhooks, and makes the changes to them that the API and the console ask for.
#[derive(Clone)]
pub struct Dispatcher {
    store: Store,
    policy: DeliveryPolicy,
    sender: Sender,
    render: &'static dyn Render,
    /// The name under which this process takes leases.
    process: Token,
}

impl Dispatcher {
    pub fn new(store: Store, policy: DeliveryPolicy, render: &'static dyn Render) -> anyhow::Result<Self> {
        let reach = match (policy.allow_private_targets, store.is_sandbox()) {
            (true, _) => Reach::Anywhere,
            (false, true) => Reach::PublicOrLoopback,
            (false, false) => Reach::Public,
        };
        let sender = Sender::new(reach, &policy)?;
        Ok(Self { store, policy, sender, render, process: Token::generate() })
    }

    /// Reads the file of trusted authorities again. If that fails, those trusted so far stay.
    pub fn reload_certificates(&self) -> anyhow::Result<()> {
        self.sender.reload(&self.policy)
    }
}
