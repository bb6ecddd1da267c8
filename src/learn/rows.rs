//! Writes what was learned as a model: one line for each function, class of lock and slot.

use super::callers::Callers;
use super::calls::{Calls, Held};
use super::effects::{Deed, Effect, Effects, Fate, Link, always};
use super::extract::facts::{Lock, Reach};
use super::extract::value::{Name, Root, Step, Value};
use super::graph::Node;
use super::order::Usage;
use super::tree::{FunctionId, Place, Tree};
use super::wrappers::Wrappers;
use crate::model::{self, Context, Phase};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

const MAX_TAKES: usize = 8;
/// A longer path shows its first steps and its last.
const MAX_PATH: usize = 4;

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

fn spelling(word: impl serde::Serialize) -> String {
    serde_json::json!(word).to_string()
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
        let (mut functions, mut callers, mut slots) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for (id, function) in tree.functions.iter().enumerate() {
            // Built-in code calls into other folders without an export.
            let is_public = function.reach == Reach::Exported || tree.is_imported(function.name);
            if is_public && tree.goes_by_body(id) && tree.find(function.name) == Some(id) {
                functions.insert(tree.text(function.name).to_owned(), self.function(id));
                callers.insert(format!("{}()", tree.text(function.name)), self.callers_of(id).unwrap_or_default());
            }
        }
        let is_known_better = |place: &Node| matches!(place, Node::Slot(slot) if tree.is_called_beyond(*slot));
        for (place, calls) in self.callers.of.iter().filter(|(place, _)| !is_known_better(place)) {
            slots.extend(self.key_of(*place).map(|key| (key, self.entry(*place, &calls.without_incidental_locks()))));
        }
        let locks = usage.iter().map(|(class, usage)| (format!("&{}", tree.text(*class)), self.usage(usage))).collect();
        let mut text = format!("version = 1\nenvironment = \"kernel\"\nlearned_from = {}\n", quoted(name));
        for (table, rows) in [("functions", functions), ("callers", callers), ("locks", locks), ("slots", slots)] {
            let _ = writeln!(text, "\n[{table}]");
            // An empty row says that the shipped one does not hold in this tree.
            let keeps_empty = table == "functions" || (table != "locks" && tree.is_whole);
            for (key, row) in rows.into_iter().filter(|(_, row)| keeps_empty || !row.0.is_empty()) {
                let _ = writeln!(text, "{} = {}", quoted(&key), row.text());
            }
        }
        text
    }

    /// `None` for a place that a model cannot name.
    fn key_of(&self, place: Node) -> Option<String> {
        match place {
            Node::Slot(slot) => {
                let key = self.tree.text(slot);
                key.split_once(':').filter(|(_, field)| !field.starts_with('.')).map(|_| key.to_owned())
            }
            Node::Chain(class) => Some(format!("chain:{}", self.tree.text(class))),
            _ => None,
        }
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
        by_sureness.sort_by_key(|effect| !effect.is_sure());
        // Only the exits of exported functions are known, so any other may keep a lock that it takes.
        let most_takes = if self.tree.functions[id].reach == Reach::Exported { MAX_TAKES } else { 0 };
        for effect in by_sureness {
            let conditional = !effect.is_sure();
            match &effect.deed {
                Deed::Takes { lock, masking } if !changed.contains(&lock.class) && takes.len() < most_takes => {
                    let Some(mut taken) = self.taken(lock, effect) else { continue };
                    changed.push(lock.class);
                    masking.iter().for_each(|context| taken.set("masking", spelling(*context)));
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
        row.set_if("activates", always(effects, &Deed::Activates));
        row.set_if("deactivates", always(effects, &Deed::Deactivates));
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
        let always = sleeps().find(|effect| effect.is_sure());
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
            let fates: Vec<&Fate> = self.effects[id].iter().filter_map(|effect| effect.deed.fate_of(param)).collect();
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
        for effect in &self.effects[id] {
            if let Deed::Subscribes(subscription) = &effect.deed
                && let Some(object) = self.spelled(&subscription.object)
                && let Some(entry) = self.key_of(Node::Chain(subscription.chain))
            {
                let mut registration = Row::default();
                registration.set("function", quoted(&format!("{object}->{}", subscription.field)));
                registration.set("entry", quoted(&entry));
                registration.set("object", quoted(&object));
                registers.push(registration.text());
            }
        }
        row.list("calls", calls);
        row.list("registers", registers);
    }

    /// Only where they keep it from running at any time. The callers' own modules show the faults against their locks.
    fn callers_of(&self, id: FunctionId) -> Option<Row> {
        let mut calls = self.callers.of.get(&Node::Function(id))?.without_incidental_locks();
        calls.held.iter_mut().for_each(|held| held.conditional |= self.tree.kind(&held.lock).excludes);
        let is_confined = !calls.held.is_empty() || calls.phase != Phase::Running;
        (is_confined || calls.contexts.single() > Some(Context::Atomic)).then(|| self.entry(Node::Function(id), &calls))
    }

    fn entry(&self, node: Node, calls: &Calls) -> Row {
        let mut row = Row::default();
        let Some(example) = calls.example else { return row };
        let sleeps = matches!(node, Node::Slot(slot) if self.callers.sleeping_slots.contains(&slot));
        // Only a callback that sleeps bears out that the unlikely contexts do not occur.
        let mut possible =
            if self.callers.with_sleeper.contains(&node) { calls.contexts.likely() } else { calls.contexts.possible() };
        // Callers that are not known must allow what several callbacks do.
        if sleeps && possible.first() == Some(&Context::Unknown) {
            possible[0] = Context::Process;
            possible.dedup();
        }
        // Where both are seen, a flag of the object most often chooses the callers.
        let is_contradicted = sleeps && possible.first() >= Some(&Context::Atomic);
        let context = match possible[..] {
            _ if is_contradicted => Context::Unknown,
            [only] => only,
            [least, ..] if least >= Context::Atomic => Context::Atomic,
            _ => Context::Unknown,
        };
        if context != Context::Unknown {
            row.set("context", spelling(context));
        }
        if possible != [context] {
            row.list("contexts", possible.iter().map(spelling));
        }
        let mut held: Vec<&Held> = calls.held.iter().collect();
        held.retain(|it| self.tree.kind(&it.lock).excludes || !it.conditional);
        held.retain(|it| !(is_contradicted && self.tree.kind(&it.lock).atomic));
        held.sort_by_key(|it| it.lock.address.is_unknown());
        let mut shown = FxHashSet::default();
        held.retain(|it| shown.insert(it.lock.class) || !it.lock.address.is_unknown());
        row.list("holds", held.iter().filter_map(|it| self.held(it)));
        row.set_if("serial", held.iter().any(|it| self.tree.kind(&it.lock).excludes && !it.lock.shared));
        if calls.phase != Phase::Running && !matches!(node, Node::Chain(_)) {
            row.set("phase", spelling(calls.phase));
        }
        if !row.0.is_empty() {
            row.list("path", [self.place(example.place.0)]);
        }
        row
    }

    fn held(&self, held: &Held) -> Option<String> {
        let mut row = self.lock(&Lock { nests: held.lock.nests && !held.conditional, ..held.lock.clone() })?;
        row.set_if("conditional", held.conditional);
        row.list("path", held.taken.map(|place| self.place(place)));
        Some(row.text())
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
                row.set(key, format!("{{ context = {}, path = [{}] }}", spelling(context), self.place(place)));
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
