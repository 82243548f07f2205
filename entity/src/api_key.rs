//! A generated API key.

use sea_orm::entity::prelude::*;

use crate::enums::KeyRole;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "api_keys")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: String,
        pub role: KeyRole,
        pub secret_hash: String,
        pub created_at: i64,
        pub revoked_at: Option<i64>,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(has_many = "super::write::Entity")]
    Writes,
    #[sea_orm(has_many = "super::entry::Entity")]
    Entries,
}

impl Related<super::write::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Writes.def()
    }
}

impl Related<super::entry::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Entries.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
