//! A journal entry. Rows are only ever added.

use sea_orm::entity::prelude::*;

use crate::names::{EntryTypeName, GroupName, LedgerName};

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "entries")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub account_id: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub sequence: i64,
        pub token: String,
        pub entry_type: EntryTypeName,
        pub entry_group: GroupName,
        pub amount: i64,
        pub balance_impact: i64,
        pub hold_impact: i64,
        pub running_balance: i64,
        pub card_token: Option<String>,
        pub user_token: String,
        pub related_token: Option<String>,
        pub root_token: Option<String>,
        pub detail_token: String,
        pub requested_at: i64,
        pub impact_at: i64,
        pub created_at: i64,
        pub memo: String,
        pub detail: String,
        pub placement: Option<String>,
        pub created_by: Option<String>,
        pub debit: Option<LedgerName>,
        pub credit: Option<LedgerName>,
        pub moved: Option<i64>,
        pub commit_number: i64,
        pub hash: Vec<u8>,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::AccountId",
        to = "super::account::Column::Id"
    )]
    Account,
    #[sea_orm(has_many = "super::movement::Entity")]
    Movements,
    /// Entries of the scheduler, the command line and the key that the settings give have no such row.
    #[sea_orm(
        belongs_to = "super::api_key::Entity",
        from = "Column::CreatedBy",
        to = "super::api_key::Column::Id"
    )]
    ApiKey,
}

impl Related<super::account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Account.def()
    }
}

impl Related<super::movement::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Movements.def()
    }
}

impl Related<super::api_key::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::ApiKey.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
