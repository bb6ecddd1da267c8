mod causes;
mod customs;
mod locations;
mod pairing;
mod regressions;
mod report;

use crate::analysis::race::sharing::Sharing;
use crate::ranking::habits::LockHabits;
use crate::report::{Finding, Guard};
use crate::scope::{Races, Scope};
use rayon::prelude::*;

pub const EXPLANATION: &str = r#"Two threads can access one location at once, at least one of them writing, with no lock in common.

Updates get lost, a list is corrupted, or a value changes between its check and its use.

```c
void *worker(void *arg) { pthread_mutex_lock(&lock); count++; pthread_mutex_unlock(&lock); return 0; }
void *monitor(void *arg) { count = 0; return 0; }      /* no lock */
```

Take the same lock at every access, or make all of them atomic. In the kernel, mark an access that is meant to race
with `READ_ONCE`, `WRITE_ONCE` or `data_race()`.

Every pair of accesses that is not shown to be safe is a finding at `low`. Its chance comes of named reasons, which the
report prints. Doubts lower it: the two sides are only assumed to run at once, or both hold a lock of one name. Evidence
that a lock guards the location raises it, and so does harm: a list that is walked, a freed pointer that is followed, a
bound, or a test that is acted on under the lock. A value that is only printed, or is tested again under the lock, counts
least. Where a lock guards the location, each function that omits it is one finding.
"#;

pub fn check(scope: &Scope) -> Vec<Finding> {
    let mut findings = judged(scope).findings.clone();
    super::guarded_by::amend(scope, &mut findings);
    findings
}

/// Each shared location, with the lock that guards it.
pub fn guards(scope: &Scope) -> Vec<Guard> {
    judged(scope).guards.clone()
}

fn judged<'s>(scope: &'s Scope) -> &'s Races {
    scope.races.get_or_init(|| {
        let analysis = scope.analysis;
        let sharing = Sharing::new(analysis);
        let accesses = analysis.accesses(&scope.locks, &sharing);
        let (habits, objects) =
            rayon::join(|| LockHabits::new(analysis, &scope.puts, &accesses), || sharing.groups(&accesses));
        tracing::debug!(accesses = accesses.len(), groups = objects.iter().map(Vec::len).sum::<usize>(), "grouped");
        let locations: Vec<_> =
            objects.par_iter().flat_map_iter(|groups| locations::judge(scope, &sharing, &habits, groups)).collect();
        tracing::debug!(races = locations.iter().map(|it| it.races.len()).sum::<usize>(), "paired");
        let causes = causes::find(scope, &habits, &locations);
        let mut findings = causes.par_iter().map(|cause| report::report(scope, cause)).collect();
        tracing::debug!(causes = causes.len(), "reported");
        let guards = locations::guards(scope, &locations);
        regressions::add(scope, &sharing, &locations, &guards, &mut findings);
        let customs = if scope.is_earlier { customs::of(scope, &locations) } else { Default::default() };
        Races { findings, guards, customs }
    })
}
