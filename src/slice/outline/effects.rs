//! Restates a function's summary as a definition of an outline.

use super::code::{Code, Mention};
use super::names::{self, NAMELESS, Name};
use super::{Action, Definition, Effect, Hook};
use crate::analysis::context::callgraph::Slot;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::{Env, RecordRole};
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{FuncId, GlobalId};
use crate::model::{EntryModel, Phase};
use std::collections::{BTreeMap, BTreeSet};

pub struct Outliner<'a> {
    pub env: &'a Env<'a>,
    pub summaries: &'a [Summary],
    /// By function.
    pub code: &'a [Code],
}

type Lockset = BTreeSet<Name>;

/// A definition in the making.
#[derive(Default)]
struct Draft {
    /// The lines of each effect.
    effects: BTreeMap<(Action, Name, Lockset), BTreeSet<u32>>,
    hooks: BTreeSet<Hook>,
    /// The headers' functions whose events have been added, each with the locks around it.
    entered: BTreeSet<(FuncId, Lockset)>,
}

impl Outliner<'_> {
    pub fn function(&self, function: FuncId) -> Definition {
        let (env, summary) = (self.env, &self.summaries[function.index()]);
        let mut draft = Draft::default();
        self.add_events(&mut draft, function, &Lockset::new());
        let parts = self.with_helpers(&self.code[function.index()]);
        let changes = || summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0);
        let locks = |are_released: bool| {
            let changes = changes().filter(|tracked| tracked.is_release() == are_released);
            Vec::from_iter(changes.map(|tracked| self.lock(&tracked.subject)).collect::<Lockset>())
        };
        let is_named = |value: &Term| value.as_int().is_none() && value.is_portable();
        let returns_pointer = env.signature(function).0.is_some_and(|ty| env.is_pointer(ty));
        Definition {
            name: names::of_function(env.program, function),
            size: self.code[function.index()].size + summary.events.len() as u32,
            keeps: locks(false),
            releases: locks(true),
            gives_object: returns_pointer
                && summary.outcomes.iter().any(|outcome| outcome.fresh || outcome.value.as_ref().is_some_and(is_named)),
            is_lifecycle: Entry::new(env, function, Source::External).phase != Phase::Running,
            ..self.finish(draft, &parts)
        }
    }

    /// Absent if the variable holds no function.
    pub fn table(&self, table: GlobalId) -> Option<Definition> {
        let name = names::of_table(self.env.program, self.env.program.global(table))?;
        let code = Code::of_table(self.env.program, table);
        Some(Definition { name, ..self.finish(Draft::default(), &self.with_helpers(&code)) })
    }

    fn is_helper(&self, function: FuncId) -> bool {
        self.env.body(function).is_some() && !names::is_outlined(self.env.program.function(function))
    }

    /// The code, and that of the headers' functions which it leads to.
    fn with_helpers<'c>(&'c self, code: &'c Code) -> Vec<&'c Code> {
        let (mut parts, mut seen, mut next) = (vec![code], BTreeSet::new(), 0);
        while let Some(&code) = parts.get(next) {
            next += 1;
            let used = code.callees.iter().copied().chain(code.mentions.iter().map(|mention| mention.function));
            let helpers = used.filter(|function| self.is_helper(*function) && seen.insert(*function));
            parts.extend(helpers.map(|helper| &self.code[helper.index()]));
        }
        parts
    }

    /// Adds the calls and hooks that left no event.
    fn finish(&self, mut draft: Draft, parts: &[&Code]) -> Definition {
        let program = self.env.program;
        let known: BTreeSet<(Action, Name)> = draft.effects.keys().map(|(action, name, _)| (*action, *name)).collect();
        let hooked: BTreeSet<Name> = draft.hooks.iter().map(|hook| hook.function).collect();
        for code in parts {
            let direct = code.callees.iter().filter(|callee| self.may_be_in_module(**callee));
            let direct = direct.map(|callee| (Action::Call, names::of_function(program, *callee)));
            let slots = code.called_slots.iter().map(|slot| (Action::CallThroughSlot, names::of_slot(program, *slot)));
            for (action, name) in direct.chain(slots).filter(|call| !known.contains(call)) {
                draft.effects.entry((action, name, Lockset::new())).or_default();
            }
            for &Mention { function, slot, receiver } in &code.mentions {
                let receiver = receiver.filter(|receiver| self.may_be_in_module(*receiver));
                let receiver = receiver.map(|receiver| names::of_function(program, receiver));
                let hook = Hook { receiver, ..self.hook_in_slot(function, slot, None) };
                if self.may_be_in_module(function) && !hooked.contains(&hook.function) {
                    draft.hooks.insert(hook);
                }
            }
        }
        let locksets = Vec::from_iter(draft.effects.keys().map(|(.., held)| held).collect::<BTreeSet<_>>());
        let effects = draft.effects.iter().map(|((action, subject, held), lines)| Effect {
            action: *action,
            subject: *subject,
            lockset: locksets.partition_point(|other| *other < held) as u32,
            lines: lines.len() as u32,
        });
        Definition {
            digest: hash_of(parts.iter().map(|code| code.digest).collect::<Vec<_>>()),
            effects: effects.collect(),
            locksets: locksets.iter().map(|held| held.iter().copied().collect()).collect(),
            hooks: draft.hooks.into_iter().collect(),
            ..Definition::default()
        }
    }

    fn may_be_in_module(&self, function: FuncId) -> bool {
        let declared = self.env.program.function(function);
        self.env.model_of(function).is_none()
            && !(declared.in_header && declared.is_static)
            && !declared.name.starts_with("__builtin")
    }

    fn add_events(&self, draft: &mut Draft, function: FuncId, around: &Lockset) {
        let (env, summary) = (self.env, &self.summaries[function.index()]);
        for event in &summary.events {
            let mut held = around.clone();
            summary.snapshots[event.snapshot as usize].changes.0.iter().for_each(|it| self.add_lock(&mut held, it));
            let mut effects: Vec<(Action, Option<Name>)> = Vec::new();
            match &event.kind {
                EventKind::Access(access) => {
                    let action = if access.write { Action::Write } else { Action::Read };
                    effects.push((action, names::of_address(env, &access.address)));
                }
                EventKind::Acquire { lock, .. } => effects.push((Action::Acquire, Some(self.lock(lock)))),
                EventKind::Sleep { .. } => effects.push((Action::Sleep, Some(NAMELESS))),
                EventKind::Wait { entry, object, .. } => {
                    let object = object.as_ref().and_then(|object| names::of_address(env, object));
                    effects.push((Action::Acquire, object.or(Some(hash_of(&**entry)))));
                }
                EventKind::Call { callee, args, .. } => match callee.kind() {
                    Kind::Function(helper) if self.is_helper(*helper) => {
                        if draft.entered.insert((*helper, held.clone())) {
                            self.add_events(draft, *helper, &held);
                        }
                    }
                    Kind::Function(callee) if self.may_be_in_module(*callee) => {
                        effects.push((Action::Call, Some(names::of_function(env.program, *callee))));
                        let lent = args.iter().filter(|arg| self.is_one_location(arg));
                        effects.extend(lent.map(|arg| (Action::Write, names::of_address(env, arg))));
                    }
                    _ => {
                        let slot = callee.source().and_then(Slot::of_address);
                        effects.push((Action::CallThroughSlot, slot.map(|slot| names::of_slot(env.program, slot))));
                    }
                },
                other => draft.hooks.extend(self.hook_of(other)),
            }
            for (action, subject) in effects {
                let Some(subject) = subject else { continue };
                draft.effects.entry((action, subject, held.clone())).or_default().insert(event.loc.line);
            }
        }
    }

    /// Whether a callee that is given the address cannot name what it touches there.
    fn is_one_location(&self, address: &Term) -> bool {
        let Kind::Field(_, field) = address.kind() else { return false };
        let record = self.env.record_of(self.env.program.field(*field).ty);
        record.is_none_or(|record| self.env.role(record) == RecordRole::Container)
    }

    fn lock(&self, lock: &Term) -> Name {
        names::of_address(self.env, lock).unwrap_or(NAMELESS)
    }

    /// How it is held counts as one more lock, so that a change of that is a change of the set.
    fn add_lock(&self, held: &mut Lockset, tracked: &Tracked) {
        let lock = self.lock(&tracked.subject);
        match tracked.hold() {
            Some(hold) if hold.shared => held.extend([lock, hash_of((lock, "shared"))]),
            Some(_) => _ = held.insert(lock),
            None => _ = held.insert(hash_of((lock, "released"))),
        }
    }

    fn hook_of(&self, event: &EventKind) -> Option<Hook> {
        let function_of = |term: &Term| if let Kind::Function(function) = term.kind() { Some(*function) } else { None };
        match event {
            EventKind::Store { address, value } => {
                Some(self.hook_in_slot(function_of(value)?, Slot::of_address(address), address.parent()))
            }
            EventKind::Register { function, entry, object, .. } => {
                Some(self.hook(function_of(function)?, self.env.model.entry_named(entry), object.as_ref()))
            }
            _ => None,
        }
    }

    fn hook_in_slot(&self, function: FuncId, slot: Option<Slot>, object: Option<&Term>) -> Hook {
        let model = match slot {
            Some(Slot::Field(field)) => self.env.model.written_entry(&self.env.slot_name(field)),
            _ => None,
        };
        Hook { slot: slot.map(|slot| names::of_slot(self.env.program, slot)), ..self.hook(function, model, object) }
    }

    fn hook(&self, function: FuncId, model: Option<&EntryModel>, object: Option<&Term>) -> Hook {
        let hook = Hook { function: names::of_function(self.env.program, function), ..Hook::default() };
        let Some(model) = model else { return hook };
        let locks = model.holds.iter().filter_map(|lock| lock.class_name()).map(|name| self.lock(&Term::named(&name)));
        let waited_as = object.and_then(|object| names::of_address(self.env, object)).into_iter();
        Hook {
            is_modelled: true,
            is_lifecycle: model.phase != Phase::Running,
            context: hash_of(model.context),
            held: locks.chain(waited_as).chain([hash_of(model.name.as_str())]).collect(),
            ..hook
        }
    }
}
