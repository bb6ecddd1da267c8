//! What each lock is, and how it is tied to what is accessed under it.

use crate::analysis::Analysis;
use crate::analysis::alias::regions::{Object, Reader, Region, Targets, field_offset};
use crate::analysis::cfg::walk;
use crate::analysis::context::{ContextId, View};
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::EventKind;
use crate::ir::{Expr, GlobalId, Offset};
use rustc_hash::FxHashSet;

/// Two accesses with equal protections exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protection {
    /// One lock of the whole run.
    Linear(Region),
    /// A path from globals that nothing writes while threads run, by its hash.
    Confined(u64),
    /// The inferred existential pack: a lock named from the accessed object itself, by the hash of that tie.
    Relative(u64),
    /// A tie that holds if each object owns what it points to, or if a name did not change.
    Likely(u64),
    /// A lock that may be one of several.
    Ambiguous(Object, i64),
}

/// What a program's initialisations say about its locks.
pub struct Locks<'l> {
    analysis: &'l Analysis<'l>,
    reader: Reader<'l>,
    recursive: Targets,
    /// Semaphores that start at one and are only posted by their holder.
    binary: Targets,
    /// Semaphores that start at another number, or that a thread posts without holding them.
    signals: Targets,
    /// Cells that are written while another thread runs.
    unstable: FxHashSet<(Object, i64)>,
}

