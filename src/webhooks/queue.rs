//! Which of an endpoint's pending deliveries may be sent now, and which must wait.
//!
//! A delivery waits only for earlier ones that share an account with it. Behind a retry, which can take days, the
//! account's events are split from those of others and held. A held delivery is out of the queue until the one that
//! holds it is finished, so no number of them can crowd out other accounts.

use std::collections::{BTreeMap, BTreeSet};

use super::delivery::Delivery;
use super::endpoint::Webhook;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;

pub struct Queue {
    now: Timestamp,
    items: Vec<Item>,
    /// For each account that is being retried, the index of the delivery that it waits for.
    retrying: BTreeMap<AccountId, usize>,
    /// The accounts whose further deliveries cannot go in this round.
    busy: BTreeSet<AccountId>,
}

struct Item {
    delivery: Delivery,
    turn: Turn,
    is_saved: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Ready,
    /// Its request has been made and not yet answered.
    UnderWay,
    /// It is the next of its accounts, and its time has not come.
    Later,
    /// It follows one that is being sent.
    Behind,
    Held,
}

impl Queue {
    pub fn new(now: Timestamp) -> Self {
        Self { now, items: Vec::new(), retrying: BTreeMap::new(), busy: BTreeSet::new() }
    }

    /// Takes the stored deliveries in their order. `under_way` has the numbers of those that are being sent.
    pub fn add_stored(&mut self, stored: Vec<Delivery>, under_way: &BTreeSet<i64>, webhook: &mut Webhook) {
        for delivery in stored {
            if under_way.contains(&delivery.number) {
                self.push(Item { delivery, turn: Turn::UnderWay, is_saved: true });
            } else {
                self.add(delivery, true, webhook);
            }
        }
    }

    pub fn add_new(&mut self, packed: Vec<Delivery>, webhook: &mut Webhook) {
        for delivery in packed {
            self.add(delivery, false, webhook);
        }
    }

    fn add(&mut self, delivery: Delivery, is_saved: bool, webhook: &mut Webhook) {
        let parts = delivery.split_off(|account| self.retrying.contains_key(&account), webhook);
        let is_saved = is_saved && parts.len() == 1;
        for delivery in parts {
            let turn = self.take_turn(&delivery);
            self.push(Item { delivery, turn, is_saved });
        }
    }

    fn take_turn(&mut self, delivery: &Delivery) -> Turn {
        let retry = delivery.accounts().find_map(|account| self.retrying.get(&account));
        match retry.map(|index| &mut self.items[*index]) {
            // One that is under way cannot be marked, since its outcome will overwrite it.
            Some(retry) if retry.turn == Turn::UnderWay => Turn::Behind,
            Some(retry) => {
                retry.is_saved &= retry.delivery.holds_others;
                retry.delivery.holds_others = true;
                Turn::Held
            }
            None if delivery.next_try_at > Some(self.now) => Turn::Later,
            None if delivery.accounts().any(|account| self.busy.contains(&account)) => Turn::Behind,
            None => Turn::Ready,
        }
    }

    fn push(&mut self, item: Item) {
        let Item { delivery, turn, .. } = &item;
        // A shared request that is merely slow splits nothing, or a slow endpoint would get ever smaller requests.
        if *turn == Turn::Later
            || (*turn == Turn::UnderWay && (delivery.failures > 0 || !delivery.is_shared()))
        {
            self.retrying.extend(delivery.accounts().map(|account| (account, self.items.len())));
        }
        // What a delivery holds is not in the queue, and nothing later may overtake that.
        if *turn != Turn::Ready || delivery.holds_others {
            self.busy.extend(delivery.accounts());
        }
        self.items.push(item);
    }

    fn having(&self, turns: &[Turn]) -> impl Iterator<Item = &Delivery> {
        self.items.iter().filter(|item| turns.contains(&item.turn)).map(|item| &item.delivery)
    }

    /// How many deliveries stay in the queue.
    pub fn backlog(&self) -> usize {
        self.items.len() - self.held().count()
    }

    pub fn has_ready(&self) -> bool {
        self.having(&[Turn::Ready]).next().is_some()
    }

    /// When the first delivery can be tried. One under way counts, in case this process dies before its answer.
    pub fn wake_at(&self) -> Option<Timestamp> {
        self.having(&[Turn::Ready, Turn::UnderWay, Turn::Later]).filter_map(|it| it.next_try_at).min()
    }

    /// The deliveries that leave the queue. Each has the events of one account.
    pub fn held(&self) -> impl Iterator<Item = &Delivery> {
        self.having(&[Turn::Held])
    }

    /// The deliveries that stay in the queue, and are new or changed.
    pub fn unsaved(&self) -> impl Iterator<Item = &Delivery> {
        self.items.iter().filter(|item| !item.is_saved && item.turn != Turn::Held).map(|item| &item.delivery)
    }

    /// The ready deliveries, in lanes that can be sent side by side. An account is always in the same lane.
    pub fn into_lanes(self) -> Vec<Vec<Delivery>> {
        let mut lanes = BTreeMap::<_, Vec<_>>::new();
        for item in self.items.into_iter().filter(|item| item.turn == Turn::Ready) {
            lanes.entry(item.delivery.lane()).or_default().push(item.delivery);
        }
        lanes.into_values().collect()
    }
}
