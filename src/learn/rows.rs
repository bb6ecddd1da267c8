//! Writes what was learned as a model: one line for each exported function, class of lock and slot.

use super::callers::{CONTEXTS, Callers, Calls, Node};
use super::effects::{Deed, Effect, Effects, Fate, Link};
use super::extract::facts::{Action, Lock, Reach};
use super::extract::value::{Name, Root, Step, Value};
use super::order::Usage;
use super::tree::{FunctionId, Place, Tree};
use super::wrappers::Wrappers;
use crate::model::{self, Context};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

const MAX_TAKES: usize = 8;
/// A longer path shows its first steps and its last.
const MAX_PATH: usize = 4;

/// The classes that a module can hold: it is called with them, or has a way to take them.
pub fn visible_classes(tree: &Tree, callers: &Callers, wrappers: &Wrappers) -> FxHashSet<Name> {
    let of_slots = callers.of.iter().filter(|(node, _)| matches!(node, Node::Slot(_)));
    let mut classes: FxHashSet<Name> = of_slots.flat_map(|(_, calls)| &calls.held).map(|it| it.lock.class).collect();
    classes.extend(wrappers.values().flat_map(|wrapper| wrapper.acquires).map(|lock| lock.class));
    for function in tree.functions.iter().filter(|function| function.reach == Reach::Header) {
        classes.extend(function.exits.iter().flat_map(|exit| &exit.change.held).map(|lock| lock.class));
    }
    for lock in tree.model.lock_uses() {
        classes.extend(lock.class_name().map(|class| Name::of(&class)));
    }
    // A variable that is not static may be declared for all.
    for site in tree.functions.iter().flat_map(|function| &function.sites) {
        if let Action::Take(lock) = &site.action
            && !tree.text(lock.class).contains('.')
        {
            classes.insert(lock.class);
        }
    }
    classes.remove(&Name::of(""));
    classes
}

/// The keys and values of an inline table.
#[derive(Default)]
struct Row(Vec<String>);

impl Row {
    fn set(&mut self, key: &str, value: impl std::fmt::Display) {
        self.0.push(format!("{key} = {value}"));
    }

    fn set_if(&mut self, key: &str, is_set: bool) {
        if is_set {
            self.set(key, true);
        }
    }

    fn list(&mut self, key: &str, items: impl IntoIterator<Item = String>) {
        let items: Vec<String> = items.into_iter().collect();
        if !items.is_empty() {
            self.set(key, format!("[{}]", items.join(", ")));
        }
    }

    fn text(self) -> String {
        if self.0.is_empty() { "{}".to_owned() } else { format!("{{ {} }}", self.0.join(", ")) }
    }
}

fn quoted(text: &str) -> String {
    // JSON's strings are TOML's, and stay on one line.
    serde_json::Value::from(text).to_string()
}

fn context_name(context: Context) -> String {
    serde_json::json!(context).to_string()
}

pub struct Writer<'w> {
    pub tree: &'w Tree<'w>,
    pub effects: &'w Effects,
    pub callers: &'w Callers,
    pub wrappers: &'w Wrappers<'w>,
    pub shown: &'w dyn Fn(&str) -> String,
}

