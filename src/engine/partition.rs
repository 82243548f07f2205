//! Splits a large group by account, so that one partition is decided while the database writes another.
//!
//! Partitions share no account and no token. So none needs to see what another wrote, and every command gets the answer
//! that it would have got in the order of the queue.

use foldhash::{HashMap, HashMapExt};

use super::Job;
use super::loading::Locations;
use crate::credit::commands::command::{Action, Command};
use crate::limits::{COMMIT_COMMANDS_MAX, PARTITION_ACCOUNTS, PARTITION_COMMANDS, PARTITION_COMMANDS_MAX};
use crate::values::ledger::AccountId;

#[derive(Default)]
pub struct Partition {
    /// The indexes of its jobs in the group. Those of one account are in the order of the queue.
    pub jobs: Vec<usize>,
    pub located: Locations,
}

/// Gives `None` if the group cannot be partitioned and is too large to be decided whole.
pub fn split(jobs: &[Job], located: Locations) -> Option<Vec<Partition>> {
    let partitions = (jobs.len() > COMMIT_COMMANDS_MAX).then(|| by_account(jobs, &located)).flatten();
    let partitions =
        partitions.unwrap_or_else(|| vec![Partition { jobs: (0..jobs.len()).collect(), located }]);
    partitions.iter().all(|partition| partition.jobs.len() <= PARTITION_COMMANDS_MAX).then_some(partitions)
}

fn by_account(jobs: &[Job], located: &Locations) -> Option<Vec<Partition>> {
    let commands = each_on_one_account(jobs)?;
    let mut order: Vec<_> = owners(&commands, located)?.into_iter().zip(0..).collect();
    order.sort_unstable();
    let mut partitions = Vec::<Partition>::new();
    let mut accounts = 0;
    for own in order.chunk_by(|(owner, _), (next_owner, _)| owner == next_owner) {
        if partitions.last().is_none_or(|partition| {
            partition.jobs.len() >= PARTITION_COMMANDS || accounts >= PARTITION_ACCOUNTS
        }) {
            partitions.push(Partition::default());
            accounts = 0;
        }
        accounts += 1;
        let partition = partitions.last_mut()?;
        for (_, job) in own {
            let keys = commands[*job].references().map(|it| (it.kind, it.token.clone()));
            partition.located.extend(keys.filter_map(|key| located.get(&key).map(|place| (key, *place))));
            partition.jobs.push(*job);
        }
    }
    Some(partitions)
}

/// Gives the jobs' commands, unless one of them has no single account. One that opens an account has none yet, and an
/// idempotency key is shared by all accounts.
pub fn each_on_one_account(jobs: &[Job]) -> Option<Vec<&Command>> {
    jobs.iter().map(|job| job.request.credit_command().filter(|it| is_confined(job, it))).collect()
}

fn is_confined(job: &Job, command: &Command) -> bool {
    job.request.idempotency_key.is_none() && !matches!(command.action, Action::Open(_))
}

/// Gives each command's account, if it has one. Gives `None` if the commands of two accounts name the same token.
pub fn owners(commands: &[&Command], located: &Locations) -> Option<Vec<Option<AccountId>>> {
    let mut known = HashMap::with_capacity(located.len() + commands.len());
    known.extend(located.iter().map(|((kind, token), place)| ((*kind, token), Some(place.account))));
    let mut owners = Vec::with_capacity(commands.len());
    for command in commands {
        let mut named = command.references().map(|it| (it.kind, it.token));
        let owner = named.next().and_then(|subject| *known.entry(subject).or_insert(None));
        if named.chain(command.claim()).any(|key| *known.entry(key).or_insert(owner) != owner) {
            return None;
        }
        owners.push(owner);
    }
    Some(owners)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credit::commands::card_event::CardEvent;
    use crate::credit::model::entry_type::EntryType;
    use crate::credit::model::record::Kind;
    use crate::store::Located;
    use crate::values::text::Token;

    const ACCOUNTS: i64 = 600;

    fn token(name: impl ToString) -> Token {
        name.to_string().parse().unwrap()
    }

    /// The card of account 7 is `7`.
    fn event(own: &str, card: Option<i64>, preceding: Option<&str>) -> Job {
        let mut event = CardEvent { card_token: card.map(token), ..CardEvent::new(EntryType::Clearing) };
        event.detail.preceding = preceding.map(token);
        let action = Action::CardEvent(Box::new(event));
        let (job, _) = Job::new(Command { account: None, token: Some(token(own)), action }.into());
        job
    }

    /// Partitions a group of `rounds` events on each account, followed by `more`.
    fn partitioned(rounds: i64, more: impl IntoIterator<Item = Job>) -> Option<Vec<Vec<usize>>> {
        let usual = (0..rounds * ACCOUNTS).map(|at| event(&format!("e{at}"), Some(at % ACCOUNTS), None));
        let place = |id| Located { account: AccountId(id), position: None };
        let mut located: Locations = (0..ACCOUNTS).map(|id| ((Kind::Card, token(id)), place(id))).collect();
        located.insert((Kind::Entry, token("stored")), place(0));
        let partitions = split(&Vec::from_iter(usual.chain(more)), located)?;
        Some(partitions.into_iter().map(|partition| partition.jobs).collect())
    }

    #[test]
    fn an_accounts_commands_stay_together_and_in_order() {
        let later =
            [event("a", None, Some("e599")), event("e599", Some(599), None), event("b", None, Some("a"))];
        let partitions = partitioned(2, later).unwrap();
        assert_eq!(Vec::from_iter(partitions.iter().map(Vec::len)), [512, 512, 179]);
        assert_eq!(partitions[0][..4], [0, 600, 1, 601]);
        assert_eq!(partitions[2][174..], [599, 1199, 1200, 1201, 1202]);
    }

    #[test]
    fn a_group_in_which_two_accounts_meet_is_decided_whole_and_in_order() {
        let meetings = [
            vec![event("e0", Some(599), None)],
            vec![event("stored", Some(599), None)],
            vec![event("a", Some(599), Some("e0"))],
            vec![event("a", Some(599), Some("stored"))],
            vec![event("a", None, Some("b")), event("b", Some(599), None)],
            vec![event("e0", Some(ACCOUNTS), None)],
        ];
        for (case, jobs) in meetings.into_iter().enumerate() {
            let whole = Vec::from_iter(0..600 + jobs.len());
            assert_eq!(partitioned(1, jobs), Some(vec![whole]), "{case}");
        }
    }

    #[test]
    fn a_group_with_too_much_to_decide_at_once_is_given_back() {
        assert!(partitioned(7, []).is_some());
        assert_eq!(partitioned(7, [event("e0", Some(1), None)]), None);
        assert_eq!(
            partitioned(0, (0..=PARTITION_COMMANDS_MAX).map(|at| event(&format!("e{at}"), Some(0), None))),
            None
        );
    }
}
