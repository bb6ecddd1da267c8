//! Past each budget a race or a fault is still found, and a run that had to coarsen says so once.

pub mod common;

use common::{Sandbox, list, text};

const PRELUDE: &str = "#include <pthread.h>\n#include <stdlib.h>\nint next(void);\n\
    #define LOCK pthread_mutex_lock\n#define UNLOCK pthread_mutex_unlock\n";
/// Runs `setup`, and then `work` in two threads.
const TWO_WORKERS: &str =
    "int main(void) { pthread_t t; setup(); pthread_create(&t, 0, work, 0); pthread_create(&t, 0, work, 0); }\n";

/// What `--confidence low` reports.
#[derive(Debug)]
struct Checked {
    /// Each as its rule and its message.
    findings: Vec<String>,
    limits: Vec<String>,
}

impl Checked {
    fn new(source: &str) -> Checked {
        let sandbox = Sandbox::default();
        sandbox.write("big.c", format!("{PRELUDE}{source}"));
        let report = sandbox.run("check big.c --confidence low --format json").json();
        let finding = |finding| format!("{}: {}", field(finding, "rule"), field(finding, "message"));
        Checked {
            findings: list(&report["findings"]).iter().map(finding).collect(),
            limits: list(&report["modules"][0]["limits"]).iter().map(|limit| text(limit).to_owned()).collect(),
        }
    }

    #[track_caller]
    fn finds(self, rule: &str, name: &str) -> Checked {
        assert!(self.findings.iter().any(|it| it.starts_with(rule) && it.contains(name)), "no {name} in {self:#?}");
        self
    }

    #[track_caller]
    fn finds_nothing(self) -> Checked {
        assert!(self.findings.is_empty(), "{self:#?}");
        self
    }

    #[track_caller]
    fn has_no_limit(self) {
        assert!(self.limits.is_empty(), "{self:#?}");
    }

    #[track_caller]
    fn has_limit(self, words: &str) -> Checked {
        assert!(self.limits.iter().any(|limit| limit.contains(words)), "no {words} in {self:#?}");
        self
    }

    #[track_caller]
    fn has_one_limit(self, words: &str) {
        assert!(matches!(&self.limits[..], [only] if only.contains(words)), "{self:#?}");
    }
}

fn field<'v>(value: &'v serde_json::Value, name: &str) -> &'v str {
    text(&value[name])
}

/// The text so many times, with `#` counting from zero.
fn times(count: usize, text: &str) -> String {
    (0..count).map(|index| text.replace('#', &index.to_string()) + "\n").collect()
}

#[test]
fn every_entry_of_a_dispatch_table_is_followed() {
    let (handlers, entries) = (times(200, "static void h#(void) {}"), times(200, "h#,"));
    Checked::new(&format!(
        "static int hits; {handlers} static void last(void) {{ hits++; }}
        static void (*const table[])(void) = {{ {entries} last }};
        static void setup(void) {{}} static void *work(void *a) {{ for (;;) table[next()](); }} {TWO_WORKERS}"
    ))
    .finds("data-race", "hits")
    .has_no_limit();
}

#[test]
fn every_case_of_a_switch_is_followed() {
    let cases = times(1000, "case #: LOCK(&m); g = #; UNLOCK(&m); break;");
    Checked::new(&format!(
        "static pthread_mutex_t m; static int g; static void setup(void) {{}}
        static void *work(void *a) {{ for (;;) switch (next()) {{ {cases} case -1: g++; }} }} {TWO_WORKERS}"
    ))
    .finds("data-race", "`g`")
    .has_no_limit();
}

#[test]
fn a_promise_with_too_many_accesses_is_still_checked() {
    let (globals, reads) = (times(600, "int g#;"), times(600, "sum += g#;"));
    Checked::new(&format!(
        "{globals} int x; int main(void) {{ int sum = 0, *restrict p = &x; *p = 1; {reads} x = 2; return sum; }}"
    ))
    .finds("restrict-violation", "`p`")
    .has_one_limit("too many accesses");
}

#[test]
fn too_many_allocations_are_unified() {
    let fill = times(40, "jobs[#] = malloc(sizeof(struct job));");
    Checked::new(&format!(
        "struct job {{ int done; }}; static struct job *jobs[41], *last;
        static void setup(void) {{ {fill} jobs[40] = last = malloc(sizeof(struct job)); }}
        static void *work(void *a) {{ last->done = 1; return (void *)(long)jobs[next()]->done; }} {TWO_WORKERS}"
    ))
    .finds("data-race", "job.done")
    .has_one_limit("`job");
}

