//! An account of cash and securities.

use sea_orm::entity::prelude::*;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "cash_accounts")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub cash: i64,
        pub body: String,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(has_many = "super::outbox::Entity")]
    Events,
    #[sea_orm(has_many = "super::line::Entity")]
    Lines,
    #[sea_orm(has_many = "super::journal::Entity")]
    SentJournals,
}

impl Related<super::outbox::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Events.def()
    }
}

impl Related<super::line::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Lines.def()
    }
}

impl Related<super::journal::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::SentJournals.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
