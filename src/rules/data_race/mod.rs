mod by_evidence;
mod by_threads;
mod evidence;
mod grading;
mod rivals;

use crate::analysis::context::At;
use crate::report::{Finding, Guard, Trace};
use crate::scope::Scope;
use crate::trace::quoted_list;

pub const EXPLANATION: &str = r#"Two threads can access one location at once, at least one of them writing, with no lock in common.

Updates get lost, a list is corrupted, or a value changes between its check and its use.

```c
void *worker(void *arg) { pthread_mutex_lock(&lock); count++; pthread_mutex_unlock(&lock); return 0; }
void *monitor(void *arg) { count = 0; return 0; }      /* no lock */
```

Take the same lock at every access, or make all of them atomic. In the kernel, mark an access that is meant to race
with `READ_ONCE`, `WRITE_ONCE` or `data_race()`.

In a program, threads and their lifetimes are known, and every pair of accesses that can run at once is judged. `high`:
one named object and no assumption. `medium`: a pointer may have other targets. `low`: both sides hold a lock that may or
may not be the same, or the race rests on what unknown code does.

In the kernel, a location is a field of a type. It is reported by default where the code itself shows that a lock guards
it, and the finding gives that evidence. An unlocked write, a list walk or a check just before the lock needs little. A
plain read is reported only if every write, and every other function, holds the lock. A value that is only logged is
`low`.
"#;

pub fn check(scope: &Scope) -> Vec<Finding> {
    let mut findings = judge(scope).0;
    super::guarded_by::amend(scope, &mut findings);
    findings
}

pub fn guards(scope: &Scope) -> Vec<Guard> {
    judge(scope).1
}

fn judge(scope: &Scope) -> (Vec<Finding>, Vec<Guard>) {
    let (findings, mut guards) =
        if scope.analysis.env.is_kernel() { by_evidence::check(scope) } else { by_threads::check(scope) };
    guards.sort();
    guards.dedup();
    (findings, guards)
}

/// An access in a sentence: what it does, under which locks.
fn describe(scope: &Scope, at: At, verb: &str, name: &str) -> String {
    let locks = scope.tracer.locks_at(at);
    let holding =
        if locks.is_empty() { "with no lock held".to_owned() } else { format!("holding {}", quoted_list(&locks)) };
    format!("{verb} `{name}` {holding}")
}

fn trace(scope: &Scope, at: At, description: &str) -> Trace {
    Trace { title: format!("{} {description}", scope.tracer.runner(at)), steps: scope.tracer.path(at, description) }
}