#[test]
fn too_many_variables_go_by_their_type() {
    let (units, entries) = (times(60, "static struct unit u#;"), times(60, "&u#,"));
    Checked::new(&format!(
        "struct state {{ int count; }}; struct unit {{ int on; struct state *state; void (*hook)(void); }};
        {units} static struct unit *all[] = {{ {entries} }}; static int hooked; static struct state *kept;
        static void hook(void) {{ hooked++; }}
        static void install(struct unit *unit, void (*function)(void)) {{ unit->hook = function; }}
        static void setup(void) {{ u59.state = kept = malloc(sizeof *kept); install(&u59, hook); }}
        static void *work(void *a) {{
            struct unit *unit = all[next()];
            if (unit->on + unit->state->count) unit->hook();
            return a;
        }}
        int main(void) {{
            pthread_t t; setup(); pthread_create(&t, 0, work, 0); u59.on = 1; kept->count = 1; return hooked;
        }}"
    ))
    .finds("data-race", ".on")
    .finds("data-race", "state.count")
    .finds("data-race", "hooked")
    .has_one_limit("go by their type");
}

#[test]
fn an_allocator_and_a_setter_mix_no_callers_up_however_many() {
    let threads =
        times(30, "static struct box b#; static void *t#(void *a) { put(&b#, make()); b#.content->n++; return a; }");
    let starts = times(30, "pthread_create(&t, 0, t#, 0);");
    let crowd = times(100, "put(&spare, make());");
    Checked::new(&format!(
        "struct item {{ int n; }}; struct box {{ struct item *content; }};
        static void *make(void) {{ void *p = malloc(64); if (!p) abort(); return p; }}
        static void put(struct box *box, struct item *item) {{ box->content = item; }}
        {threads} static struct box spare; int main(void) {{ pthread_t t; {crowd} {starts} }}"
    ))
    .finds_nothing();
}

#[test]
fn many_threads_keep_their_locks() {
    let (threads, starts) =
        (times(150, "static void *t#(void *a) { bump(); return a; }"), times(150, "pthread_create(&t, 0, t#, 0);"));
    let program = |last: &str| {
        format!(
            "static pthread_mutex_t m; static int n; static void add(void) {{ n++; }}
            static void bump(void) {{ LOCK(&m); add(); UNLOCK(&m); }}
            {threads} int main(void) {{ pthread_t t; {starts} {last}(); }}"
        )
    };
    Checked::new(&program("bump")).finds_nothing().has_no_limit();
    Checked::new(&program("add")).finds("data-race", "`n`");
}

#[test]
fn every_callback_that_unknown_code_is_given_is_followed() {
    let (callbacks, calls) = (times(40, "static void c#(void) {}"), times(40, "watch(c#);"));
    Checked::new(&format!(
        "void watch(void (*)(void)); static int hits; {callbacks} static void last(void) {{ hits++; }}
        static void *work(void *a) {{ hits = 0; return a; }}
        int main(void) {{ pthread_t t; pthread_create(&t, 0, work, 0); {calls} watch(last); }}"
    ))
    .finds("data-race", "hits");
}

#[test]
fn a_function_under_too_many_sets_of_locks_still_races() {
    let (locks, calls) = (times(260, "static pthread_mutex_t m#;"), times(260, "LOCK(&m#); add(); UNLOCK(&m#);"));
    Checked::new(&format!(
        "{locks} static int n; static void add(void) {{ n++; }} static void setup(void) {{}}
        static void *work(void *a) {{ {calls} return a; }} {TWO_WORKERS}"
    ))
    .finds("data-race", "`n`")
    .has_one_limit("`add` is reached in too many ways");
}

#[test]
fn a_crowded_program_merges_its_unlikely_paths_and_still_races() {
    let callers = "static pthread_mutex_t m#; int f#;
        static void w#(void) { if (f#) LOCK(&m#); if (!f#) { add(); abort(); } UNLOCK(&m#); }";
    let (additions, callers, calls) = (times(500, "n++;"), times(80, callers), times(80, "w#();"));
    Checked::new(&format!(
        "static int n; static void add(void) {{ {additions} }} {callers} static void setup(void) {{}}
        static void *work(void *a) {{ {calls} return a; }} {TWO_WORKERS}"
    ))
    .finds("data-race", "`n`")
    .has_one_limit("those on unlikely paths forget their locks");
}

#[test]
fn a_lock_is_followed_far_below_its_holder_in_a_library() {
    let link = |index| format!("static void d{}(void) {{ d{index}(); }}\n", index + 1);
    let chain: String = (0..12).map(link).collect();
    let crowd = times(20, "static pthread_mutex_t m#; void e#(void) { LOCK(&m#); d12(); UNLOCK(&m#); }");
    Checked::new(&format!(
        "static pthread_mutex_t inner; static void d0(void) {{ LOCK(&inner); UNLOCK(&inner); }} {chain} {crowd}
        void reverse(void) {{ LOCK(&inner); LOCK(&m19); UNLOCK(&m19); UNLOCK(&inner); }}"
    ))
    .finds("lock-order", "m19")
    .has_no_limit();
}

