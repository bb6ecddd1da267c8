//! Derives from a kernel's source what its functions do, and how it calls the callbacks in each slot.
//!
//! [`extract`] reduces a module to [`Facts`], by the written models alone. So facts depend on no other module, and can
//! be cached and shared between shards. Two fixed points then run over the facts of the whole tree: [`effects`] goes
//! from callees to callers, and [`callers`] along the [`graph`] to callees and slots. [`rows`] writes the result as a model.

mod callers;
mod calls;
mod chains;
mod contexts;
mod effects;
mod extract;
mod graph;
mod order;
mod rows;
mod sections;
mod tree;
mod wrappers;

pub use extract::facts::Facts;
pub use extract::{extract, imports};

use crate::model::Model;

/// The text of a learned model. It calls the tree `name`, and writes each file as `shown` gives it. `beyond`
/// is `model` with what was learned before, for the functions that the tree lacks.
pub fn learn(modules: &[Facts], model: &Model, beyond: &Model, name: &str, shown: &dyn Fn(&str) -> String) -> String {
    let tree = tree::Tree::link(modules, model, beyond);
    // Which locks are worth following depends on those that callbacks are called with.
    let effects = effects::solve(&tree, &|_| false);
    let callers = callers::solve(&tree, &effects);
    let wrappers = wrappers::find(&tree);
    let variables = order::variables(&tree);
    let visible = order::visible_classes(&tree, &callers, &wrappers, &variables);
    let effects = effects::solve(&tree, &|lock| visible.contains(&lock.class) || lock.is_of_argument());
    let usage = order::usage(&tree, &effects, &callers, &visible, &variables);
    rows::Writer { tree: &tree, effects: &effects, callers: &callers, wrappers: &wrappers, shown }.text(name, &usage)
}
