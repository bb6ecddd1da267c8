//! The signs of what a racing value is used for.

use super::evidence::{Evidence, Mention};
use super::signs::{Sign, Signs};
use crate::analysis::env::Env;
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::Uses;
use crate::ir::Type;

const DECIDING: Uses =
    Uses::TESTED.union(Uses::FOLLOWED).union(Uses::BOUNDS).union(Uses::INDEXES).union(Uses::FREED).union(Uses::PASSED);

pub fn of_location(evidence: &Evidence) -> Signs {
    let stores = evidence.uses & Uses::STORES;
    let mut signs = Signs::NONE;
    signs.insert_if(!stores.is_empty() && (Uses::CLEARED | Uses::SET).contains(stores), Sign::Flag);
    signs.insert_if(stores.contains(Uses::UPDATED), Sign::Accumulates);
    signs.insert_if(evidence.uses.contains(Uses::CLEARED | Uses::FOLLOWED), Sign::PointerCleared);
    signs
}

pub fn of_access(env: &Env, evidence: &Evidence, access: &Access) -> Signs {
    if access.structural {
        let mut signs = Signs::from(Sign::Structure);
        signs.insert_if(access.uses.contains(Uses::FOLLOWED), Sign::Walks);
        return signs;
    }
    let nearby = evidence.mentions_in(access.function);
    let is_on_line = |other: &Mention| other.loc.line == access.loc.line && other.write != access.kind.write;
    if nearby.iter().any(is_on_line) {
        return Sign::Updates.into();
    }
    let mut signs = Signs::NONE;
    let is_open = |other: &&Mention| !other.is_guarded;
    let sets_after = |test: &Mention| nearby.iter().filter(is_open).any(|it| it.write && it.loc > test.loc);
    signs.insert_if(nearby.iter().filter(is_open).any(|it| it.is_tested && sets_after(it)), Sign::TestsThenSets);
    if access.kind.write {
        signs.insert_if(access.uses & Uses::STORES == Uses::CLEARED, Sign::Clears);
        return signs;
    }
    signs | of_read(env, evidence, access, nearby)
}

fn of_read(env: &Env, evidence: &Evidence, access: &Access, nearby: &[Mention]) -> Signs {
    let pointee = access.kind.field.and_then(|field| env.pointee(env.program.field(field).ty));
    let is_text = pointee.is_some_and(|ty| matches!(env.program.ty(ty), Type::Int { bytes: 1, .. }));
    let uses = access.uses - Uses::STORES;
    let is_followed = uses.intersects(Uses::FOLLOWED | Uses::FREED)
        || (pointee.is_some() && uses.contains(Uses::PASSED))
        || (is_text && uses.contains(Uses::LOGGED));
    let is_freed = evidence.guard.as_ref().is_some_and(|guard| guard.uses.intersects(Uses::FREED | Uses::CLEARED));
    let is_tested = uses.contains(Uses::TESTED);
    let mut signs = Signs::NONE;
    signs.insert_if(is_followed && is_freed, Sign::FollowsFreedPointer);
    signs.insert_if(uses.contains(Uses::BOUNDS), Sign::Bounds);
    signs.insert_if(uses.contains(Uses::INDEXES), Sign::Indexes);
    signs.insert_if(is_tested && (is_followed || uses.contains(Uses::INDEXES)), Sign::TestsThenUses);
    if !is_followed && !uses.intersects(DECIDING) {
        signs |= if uses.contains(Uses::LOGGED) { Sign::OnlyLogged } else { Sign::OnlyCopied };
    }
    let mut inside = nearby.iter().filter(|other| other.loc > access.loc && other.is_guarded).peekable();
    if is_tested && inside.peek().is_some() {
        signs |= if inside.any(|other| other.is_tested) { Sign::TestedAgain } else { Sign::CheckThenAct };
    }
    signs
}
