//! Hashes of names, which unlike ids mean the same in every unit and revision.

use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::Slot;
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::{Env, RecordRole};
use crate::ir::{Expr, FieldRef, FuncId, Function, Global, Program};

pub type Name = u64;

/// Stands for a lock that has no class, such as one behind a parameter.
pub const NAMELESS: Name = 0;

/// The last name of a location, without its record. It is the upper half of the location's [`Name`].
pub type Member = u32;

pub fn member_named(name: &str) -> Member {
    (hash_of(stable(name)) >> Member::BITS) as Member
}

pub fn member_of(location: Name) -> Member {
    (location >> Member::BITS) as Member
}

fn of_member(record: &str, member: &str) -> Name {
    Name::from(member_named(member)) << Member::BITS | Name::from(hash_of(record) as u32)
}

/// Macros number the reserved names that they make, so an edit further up renumbers them.
pub fn stable(name: &str) -> &str {
    if name.starts_with("__") { name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_') } else { name }
}

/// Whether it has a definition of its own in an outline. A header's helpers are part of those that use them.
pub fn is_outlined(function: &Function) -> bool {
    function.body.is_some() && !(function.in_header && function.is_static)
}

pub fn of_function(unit: &Program, id: FuncId) -> Name {
    let function = unit.function(id);
    if function.is_static { hash_of((&unit.files[0], &function.name)) } else { hash_of(&function.name) }
}

/// Absent if the variable holds no function.
pub fn of_table(unit: &Program, table: &Global) -> Option<Name> {
    let first = table.init.iter().find_map(|(_, value)| function_in(value))?;
    Some(hash_of((&unit.files[0], stable(&table.name), &unit.function(first).name)))
}

pub fn function_in(value: &Expr) -> Option<FuncId> {
    if let Expr::Function(function) = walk::without_casts(value) { Some(*function) } else { None }
}

pub fn of_field(program: &Program, field: FieldRef) -> Name {
    of_member(&program.record(field.record).name, &program.field(field).name)
}

pub fn of_slot(program: &Program, slot: Slot) -> Name {
    match slot {
        Slot::Field(field) => of_field(program, field),
        Slot::Global(global) => of_member("", &program.global(global).name),
    }
}

/// The member or variable at an address, or that which points to it.
pub fn of_address(env: &Env, address: &Term) -> Option<Name> {
    match env.whole(address).kind() {
        Kind::Field(link, field) if env.role(field.record) == RecordRole::Container => of_address(env, link),
        Kind::Field(_, field) => Some(of_field(env.program, *field)),
        Kind::Global(global) => Some(of_member("", &env.program.global(*global).name)),
        Kind::Named(name) => {
            let (record, member) = name.split_once('.').unwrap_or(("", name));
            Some(of_member(record, member))
        }
        Kind::Index(base, ..) | Kind::Load(base) | Kind::Old(base, _) => of_address(env, base),
        _ => None,
    }
}
