//! Starts the writers and the tasks beside them, feeds them the bulk jobs, and stops them in order.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::lanes::Share;
use super::supervision::{caught, restarting};
use super::writer::Writer;
use super::{Job, Shared};
use crate::limits::SEQUENCER_WAIT_MAX;
use crate::store;

/// Runs until `stop` changes or its sender is dropped, and then until all that is queued has been committed.
pub async fn run(
    shared: Arc<Shared>,
    lanes: Vec<mpsc::Receiver<Share>>,
    bulk_queue: mpsc::Receiver<Job>,
    mut stop: watch::Receiver<bool>,
) {
    let (close_lanes, closing) = watch::channel(());
    let start_writer = |(lane, queue)| {
        let writer = Writer::new(Arc::clone(&shared), lane);
        let closing = closing.clone();
        store::on_own_thread(async move || writer.run(queue, closing).await)
    };
    let writers = Vec::from_iter(lanes.into_iter().enumerate().map(start_writer));
    let store = shared.store.clone();
    let upkeep = tokio::spawn(async move {
        tokio::join!(
            restarting("the checkpoint task", || store.clone().checkpoint_regularly()),
            restarting("the sequencer", || store.clone().sequence_regularly()),
        )
    });

    deal_bulk_jobs(&shared, bulk_queue, &mut stop).await;
    drop(close_lanes);
    for writer in writers {
        writer.await.ok();
    }
    upkeep.abort();
    // What this leaves undone, the next process does. One that has written nothing, as in a dry run, does not start.
    if shared.status.has_made_progress() {
        timeout(SEQUENCER_WAIT_MAX, shared.store.sequence()).await.ok();
    }
}

async fn deal_bulk_jobs(shared: &Shared, mut queue: mpsc::Receiver<Job>, stop: &mut watch::Receiver<bool>) {
    loop {
        let mut jobs = Vec::new();
        let is_open = !queue.is_closed();
        tokio::select! {
            count = queue.recv_many(&mut jobs, shared.batch_sizer.commit_size()) => match count {
                0 => return,
                _ => {
                    caught("the dealer of bulk jobs", shared.lanes.deal(&shared.store, jobs)).await.ok();
                    shared.batch_sizer.note_commit();
                }
            },
            _ = stop.changed(), if is_open => queue.close(),
        }
    }
}
