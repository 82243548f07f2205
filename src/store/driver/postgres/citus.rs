//! What a connection does differently on the coordinator of a Citus cluster.

use sqlx::postgres::PgConnection;

use super::server::APPLICATION_NAME;
use super::statement::run_unprepared;
use crate::store::Result;
use crate::store::driver::Row;

/// Gives 1 if the database has the extension, and otherwise 0.
pub const HAS_CITUS: &str = "SELECT COUNT(*) FROM pg_extension WHERE extname = 'citus'";

/// A server without Citus accepts these and ignores them.
pub(super) const SETTINGS: [(&str, &str); 2] = [
    // One connection to each worker gives a snapshot one view of it, and a commit one transaction to prepare there.
    ("citus.max_adaptive_executor_pool_size", "1"),
    // Citus would let only one transaction at a time write to several shards. Commits lock their accounts in order
    // instead.
    ("citus.enable_deadlock_prevention", "off"),
];

pub(super) async fn has_distributed_tables(connection: &mut PgConnection) -> Result<bool> {
    const IS_DISTRIBUTED: &str =
        "SELECT COUNT(*) FROM pg_dist_partition WHERE logicalrelid = to_regclass('accounts')";
    let mut is_true = async |sql| -> Result<bool> {
        Ok(run_unprepared(connection, sql).await?.only(Row::take::<i64>)? > 0)
    };
    Ok(is_true(HAS_CITUS).await? && is_true(IS_DISTRIBUTED).await?)
}

/// Commits or rolls back what a lost worker was left with. A role that may not do so waits for Citus to.
pub(super) async fn recover_commits(connection: &mut PgConnection) -> Result<()> {
    const MAY: &str =
        "SELECT COUNT(*) WHERE has_function_privilege('recover_prepared_transactions()', 'EXECUTE')
        AND current_setting('transaction_read_only') = 'off'";
    const RECOVER: &str = "SELECT CAST(recover_prepared_transactions() AS BIGINT)";
    if run_unprepared(connection, MAY).await?.only(Row::take::<i64>)? == 0 {
        return Ok(());
    }
    let transactions = run_unprepared(connection, RECOVER).await?.only(Row::take::<i64>)?;
    if transactions > 0 {
        tracing::warn!(transactions, "finished the commits that workers were left with");
    }
    Ok(())
}

/// The statement that ends the other sessions of Revolve on the database, as far as the role may.
pub fn end_other_sessions() -> String {
    format!(
        "SELECT COUNT(pg_terminate_backend(pid)) FROM (
            SELECT pid FROM pg_stat_activity JOIN pg_roles ON pg_roles.oid = usesysid
            WHERE datname = current_database() AND pid <> pg_backend_pid()
                AND application_name IN ('{APPLICATION_NAME}', current_setting('application_name'))
                AND (pg_has_role(usesysid, 'USAGE') OR pg_has_role('pg_signal_backend', 'USAGE'))
                AND (NOT rolsuper OR current_setting('is_superuser') = 'on')
            OFFSET 0
        ) others"
    )
}
