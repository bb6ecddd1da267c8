//! Signs of where in its life an object is. Most false races are on an object that is new, about to end, or one of
//! many that are handed from owner to owner, and few on one that lasts as long as its device.

use super::puts::Puts;
use super::signs::{Sign, Signs};
use crate::analysis::Analysis;
use crate::analysis::context::At;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::EventKind;
use crate::ir::RecordId;
use crate::model::Phase;
use rustc_hash::FxHashSet;

pub struct Lives {
    /// Records of which the code builds objects.
    built: FxHashSet<RecordId>,
    /// Those whose lock only set-up code initialises.
    lasting: FxHashSet<RecordId>,
    /// By entry.
    roles: Vec<Role>,
}

/// What a framework calls an entry for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Request,
    DataPath,
    Lifecycle,
    Other,
}

impl Lives {
    pub fn new(analysis: &Analysis) -> Lives {
        let mut lives = Lives {
            built: FxHashSet::default(),
            lasting: FxHashSet::default(),
            roles: analysis.entries.iter().map(|entry| role(analysis, entry)).collect(),
        };
        let mut is_running = vec![false; analysis.summaries.len()];
        for context in &analysis.contexts.all {
            is_running[context.function.index()] |= analysis.entries[context.entry as usize].phase == Phase::Running;
        }
        for (summary, is_running) in analysis.summaries.iter().zip(is_running) {
            for event in &summary.events {
                let fresh = &summary.snapshots[event.snapshot as usize].fresh;
                match &event.kind {
                    EventKind::Initialise { lock, .. } if !is_running => lives.lasting.extend(records_around(lock)),
                    EventKind::Initialise { lock, .. } => lives.built.extend(records_around(lock)),
                    EventKind::Store { address, .. } if fresh.contains(address.root()) => {
                        lives.built.extend(records_around(address))
                    }
                    _ => {}
                }
            }
        }
        lives.built.extend(&lives.lasting);
        lives
    }

    /// Of a race between `open`, which would have to change, and `other`.
    pub fn signs(&self, analysis: &Analysis, puts: &Puts, open: &Access, other: &Access) -> Signs {
        let mut signs = Signs::NONE;
        if let Some(record) = open.address(analysis).and_then(|address| records_around(address).last()) {
            signs.insert_if(self.lasting.contains(&record), Sign::LastingObject);
            signs.insert_if(!self.built.contains(&record), Sign::BorrowedObject);
        }
        signs.insert_if(is_made_on_the_way(analysis, open) || is_made_on_the_way(analysis, other), Sign::OwnObject);
        signs.insert_if(puts.follows_last(analysis, open.at), Sign::AfterLastReference);
        signs.insert_if(puts.follows_last(analysis, other.at), Sign::OtherSideAfterLastReference);
        let progress = |at: At| {
            let view = analysis.contexts.get(at.context).view(analysis.contexts.event(&analysis.summaries, at));
            view.map(|view| view.progress).unwrap_or_default()
        };
        signs.insert_if(progress(open.at).activated || progress(open.at).deactivated, Sign::StartsOrStops);
        signs.insert_if(progress(other.at).activated, Sign::OtherSideStarts);
        let [own, others] = [open, other].map(|it| self.roles[analysis.contexts.get(it.at.context).entry as usize]);
        signs.insert_if(own == Role::Request, Sign::OnRequest);
        signs.insert_if(others == Role::Request, Sign::OtherSideOnRequest);
        signs.insert_if(own == Role::Lifecycle, Sign::InLifecycle);
        signs.insert_if((own == Role::DataPath) != (others == Role::DataPath), Sign::DataPath);
        signs
    }
}

fn role(analysis: &Analysis, entry: &Entry) -> Role {
    let (env, conventions) = (&analysis.env, analysis.env.conventions());
    let mut names = Vec::from_iter(entry.model.map(|model| model.name.clone()));
    let mut purpose = env.name(entry.function);
    if let Source::Slot(slot) = entry.source {
        names.extend([env.slot_name(slot), format!("{}.*", env.program.record(slot.record).name)]);
        purpose = &env.program.field(slot).name;
    }
    let is_listed = |list: &[String]| names.iter().any(|name| list.contains(name));
    let tells_of_life = |word: &str| conventions.lifecycle_words.iter().any(|known| known == word);
    if entry.phase != Phase::Running {
        Role::Lifecycle
    } else if is_listed(&conventions.request_callbacks) {
        Role::Request
    } else if is_listed(&conventions.data_path_callbacks) {
        Role::DataPath
    } else if !entry.is_triggered() && purpose.split('_').any(tells_of_life) {
        Role::Lifecycle
    } else {
        Role::Other
    }
}

/// From the innermost outwards.
fn records_around(address: &Term) -> impl Iterator<Item = RecordId> {
    address
        .ancestors()
        .filter_map(|step| if let Kind::Field(_, field) = step.kind() { Some(field.record) } else { None })
}

/// Whether the object is reached from one that a function on the path has allocated, or has on its stack.
fn is_made_on_the_way(analysis: &Analysis, access: &Access) -> bool {
    let Some(mut pointer) = access.address(analysis) else { return false };
    let mut context = access.at.context;
    loop {
        let index = match pointer.anchor().kind() {
            Kind::Made(Origin::Heap(_)) | Kind::Slot(_) => return true,
            Kind::Param(index) => *index as usize,
            _ => return false,
        };
        let Some(call) = analysis.contexts.get(context).caller else { return false };
        let EventKind::Call { args, .. } = &analysis.contexts.event(&analysis.summaries, call).kind else {
            return false;
        };
        let Some(argument) = args.get(index) else { return false };
        (pointer, context) = (argument, call.context);
    }
}
