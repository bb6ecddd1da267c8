//! `dump confine`: where a lock's name is confined, where `restrict` could be added, and what confinement gains.

use crate::analysis::cfg::walk;
use crate::analysis::context::ContextId;
use crate::analysis::domain::qualifiers::{Likeness, Tracked, likeness};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::restrict::{Footprints, Mode};
use crate::analysis::summary::EventKind;
use crate::ir::{Expr, FuncId, Loc, LocalId};
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

/// Why a lock operation gets a strong update or does not, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Linear,
    Confined,
    Unpaired,
    Rewritten,
    Renamed,
    Unbalanced,
}

struct Confinement<'c> {
    scope: &'c Scope<'c>,
    contexts: Vec<Vec<ContextId>>,
    footprints: Footprints<'c>,
}

pub fn lines(scope: &Scope) -> Vec<String> {
    let (analysis, program) = (scope.analysis, scope.analysis.env.program);
    let mut contexts = vec![Vec::new(); program.functions.len()];
    analysis.contexts.ids().for_each(|id| contexts[analysis.contexts.get(id).function.index()].push(id));
    let confinement = Confinement { scope, contexts, footprints: Footprints::new(analysis, Mode::Infer) };
    let is_own = |id: &FuncId| program.function(*id).body.is_some() && !program.function(*id).in_header;
    let functions: Vec<FuncId> = program.function_ids().filter(is_own).collect();
    let mut lines = Vec::new();
    for &function in &functions {
        let rows: Vec<String> =
            confinement.scopes(function).into_iter().chain(confinement.restrict(function)).collect();
        lines.extend((!rows.is_empty()).then(|| format!("{}:", scope.tracer.name(function))));
        lines.extend(rows.into_iter().map(|row| format!("  {row}")));
    }
    lines.extend(confinement.totals(&functions));
    lines
}

