//! Tells a release without an acquisition from a release whose acquisition no model knows.

use crate::analysis::domain::qualifiers::Tracked;
use crate::ir::FuncId;
use crate::scope::Scope;

impl Scope<'_> {
    /// A function without a body or a model that may have taken a lock which nothing known ever takes: it is called
    /// before the release, with the lock's object or, for a global, with nothing.
    pub fn unknown_taker(&self, function: FuncId, release: &Tracked) -> Option<FuncId> {
        let env = &self.analysis.env;
        let class = env.class(&release.subject).filter(|_| env.conventions().trusted_callees)?;
        if self.acquisitions.iter().any(|taken| env.class(&taken.lock) == Some(class)) {
            return None;
        }
        let lent = &self.analysis.summary(function).lent;
        let is_lent = release.subject.ancestors().any(|owner| lent.iter().any(|it| it.spelling() == owner.spelling()));
        let earlier = env.direct_calls(function).filter(|call| call.loc < release.trail.loc);
        let unknown = earlier.filter(|call| env.body(call.callee).is_none() && env.model_of(call.callee).is_none());
        let fitting = unknown.filter(|call| if call.args.is_empty() { release.subject.is_closed() } else { is_lent });
        fitting.map(|call| call.callee).filter(|callee| !env.name(*callee).starts_with("__builtin")).last()
    }
}
