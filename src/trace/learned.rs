//! Tells which places of the kernel's source a step rests on.

use super::Tracer;
use crate::analysis::context::At;
use crate::analysis::context::entries::Entry;
use crate::analysis::domain::term::Term;
use crate::analysis::summary::EventKind;
use crate::model::LockUse;

/// `file:line function` for each step, as a learned model gives them.
pub fn learned_path(origin: &str, path: &[String]) -> String {
    let step =
        |step: &String| step.rsplit_once(' ').map_or(step.clone(), |(place, name)| format!("`{name}` at {place}"));
    format!("{origin}: {}", path.iter().map(step).collect::<Vec<_>>().join(", then "))
}

impl Tracer<'_> {
    /// What to add to the words for an event that a learned summary gives.
    pub(super) fn inside_summary(&self, at: At) -> Option<String> {
        let (env, event) = (&self.analysis.env, self.event(at));
        env.models_behind(event.via?).into_iter().find_map(|(_, model)| {
            let is_it = |taken: &&LockUse, lock: &Term| {
                taken.class_name().is_none_or(|class| env.class(&Term::named(&class)) == env.class(lock))
            };
            let path = match &event.kind {
                EventKind::Sleep { .. } => &model.path,
                EventKind::Acquire { lock, .. } => &model.takes.iter().find(|taken| is_it(taken, lock))?.path,
                _ => return None,
            };
            let origin = model.learned_from.as_ref().filter(|_| !path.is_empty())?;
            Some(format!(" (in {})", learned_path(origin, path)))
        })
    }

    /// What to add to the words for an entry whose callers were learned.
    pub(super) fn callers_of(&self, entry: &Entry) -> Option<String> {
        let model = entry.model?;
        let mut words = format!(" (called in {}", learned_path(model.learned_from.as_ref()?, &model.path));
        for lock in model.holds.iter().filter(|lock| lock.lock.is_some()) {
            if let (Some(class), Some((place, _))) =
                (lock.class_name(), lock.path.first().and_then(|it| it.rsplit_once(' ')))
            {
                let how = if lock.conditional { "mostly held" } else { "held" };
                words += &format!("; `{class}` is {how} from {place}");
            }
        }
        Some(words + ")")
    }
}
