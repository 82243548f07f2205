//! A credit account, with the balances kept beside its journal.

use sea_orm::entity::prelude::*;

use crate::enums::AccountStatus;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "accounts")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub token: String,
        pub user_token: String,
        pub status: AccountStatus,
        pub credit_limit: i64,
        pub balance: i64,
        pub hold: i64,
        pub last_sequence: i64,
        pub last_ordinal: i64,
        pub due_at: i64,
        pub created_at: i64,
        pub updated_at: i64,
        pub written_at: i64,
        pub profile: String,
        pub terms: String,
        pub billing: String,
        pub delinquency: String,
        pub last_hash: Vec<u8>,
        pub stamp: i64,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(has_many = "super::entry::Entity")]
    Entries,
    #[sea_orm(has_many = "super::record::Entity")]
    Records,
    #[sea_orm(has_many = "super::statement::Entity")]
    Statements,
    #[sea_orm(has_many = "super::token::Entity")]
    Tokens,
    #[sea_orm(has_many = "super::outbox::Entity")]
    Events,
}

impl Related<super::entry::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Entries.def()
    }
}

impl Related<super::record::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Records.def()
    }
}

impl Related<super::statement::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Statements.def()
    }
}

impl Related<super::token::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Tokens.def()
    }
}

impl Related<super::outbox::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Events.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