#[test]
fn a_lock_is_followed_far_below_its_holder_into_a_wrapper() {
    let link = |index| format!("static void d{}(void) {{ d{index}(); }}\n", index + 1);
    let chain: String = (0..12).map(link).collect();
    let crowd = times(20, "static pthread_mutex_t m#; void e#(void) { take(&m#); note(); d12(); UNLOCK(&m#); }");
    Checked::new(&format!(
        "static pthread_mutex_t m19, inner; static void take(pthread_mutex_t *mutex) {{ LOCK(mutex); }}
        static void note(void) {{ take(&inner); UNLOCK(&inner); }}
        static void d0(void) {{ take(&m19); UNLOCK(&m19); }} {chain} {crowd}"
    ))
    .finds("double-lock", "m19");
}

#[test]
fn a_function_with_too_many_paths_is_named() {
    let (locks, tests) = (times(8, "static pthread_mutex_t m#;"), times(8, "if (next()) LOCK(&m#);"));
    Checked::new(&format!(
        "{locks} static int n; static void setup(void) {{}}
        static void *work(void *a) {{ {tests} n++; return a; }} {TWO_WORKERS}"
    ))
    .finds("data-race", "`n`")
    .has_one_limit("`work` has too many paths");
}

#[test]
fn threads_share_pointers_in_a_full_program_which_is_named_beside_a_merged_function() {
    let (reads, calls) = (times(2000, "sum += table[#];").replace('\n', " "), times(10, "part#(target);"));
    let parts = times(10, "static void part#(int *target) { int sum = 0; READS store(target, sum); }");
    let workers = times(50, "static void *work#(void *a) { all(&shared); return a; }");
    let starts = times(50, "pthread_create(&t, 0, work#, 0);");
    let (locks, sections) = (times(260, "static pthread_mutex_t m#;"), times(260, "LOCK(&m#); add(); UNLOCK(&m#);"));
    Checked::new(&format!(
        "#define READS {reads}\nstatic int table[2000], shared; static void store(int *to, int value) {{ *to = value; }}
        {locks} static int n; static void add(void) {{ n++; }}
        {parts} static void all(int *target) {{ {calls} }} {workers}
        int main(void) {{ pthread_t t; {sections} {starts} }}"
    ))
    .finds("data-race", "`shared`")
    .has_limit("`add` is reached in too many ways")
    .has_limit("the program is too large");
}

#[test]
fn every_signal_handler_is_followed() {
    let (handlers, calls) = (times(40, "static void s#(int number) {}"), times(40, "signal(#, s#);"));
    Checked::new(&format!(
        "#include <signal.h>\nstatic int hits; {handlers} static void last(int number) {{ hits++; }}
        int main(void) {{ {calls} signal(40, last); return hits; }}"
    ))
    .finds("data-race", "hits")
    .has_one_limit("some are one thread");
}

#[test]
fn a_thread_is_seen_to_run_however_much_code_leads_to_its_fork() {
    let branches = times(800, "if (next()) k++;").replace('\n', " ");
    let parts = times(10, "static void part#(int k) { BRANCHES if (k) start(); }");
    let (calls, rounds) = (times(10, "part#(next());"), times(20, "all();"));
    let program = Checked::new(&format!(
        "#define BRANCHES {branches}\nstatic int early, late;
        static void *work(void *a) {{ return (void *)(long)(early + late); }}
        static void start(void) {{ pthread_t t; pthread_create(&t, 0, work, 0); }}
        {parts} static void all(void) {{ {calls} late = 1; }}
        int main(void) {{ early = 1; while (next()) {{ {rounds} }} }}"
    ));
    let program = program.finds("data-race", "`late`").has_limit("too much code leads to a fork");
    assert!(program.findings.iter().all(|finding| !finding.contains("early")), "{program:#?}");
}

#[test]
fn a_sure_clash_is_found_among_the_uses_of_a_table() {
    let handlers = times(40, "static void h#(int *p) { USES }");
    let (uses, table) = (times(30, "p[#]++;").replace('\n', " "), times(40, "h#,"));
    Checked::new(&format!(
        "#define USES {uses}\n{handlers} static void (*table[])(int *) = {{ {table} }}; static int cells[64];
        static void both(int *restrict p, int *q) {{ table[next()](p); table[next()](q); *p = *q; }}
        int main(void) {{ both(cells, cells); }}"
    ))
    .finds("restrict-violation", "`p`");
}