impl<'l> Locks<'l> {
    pub fn new(analysis: &'l Analysis<'l>) -> Locks<'l> {
        let reader = analysis.reader();
        let contexts = &analysis.contexts;
        let events = || contexts.ids().flat_map(|id| contexts.events(&analysis.summaries, id));
        let mut attributes = Vec::new();
        let mut signals = Vec::new();
        let mut unstable = FxHashSet::default();
        for (at, event, view) in events() {
            let targets = |term| reader.targets(at.context, term);
            match &event.kind {
                EventKind::MakeRecursive { attributes: object } => attributes.extend(targets(object).iter()),
                EventKind::Release { lock, kind }
                    if !view
                        .qualifiers
                        .held()
                        .any(|(t, hold)| hold.kind == *kind && targets(&t.subject).may_alias(&targets(lock))) =>
                {
                    signals.extend(targets(lock).iter());
                }
                EventKind::Store { address, .. }
                    if matches!(address.root().kind(), Kind::Slot(_)) && analysis.env.is_open() => {}
                EventKind::Store { address, .. } if !analysis.is_alone(at.context, event.point) => {
                    unstable.extend(targets(address).iter().map(|region| (region.object, region.offset)));
                }
                _ => {}
            }
        }
        let mut recursive = recursive_initialisers(&analysis.env);
        let mut binary = Vec::new();
        for (at, event, _) in events() {
            let EventKind::Initialise { lock, attributes: given, count } = &event.kind else { continue };
            let locks = reader.targets(at.context, lock);
            if given
                .iter()
                .any(|given| reader.targets(at.context, given).iter().any(|region| attributes.contains(&region)))
            {
                recursive.extend(locks.iter());
            }
            let count = count.as_ref().and_then(|count| contexts.get(at.context).bind(count).as_int());
            match count {
                Some(1) => binary.extend(locks.iter()),
                Some(_) => signals.extend(locks.iter()),
                None => {}
            }
        }
        binary.retain(|lock| !signals.iter().any(|signal| signal.may_be(*lock)));
        Locks {
            analysis,
            reader,
            recursive: recursive.into_iter().collect(),
            binary: binary.into_iter().collect(),
            signals: signals.into_iter().collect(),
            unstable,
        }
    }

    pub fn is_recursive(&self, context: ContextId, lock: &Term, hold: Hold) -> bool {
        let is_listed = |region: Region| self.recursive.iter().any(|known| known.may_be(region));
        self.analysis.env.kind(hold.kind).recursive || self.reader.targets(context, lock).iter().any(is_listed)
    }

    /// Whether holding it keeps other threads out.
    pub fn excludes(&self, context: ContextId, lock: &Term, hold: Hold) -> bool {
        let kind = self.analysis.env.kind(hold.kind);
        if !kind.excludes || kind.owned || hold.kind == Env::ONCE {
            return kind.excludes;
        }
        let targets = self.reader.targets(context, lock);
        let is_among = |known: &Targets, lock: Region| known.iter().any(|known| known.may_be(lock));
        // An open program need not hold a semaphore's initialisation.
        if self.analysis.env.is_open() || hold.kind == Env::ATOMIC {
            return !targets.iter().any(|lock| is_among(&self.signals, lock));
        }
        targets.iter().all(|lock| is_among(&self.binary, lock))
    }

    /// The one lock of the whole run that a term names, if it does.
    pub fn linear(&self, context: ContextId, lock: &Term) -> Option<Region> {
        self.reader.targets(context, lock).single().filter(|region| self.is_linear(*region))
    }

    fn is_linear(&self, region: Region) -> bool {
        region.exact.is_some() && self.analysis.schedule.is_linear(&self.analysis.contexts, region.object)
    }

    fn is_confined(&self, context: ContextId, lock: &Term) -> bool {
        let is_stable =
            |region: Region| self.is_linear(region) && !self.unstable.contains(&(region.object, region.offset));
        let is_per_thread =
            |part: &Term| matches!(part.kind(), Kind::Global(id) if self.analysis.env.program.global(*id).thread_local);
        let varies = |part: &Term| match part.kind() {
            Kind::Load(address) => !self.reader.targets(context, address).single().is_some_and(is_stable),
            Kind::Index(_, index, _) => index.as_int().is_none(),
            _ => is_per_thread(part),
        };
        lock.is_closed() && !lock.any(&mut |part| varies(part))
    }

    /// The locks of a view that are certainly held and exclude other threads, by their place in it.
    pub fn held<'v>(&self, context: ContextId, view: &'v View) -> Vec<(usize, &'v Tracked, Hold)> {
        let all = &view.qualifiers.0;
        let targets = |tracked: &Tracked| self.reader.targets(context, &tracked.subject);
        let may_be_released = |index: usize| {
            all[index..].iter().any(|later| {
                later.is_release()
                    && later.kind() != Some(Env::THREAD)
                    && (later.kind() != Some(Env::ATOMIC) || all[index].kind() == later.kind())
                    && targets(later).may_alias(&targets(&all[index]))
            })
        };
        let holds = all.iter().enumerate().filter_map(|(index, tracked)| Some((index, tracked, tracked.hold()?)));
        holds
            .filter(|(index, tracked, hold)| {
                self.excludes(context, &tracked.subject, *hold) && !may_be_released(*index)
            })
            .collect()
    }

    /// What a lock is, whatever is accessed under it.
    pub fn identities(&self, context: ContextId, lock: &Term) -> Vec<Protection> {
        let linear = self.linear(context, lock).map(Protection::Linear);
        linear.into_iter().chain(self.is_confined(context, lock).then(|| Protection::Confined(lock.id()))).collect()
    }

    /// The ways in which a lock is tied to what is accessed under it.
    pub fn ties(&self, context: ContextId, lock: &Term, address: &Term, region: Region) -> Vec<Protection> {
        let mut found = Vec::new();
        if let Some((tie, embedded)) = self.tie(context, lock, address, region.offset) {
            found.push(if lock.is_outdated() && embedded.is_none() {
                Protection::Likely(tie)
            } else {
                Protection::Relative(tie)
            });
            found.push(Protection::Likely(tie));
            // If the object is this one, then the lock is this one's.
            let own_lock = embedded.map(|distance| region.moved(distance)).filter(|lock| self.is_linear(*lock));
            found.extend(own_lock.map(Protection::Linear));
        }
        let owners = std::iter::successors(address.root().source(), |pointer| pointer.root().source());
        for owner in owners.take(2) {
            found.extend(
                self.tie(context, lock, owner, 0).map(|_| Protection::Likely(hash_of(self.analysis.env.class(lock)))),
            );
        }
        found
    }

    /// The locks that a term may name.
    pub fn candidates(&self, context: ContextId, lock: &Term) -> Vec<Protection> {
        self.reader.targets(context, lock).iter().map(|lock| Protection::Ambiguous(lock.object, lock.offset)).collect()
    }

    /// How a lock's path follows from the accessed address: both are members of one object, or elements
    /// with one index. For a lock inside the object, also its distance from the access.
    fn tie(&self, context: ContextId, lock: &Term, address: &Term, offset: i64) -> Option<(u64, Option<i64>)> {
        let program = self.analysis.env.program;
        let (hole, index_hole) = (Term::new(Kind::Returned), Term::named("index"));
        let mut base_offset = offset;
        let mut exact = true;
        let mut index: Option<(&Term, i64)> = None;
        for step in address.ancestors() {
            match step.kind() {
                Kind::Field(_, field) => base_offset -= field_offset(program, *field),
                Kind::Index(_, at, _) => (index, exact) = (Some((at, base_offset)), false),
                Kind::Container(_, field) => base_offset += field_offset(program, *field),
                _ => break,
            }
            // `p[1]` is not inside `*p`.
            let Some(base) = step
                .parent()
                .filter(|base| !matches!(step.kind(), Kind::Index(..)) || matches!(base.kind(), Kind::Field(..)))
            else {
                continue;
            };
            let path = lock.rewrite(&mut |part| (part.spelling() == base.spelling()).then(|| hole.clone()));
            if path.has_returned() && !base.has_unknown() && is_fixed(&path) {
                let distance = path.ancestors().try_fold(base_offset - offset, |sum, step| match step.kind() {
                    Kind::Field(_, field) => Some(sum + field_offset(program, *field)),
                    Kind::Returned => Some(sum),
                    _ => None,
                });
                let same_base = lock.mentions(base);
                return same_base.then(|| (hash_of((path.spelling(), base_offset)), distance.filter(|_| exact)));
            }
        }
        let (index, element_offset) = index.filter(|(index, _)| !index.has_unknown())?;
        let path = lock.rewrite(&mut |part| match part.kind() {
            Kind::Index(base, at, stride) if at.mentions(index) => {
                Some(base.clone().index(at.replace(index, &index_hole), *stride))
            }
            _ => None,
        });
        // Only an index from the array's start names an element.
        let starts_array = |term: &Term| {
            self.reader.targets(context, term.root()).iter().all(|region| region.exact == Some(region.offset))
        };
        let path = match self.reader.targets(context, path.root()).single().filter(|region| self.is_linear(*region)) {
            Some(region) => path.replace(path.root(), &Term::int(hash_of(region) as i64)),
            None => path.replace(address.root(), &hole),
        };
        (path.mentions(&index_hole) && is_fixed(&path) && starts_array(address))
            .then(|| (hash_of((path.spelling(), element_offset)), None))
    }
}

/// Whether a path names one lock once its hole is filled.
fn is_fixed(path: &Term) -> bool {
    !path.is_scoped() && !path.has_unknown() && !path.any(&mut |part| matches!(part.kind(), Kind::Var(_)))
}

fn recursive_initialisers(env: &Env) -> Vec<Region> {
    let program = env.program;
    let mut found = Vec::new();
    for (index, global) in program.globals.iter().enumerate() {
        for (offsets, value) in &global.init {
            let (Some(Offset::Field(field)), Expr::Int(value)) = (offsets.last(), walk::without_casts(value)) else {
                continue;
            };
            let name = &program.field(*field).name;
            if env
                .model
                .conventions
                .recursive_initialisers
                .iter()
                .any(|known| known.field == *name && known.value == *value)
            {
                let outer = offsets[..offsets.len() - 1]
                    .iter()
                    .map(|offset| if let Offset::Field(field) = offset { field_offset(program, *field) } else { 0 });
                found.push(Region { object: Object::Global(GlobalId(index as u32)), offset: outer.sum(), exact: None });
            }
        }
    }
    found
}
