//! The locks around a call that the state of its own path does not show.

use super::extract::facts::{Action, Function, Lock, Pointer, Site, State};
use super::extract::value::Value;
use super::tree::Tree;
use rustc_hash::FxHashMap;

pub struct Sections<'t> {
    /// By a call and its line: the locks that any path holds there. Code that takes a lock only if there is one, or
    /// only if its caller has not, means it to be held.
    of_any_path: FxHashMap<(u32, Pointer), Vec<&'t Lock>>,
    /// Facts are made of one module, which does not know the wrappers of others.
    wrapped: Vec<Wrapped>,
}

/// The lines between the call of a wrapper that takes a lock and the last call of one that releases it.
struct Wrapped {
    lock: Lock,
    last_line: Option<u32>,
}

impl<'t> Sections<'t> {
    pub fn of(tree: &Tree, function: &'t Function) -> Sections<'t> {
        let mut sections = Sections { of_any_path: FxHashMap::default(), wrapped: Vec::new() };
        let mut sites: Vec<&Site> = function.sites.iter().collect();
        sites.sort_by_key(|site| site.line);
        for site in sites {
            let Action::Call { callee, args, .. } = &site.action else { continue };
            for lock in &function.states[site.state as usize].held {
                sections.of_any_path.entry((site.line, *callee)).or_default().push(lock);
            }
            let wrapper = tree.body_of(*callee).map(|id| tree.functions[id]);
            for exit in wrapper.into_iter().flat_map(|wrapper| &wrapper.exits) {
                sections.add_wrapper(tree, &exit.change, args, site.line);
            }
        }
        sections
    }

    fn add_wrapper(&mut self, tree: &Tree, change: &State, args: &[Value], line: u32) {
        for class in change.released.iter().map(|lock| tree.in_caller(lock, args).class) {
            if let Some(open) = self.wrapped.iter_mut().rfind(|it| it.lock.class == class) {
                open.last_line = Some(line);
            }
        }
        for lock in change.held.iter().map(|lock| Lock { line, ..tree.in_caller(lock, args) }) {
            if self.wrapped.iter().all(|known| known.lock != lock) {
                self.wrapped.push(Wrapped { lock, last_line: None });
            }
        }
    }

    /// The locks that are meant to be held at a call, though they are not shown to be.
    pub fn around(&self, site: &Site) -> Vec<Lock> {
        let Action::Call { callee, .. } = site.action else { return Vec::new() };
        let covers = |it: &&Wrapped| it.lock.line < site.line && it.last_line.is_some_and(|last| site.line < last);
        let wrapped = self.wrapped.iter().filter(covers).map(|it| &it.lock);
        let of_any_path = self.of_any_path.get(&(site.line, callee)).into_iter().flatten().copied();
        of_any_path.chain(wrapped).cloned().collect()
    }
}