impl Writer<'_> {
    pub fn text(&self, name: &str, usage: &BTreeMap<Name, Usage>) -> String {
        let tree = self.tree;
        let mut functions = BTreeMap::new();
        for (id, function) in tree.functions.iter().enumerate() {
            if function.reach == Reach::Exported && tree.goes_by_body(id) && tree.find(function.name) == Some(id) {
                functions.insert(tree.text(function.name).to_owned(), self.function(id));
            }
        }
        let mut slots = BTreeMap::new();
        for (node, calls) in &self.callers.of {
            if let Node::Slot(slot) = *node
                && tree.text(slot).split_once(':').is_some_and(|(_, field)| !field.starts_with('.'))
            {
                slots.extend(self.slot(slot, calls).map(|row| (tree.text(slot).to_owned(), row)));
            }
        }
        let locks = usage.iter().map(|(class, usage)| (format!("&{}", tree.text(*class)), self.usage(usage)));
        let locks = locks.filter(|(_, row)| !row.0.is_empty()).collect();
        let mut text = format!("version = 1\nenvironment = \"kernel\"\nlearned_from = {}\n", quoted(name));
        for (table, rows) in [("functions", functions), ("locks", locks), ("slots", slots)] {
            let _ = writeln!(text, "\n[{table}]");
            rows.into_iter().for_each(|(key, row)| _ = writeln!(text, "{} = {}", quoted(&key), row.text()));
        }
        text
    }

    fn function(&self, id: FunctionId) -> Row {
        let mut row = Row::default();
        let effects = &self.effects[id];
        let mut changed: Vec<Name> = Vec::new();
        if let Some(wrapper) = self.wrappers.get(&id) {
            row.list("acquires", wrapper.acquires.iter().filter_map(|lock| self.lock(lock)).map(Row::text));
            row.list("releases", wrapper.releases.iter().filter_map(|lock| self.lock(lock)).map(Row::text));
            changed.extend(wrapper.acquires.iter().chain(wrapper.releases).map(|lock| lock.class));
            if let Some(when) = wrapper.when {
                row.set("when", quoted(when));
                let waits = |it: &Effect| matches!(&it.deed, Deed::Takes { lock, .. } if changed.contains(&lock.class));
                row.set_if("tries", !effects.iter().any(waits));
            }
        } else {
            // Its callers will not see it release the lock, and would seem to hold it when they call it again.
            let exits = self.tree.functions[id].exits.iter();
            changed.extend(exits.flat_map(|it| it.change.held.iter().chain(&it.change.released)).map(|it| it.class));
        }
        self.add_sleep(&mut row, effects);
        let (mut takes, mut needs, mut waits) = (Vec::new(), Vec::new(), Vec::new());
        let is_taken = |needed: &Lock| {
            effects.iter().any(|it| matches!(&it.deed, Deed::Takes { lock, .. } if lock.class == needed.class))
        };
        let mut by_sureness: Vec<&Effect> = effects.iter().collect();
        by_sureness.sort_by_key(|effect| effect.conditional || !effect.guard.is_empty());
        for effect in by_sureness {
            let conditional = effect.conditional || !effect.guard.is_empty();
            match &effect.deed {
                Deed::Takes { lock, masking } if !changed.contains(&lock.class) && takes.len() < MAX_TAKES => {
                    let Some(mut taken) = self.taken(lock, effect) else { continue };
                    changed.push(lock.class);
                    masking.iter().for_each(|context| taken.set("masking", context_name(*context)));
                    taken.set_if("conditional", conditional);
                    taken.list("path", self.path(&effect.path));
                    takes.push(taken.text());
                }
                // A wrapper whose lock is not understood leaves the assertions below it unexplained.
                Deed::Needs(lock) if !conditional && !is_taken(lock) => needs.extend(self.lock(lock).map(Row::text)),
                Deed::Waits { entry, object } if !conditional => {
                    let mut wait = Row::default();
                    wait.set("entry", quoted(self.tree.text(*entry)));
                    // A wait for the core's own handler, or for all of a kind, says nothing of the caller's.
                    let Some(object) = object.as_ref().and_then(|object| self.spelled(object)) else { continue };
                    wait.set("object", quoted(&object));
                    waits.push(wait.text());
                }
                _ => {}
            }
        }
        row.list("takes", takes);
        row.list("needs", needs);
        row.list("waits", waits);
        self.add_callbacks(&mut row, id);
        row
    }

    /// A lock of the core's own objects is shown only where it is taken near, since far away it is hardly the caller's.
    fn taken(&self, lock: &Lock, effect: &Effect) -> Option<Row> {
        let file = |link: &Link| self.tree.functions[link.place.function];
        let links = std::iter::successors(Some(&*effect.path), |link| link.inner.as_deref());
        let mut folders = links
            .map(file)
            .filter(|it| it.reach != Reach::Header)
            .map(|it| Path::new(self.tree.text(it.file)).parent());
        let first = folders.next();
        let is_near = folders.all(|folder| Some(folder) == first);
        if lock.address.is_unknown() && !is_near { None } else { self.lock(lock) }
    }

    fn add_sleep(&self, row: &mut Row, effects: &[Effect]) {
        let sleeps = || effects.iter().filter(|effect| effect.deed == Deed::Sleeps);
        let flag = |effect: &Effect| match &effect.guard[..] {
            [test]
                if !test.passes(0) && test.passes(test.mask) && test.passes(test.mask & test.mask.wrapping_neg()) =>
            {
                Some((test.param, test.mask))
            }
            _ => None,
        };
        let always = sleeps().find(|effect| !effect.conditional && effect.guard.is_empty());
        let by_flag = sleeps().find(|effect| flag(effect).is_some());
        let sometimes = sleeps().find(|effect| effect.guard.iter().all(|test| test.mask == -1));
        let Some(effect) = always.or(by_flag).or(sometimes) else { return };
        match flag(effect) {
            Some((argument, mask)) => row.set("sleeps_if", format!("{{ argument = {argument}, mask = {mask} }}")),
            None => row.set("sleeps", true),
        }
        row.set_if("sleep_is_conditional", effect.conditional || (flag(effect).is_none() && !effect.guard.is_empty()));
        row.list("path", self.path(&effect.path));
    }

    fn add_callbacks(&self, row: &mut Row, id: FunctionId) {
        let (mut calls, mut registers) = (Vec::new(), Vec::new());
        for &param in &self.tree.functions[id].callbacks {
            let fates = self.effects[id].iter().filter_map(|effect| match &effect.deed {
                Deed::Uses { param: used, fate } if *used == param => Some(fate),
                _ => None,
            });
            let fates: Vec<&Fate> = fates.collect();
            let is_followed = |fate: &&Fate| match fate {
                Fate::Stored(slot) => self.tree.text(*slot).contains(':'),
                other => **other != Fate::Lost,
            };
            if !fates.iter().all(is_followed) {
                continue;
            }
            let function = quoted(&format!("arg{param}"));
            for fate in &fates {
                if let Fate::Stored(entry) | Fate::Registered(entry) = fate {
                    registers.push(format!("{{ function = {function}, entry = {} }}", quoted(self.tree.text(*entry))));
                }
            }
            let called = || {
                fates
                    .iter()
                    .filter_map(|it| if let Fate::Called { args, held } = it { Some((args, held)) } else { None })
            };
            // One that is kept is most often called only to undo a failure.
            let Some((args, held)) = called().next().filter(|_| called().count() == fates.len()) else { continue };
            let mut call = Row::default();
            call.set("function", &function);
            let argument = |(index, arg): (usize, &Value)| {
                let is_common = called().all(|(args, _)| args.get(index) == Some(arg));
                quoted(&self.spelled(arg).filter(|_| is_common).unwrap_or_else(|| "_".to_owned()))
            };
            call.list("args", args.iter().enumerate().map(argument));
            let always = held.iter().filter(|lock| called().all(|(_, held)| held.contains(lock)));
            call.list("holds", always.filter_map(|lock| self.lock(lock)).map(Row::text));
            calls.push(call.text());
        }
        row.list("calls", calls);
        row.list("registers", registers);
    }

    fn slot(&self, slot: Name, calls: &Calls) -> Option<Row> {
        let example = calls.example?;
        let possible: Vec<Context> = CONTEXTS.into_iter().filter(|context| calls.contexts[*context as usize]).collect();
        let context = match possible[..] {
            [only] => only,
            [least, ..] if least >= Context::Atomic => Context::Atomic,
            _ => Context::Unknown,
        };
        // Where both are seen, a flag of the object most often chooses the callers.
        let is_contradicted = context >= Context::Atomic && self.callers.sleeping_slots.contains(&slot);
        let context = if is_contradicted { Context::Unknown } else { context };
        let mut row = Row::default();
        if context != Context::Unknown {
            row.set("context", context_name(context));
        }
        if context == Context::Unknown || (context == Context::Atomic && possible.len() > 1) {
            row.list("contexts", possible.iter().filter(|it| **it != Context::Unknown).map(|it| context_name(*it)));
        }
        let mut shown = FxHashSet::default();
        let mut held: Vec<_> =
            calls.held.iter().filter(|it| !(is_contradicted && self.tree.kind(&it.lock).atomic)).collect();
        held.sort_by_key(|it| it.lock.address.is_unknown());
        let holds = held.into_iter().filter(|it| shown.insert(it.lock.class) || !it.lock.address.is_unknown());
        row.list(
            "holds",
            holds.filter_map(|held| {
                let mut lock = self.lock(&held.lock)?;
                lock.list("path", [self.place(held.taken)]);
                Some(lock.text())
            }),
        );
        if row.0.is_empty() {
            return None;
        }
        row.list("path", [self.place(example)]);
        Some(row)
    }

    fn usage(&self, usage: &Usage) -> Row {
        let mut row = Row::default();
        let later = usage.precedes.iter().map(|(class, path)| {
            let mut later = Row::default();
            later.set("class", quoted(self.tree.text(*class)));
            later.list("path", path.iter().map(|place| self.place(*place)));
            later.text()
        });
        row.list("precedes", later);
        for (key, found) in [("taken_in", usage.taken_in), ("open_to", usage.open_to)] {
            if let Some((context, place)) = found {
                row.set(key, format!("{{ context = {}, path = [{}] }}", context_name(context), self.place(place)));
            }
        }
        row
    }

    fn lock(&self, lock: &Lock) -> Option<Row> {
        let (kind, class) = (self.tree.text(self.tree.kind_name(lock)), self.tree.text(lock.class));
        let is_class = model::Path::parse(class).is_some();
        let mut row = Row::default();
        row.set("kind", quoted(kind));
        match self.spelled(&lock.address).filter(|_| lock.is_of_argument()) {
            Some(path) => {
                row.set("lock", quoted(&path));
                if is_class {
                    row.set("class", quoted(class));
                }
            }
            None if class == kind => {}
            None if is_class => row.set("lock", quoted(&format!("&{class}"))),
            None => return None,
        }
        row.set_if("shared", lock.shared);
        row.set_if("nests", lock.nests);
        Some(row)
    }

    /// A value that comes of an argument, as a model writes it.
    fn spelled(&self, value: &Value) -> Option<String> {
        let Root::Param(index) = value.root else { return None };
        let (mut text, mut is_place) = (format!("arg{index}"), false);
        for step in &value.steps {
            match step {
                Step::Field(field) => {
                    text += if is_place { "." } else { "->" };
                    text += self.tree.text(*field).split_once('.').map(|it| it.1).filter(|name| !name.is_empty())?;
                    is_place = true;
                }
                Step::Load if is_place => is_place = false,
                _ => return None,
            }
        }
        Some(if is_place { format!("&{text}") } else { text })
    }

    fn path(&self, first: &Link) -> Vec<String> {
        let links = std::iter::successors(Some(first), |link| link.inner.as_deref());
        let mut places: Vec<Place> = links.map(|link| link.place).collect();
        while places.len() > 1
            && places.last().is_some_and(|it| self.tree.functions[it.function].reach == Reach::Header)
        {
            places.pop();
        }
        if places.len() > MAX_PATH {
            places.drain(MAX_PATH - 1..places.len() - 1);
        }
        places.into_iter().map(|place| self.place(place)).collect()
    }

    fn place(&self, place: Place) -> String {
        let function = self.tree.functions[place.function];
        let file = (self.shown)(self.tree.text(function.file));
        quoted(&format!("{file}:{} {}", place.line, self.tree.text(function.name)))
    }
}