impl Confinement<'_> {
    fn is_lock(&self, tracked: &Tracked) -> bool {
        tracked.kind().map(|kind| self.scope.analysis.env.kind(kind)).is_some_and(|kind| kind.excludes && kind.owned)
    }

    /// Whether the name means one and the same lock of the whole run, however the function is reached.
    fn is_linear(&self, function: FuncId, lock: &Term) -> bool {
        let is_fixed = |lock: &Term| lock.is_closed() && !lock.reads_memory();
        let identity = |&id: &ContextId| self.scope.locks.linear(id, lock);
        let identities: BTreeSet<Option<_>> = self.contexts[function.index()].iter().map(identity).collect();
        is_fixed(lock) || (identities.len() == 1 && !identities.contains(&None))
    }

    fn verdict(&self, function: FuncId, lock: &Tracked, likeness: Option<Likeness>) -> Verdict {
        match likeness {
            _ if self.is_linear(function, &lock.trail.subject) => Verdict::Linear,
            Some(Likeness::Same) => Verdict::Confined,
            Some(Likeness::Spelling) => Verdict::Rewritten,
            Some(Likeness::Class) => Verdict::Renamed,
            None => Verdict::Unpaired,
        }
    }

    fn scopes(&self, function: FuncId) -> Vec<String> {
        let tracer = &self.scope.tracer;
        let mut sections: BTreeMap<(Loc, String), (u32, Verdict, &Tracked, &Tracked)> = BTreeMap::new();
        for pairing in self.scope.analysis.summary(function).pairings.iter().filter(|it| self.is_lock(&it.acquire)) {
            let (acquire, release) = (&pairing.acquire, &pairing.release);
            let verdict = self.verdict(function, acquire, Some(pairing.likeness));
            let key = (acquire.trail.loc, tracer.held_name(acquire));
            let section = sections.entry(key).or_insert((0, verdict, acquire, release));
            section.0 = section.0.max(release.trail.loc.line);
            if verdict > section.1 {
                *section = (section.0, verdict, acquire, release);
            }
        }
        let row = |((loc, name), (end, verdict, acquire, release)): ((Loc, String), (u32, _, &Tracked, &Tracked))| {
            let writes = || self.writes(function, acquire);
            let first_after = || writes().into_iter().find(|(line, _)| *line > loc.line);
            let verdict = match verdict {
                Verdict::Linear => "linear".to_owned(),
                Verdict::Confined => {
                    let before = writes().into_iter().rfind(|(line, _)| *line <= loc.line);
                    let [from, to] = [(before, "the function's start"), (first_after(), "the function's end")].map(
                        |(write, edge)| write.map_or(edge.to_owned(), |(line, what)| format!("line {line} ({what})")),
                    );
                    format!("confined from {from} to {to}")
                }
                Verdict::Rewritten => match first_after() {
                    Some((line, what)) => format!("not confined: line {line} ({what}) may change it"),
                    None => "not confined: something that it reads may be written".to_owned(),
                },
                _ => format!("not confined: it is released as {}", tracer.held_name(release)),
            };
            format!("{name}, held from line {} to {end}: {verdict}", loc.line)
        };
        sections.into_iter().map(row).collect()
    }

    /// By line: the writes to anything that a lock's expression reads.
    fn writes(&self, function: FuncId, lock: &Tracked) -> BTreeMap<u32, String> {
        let (analysis, env) = (self.scope.analysis, &self.scope.analysis.env);
        let (mut writes, namer) = (BTreeMap::new(), analysis.namer(function));
        let Some(body) = env.body(function) else { return writes };
        let instrs = || body.blocks.iter().flat_map(|block| &block.instrs);
        let mut variables: BTreeSet<LocalId> = BTreeSet::new();
        for instr in instrs().filter(|instr| instr.loc.line == lock.trail.loc.line) {
            walk::each_expr_of_instr(instr, &mut |expr| {
                variables.extend(if let Expr::Load(place) = expr { walk::as_local(place) } else { None });
            });
        }
        variables.retain(|local| !body.locals[local.index()].temporary);
        for instr in instrs().filter(|instr| instr.loc.line != lock.trail.loc.line) {
            for local in walk::defined_locals(instr).filter(|local| variables.contains(local)) {
                writes.insert(instr.loc.line, format!("sets {}", body.locals[local.index()].name));
            }
        }
        let mut reads: Vec<Term> = Vec::new();
        lock.trail.subject.any(&mut |part| {
            reads.extend(part.source().cloned());
            false
        });
        for event in &analysis.summary(function).events {
            let what = reads.iter().find_map(|read| match &event.kind {
                EventKind::Access(it) if it.write && it.address.cell() == read.cell() => {
                    (!it.address.is_distinct_from(read)).then(|| format!("writes {}", namer.target(&it.address)))
                }
                EventKind::Call { callee, .. } => match callee.kind() {
                    Kind::Function(callee) if analysis.summary(*callee).writes.contains(read.cell()) => {
                        Some(format!("{} writes {}", env.name(*callee), namer.target(read)))
                    }
                    _ => None,
                },
                _ => None,
            });
            writes.extend(what.map(|what| (event.loc.line, what)));
        }
        writes
    }

    fn restrict(&self, function: FuncId) -> Option<String> {
        let locals = &self.scope.analysis.env.body(function)?.locals;
        let footprint = self.footprints.with_callees(function);
        let candidates = footprint.kept_promises.iter().map(|local| &locals[local.index()]);
        let names: Vec<&str> = candidates.filter(|local| !local.is_restrict).map(|local| local.name.as_str()).collect();
        (!names.is_empty()).then(|| format!("restrict could be added to {}", names.join(", ")))
    }

    /// The place in the module's own code that is nearest to the operation itself.
    fn site(&self, tracked: &Tracked) -> Loc {
        let program = self.scope.analysis.env.program;
        let levels = std::iter::successors(Some(&*tracked.trail), |trail| trail.inner.as_deref());
        levels.filter(|trail| !program.function(trail.function).in_header).last().unwrap_or(&tracked.trail).loc
    }

    /// docs/annotations.md defines these counts, and eval/confine-experiment reads them.
    fn totals(&self, functions: &[FuncId]) -> Vec<String> {
        let analysis = self.scope.analysis;
        let mut sites: BTreeMap<Loc, Verdict> = BTreeMap::new();
        let mut left_over: BTreeMap<Loc, Verdict> = BTreeMap::new();
        let note = |sites: &mut BTreeMap<Loc, Verdict>, tracked: &Tracked, verdict: Verdict| {
            if self.is_lock(tracked) {
                let known = sites.entry(self.site(tracked)).or_insert(verdict);
                *known = verdict.max(*known);
            }
        };
        for &function in functions {
            let summary = analysis.summary(function);
            for pairing in &summary.pairings {
                let verdict = self.verdict(function, &pairing.acquire, Some(pairing.likeness));
                [&pairing.acquire, &pairing.release].into_iter().for_each(|it| note(&mut sites, it, verdict));
            }
            summary.anomalies.iter().for_each(|anomaly| note(&mut sites, &anomaly.tracked, Verdict::Unbalanced));
            for tracked in summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0) {
                note(&mut left_over, tracked, self.verdict(function, tracked, None));
            }
        }
        left_over.into_iter().for_each(|(site, verdict)| _ = sites.entry(site).or_insert(verdict));
        let mut nested = BTreeSet::new();
        for taken in &self.scope.acquisitions {
            let may_alias =
                |held: &&Tracked| likeness(&analysis.env, &held.subject, &taken.lock) == Some(Likeness::Class);
            nested.extend(taken.view.qualifiers.held().map(|(held, _)| held).filter(may_alias).map(|it| self.site(it)));
        }
        nested.retain(|site| sites.get(site) == Some(&Verdict::Confined));
        let from = |least: Verdict| sites.values().filter(|verdict| **verdict >= least).count();
        let just = |wanted: Verdict| sites.values().filter(|verdict| **verdict == wanted).count();
        let counts = [
            ("lock operations", sites.len()),
            ("unverified with no confine", from(Verdict::Confined)),
            ("unverified with inferred confine", from(Verdict::Unpaired)),
            ("unverified with every update strong", from(Verdict::Unbalanced)),
            ("not confined, rewritten", just(Verdict::Rewritten)),
            ("not confined, renamed", just(Verdict::Renamed)),
            ("not confined, unpaired", just(Verdict::Unpaired)),
            ("confined around a possible alias", nested.len()),
        ];
        let rows = counts.into_iter().map(|(label, count)| format!("  {label}: {count}"));
        ["all functions:".to_owned()].into_iter().chain(rows).collect()
    }
}
