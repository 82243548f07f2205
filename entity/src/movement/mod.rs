//! A debit and its credit: a view of `entries` and `other_movements`.

pub mod line_commit;
pub mod rollup;

use sea_orm::entity::prelude::*;

use crate::names::LedgerName;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "movements")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub account_id: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub sequence: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub leg: i64,
        pub debit: LedgerName,
        pub credit: LedgerName,
        pub amount: i64,
        pub journal: String,
        pub commit_number: i64,
        pub booked_at: i64,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    /// A movement belongs to a credit account's entry or to a cash account's line.
    #[sea_orm(
        belongs_to = "super::entry::Entity",
        from = "(Column::AccountId, Column::Sequence)",
        to = "(super::entry::Column::AccountId, super::entry::Column::Sequence)"
    )]
    Entry,
    #[sea_orm(
        belongs_to = "super::line::Entity",
        from = "(Column::AccountId, Column::Sequence)",
        to = "(super::line::Column::AccountId, super::line::Column::Sequence)"
    )]
    Line,
}

impl Related<super::entry::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Entry.def()
    }
}

impl Related<super::line::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Line.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
