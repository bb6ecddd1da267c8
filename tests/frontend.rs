//! Lowering and linking, seen through `corrlock dump ir`.

pub mod common;

use common::Sandbox;

const PRELUDE: &str = "int g(void); void use(const void *); void done(int *); int x, y;\n";

fn dump(files: &[(&str, &str)]) -> String {
    let sandbox = Sandbox::default();
    let mut arguments = vec!["dump", "ir", "--no-cache"];
    for (name, text) in files {
        sandbox.write(name, text);
        arguments.extend(name.ends_with(".c").then_some(name));
    }
    sandbox.corrlock(&arguments).exits(0).stdout
}

/// A function's blocks on one line, without places and without the numbers of temporaries.
fn code(ir: &str, function: &str) -> String {
    let body = ir.lines().skip_while(|line| !line.contains(&format!("fn {function}("))).skip(1);
    let lines = body.take_while(|line| *line != "}").map(|line| line.split("  //").next().unwrap().trim());
    let text = lines.filter(|line| !line.starts_with("let ")).collect::<Vec<_>>().join("; ").replace(":;", ":");
    let pieces = text.split('%').map(|piece| piece.trim_start_matches(|c: char| c.is_ascii_digit()));
    pieces.collect::<String>().trim_start_matches("b0: ").to_owned()
}

/// Each case is the body of a function with the parameters, and its code.
#[track_caller]
fn assert_lowers(declarations: &str, parameters: &str, cases: &[(&str, &str)]) {
    let functions =
        cases.iter().enumerate().map(|(index, (body, _))| format!("long f{index}({parameters}) {{ {body} }}\n"));
    let ir = dump(&[("a.c", &format!("{PRELUDE}{declarations}\n{}", functions.collect::<String>()))]);
    let wrong: Vec<_> = (cases.iter().enumerate())
        .map(|(index, (body, expected))| (body, expected, code(&ir, &format!("f{index}"))))
        .filter(|(_, expected, found)| *expected != found)
        .map(|(body, expected, found)| format!("{body}\n  expected {expected}\n  found    {found}"))
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn count(ir: &str, text: &str) -> usize {
    ir.matches(text).count()
}

#[test]
fn constants_fold_and_dead_code_goes() {
    assert_lowers(
        "enum { A = 3 }; static const int k = 4; struct s { char a; int b; };",
        "int n",
        &[
            ("return A + k + sizeof(struct s) + __builtin_offsetof(struct s, b);", "return 19"),
            ("return (unsigned char)-1 + (-1 < 0u) + (-7 / 2) + (int)2.5;", "return 254"),
            ("return (long)&((struct s *)0)->b + __builtin_clz(1);", "return 35"),
            ("use((void *)-12); use(0);", "call use(-12); call use(0); return"),
            ("if (0 && g()) g(); do {} while (0); return n || 1 ? 1 : g();", "return 1"),
            ("return __builtin_constant_p(g()) + __builtin_types_compatible_p(int, long);", "return 0"),
            ("return _Generic(n, int: 1, default: g()) + __builtin_choose_expr(0, g(), 2);", "return 3"),
            ("switch (sizeof n) { case 1: g(); case 4: x = 1; default: y = 1; }", "x = 1; y = 1; return"),
            ("goto in; if (0) { g(); in: x = 1; }", "x = 1; return"),
            ("return 1 / 0;", "return ?"),
        ],
    );
}

#[test]
fn the_malloc_attribute_is_kept() {
    let ir = dump(&[("a.c", "__attribute__((malloc)) void *get(void); void *f(void) { return get(); }")]);
    assert_eq!(count(&ir, "malloc"), 1, "{ir}");
}

#[test]
fn conditions_become_branches() {
    assert_lowers(
        "_Noreturn void die(void);",
        "int n",
        &[
            (
                "if (__builtin_expect(!!(n && !x), 0)) return 1; return 2;",
                "if n then b1 else b3; b1: if x then b3 else b2; b2: return 1; b3: return 2",
            ),
            (
                "if (({ g(); n; })) die(); return 0;",
                "call g(); if n then b1 else b2; b1: call die(); unreachable; b2: return 0",
            ),
            ("_Bool b = n; return b;", "b = n != 0; return b"),
            ("if (x) {}", "tmp = x; return"),
            (
                "return x ?: 5;",
                "tmp = x; if tmp then b1 else b2; b1: tmp = tmp; goto b3; b2: tmp = 5; goto b3; b3: return tmp",
            ),
            (
                "switch (n) { case 1 ... 3: return 1; } return 0;",
                "switch n [1..=3: b1] else b2; b1: return 1; b2: return 0",
            ),
            (
                "static void *t[] = {&&a, &&b}; goto *t[n]; a: return 1; b: return 2;",
                "tmp = t[n]; goto any of b1, b2; b1: return 1; b2: return 2",
            ),
            (
                "asm goto(\"\" :::: out); return 1; out: return 2;",
                "asm out() in(); goto any of b1, b2; b1: return 1; b2: return 2",
            ),
        ],
    );
}

#[test]
fn side_effects_keep_their_order() {
    assert_lowers(
        "int a[4];",
        "int n",
        &[
            ("return x++;", "tmp = x; x = x + 1; return tmp"),
            ("a[g()] += 2;", "tmp = call g(); a[tmp] = a[tmp] + 2; return"),
            ("return x + g();", "tmp = x; tmp = call g(); return tmp + tmp"),
            ("return x = y;", "tmp = y; x = tmp; return tmp"),
            ("n = g(); return n;", "n = call g(); return n"),
            ("n = g(); done(&n);", "tmp = call g(); n = tmp; call done(&n); return"),
            ("(void)x; (void)n;", "tmp = x; return"),
            ("int v[g()]; return sizeof v;", "call g(); return ?"),
        ],
    );
}

#[test]
fn places_and_their_modes() {
    assert_lowers(
        "struct link { struct link *next; };
         struct dev { int a; union { int u; struct { char lo, hi; }; }; struct link link; unsigned bits : 3; } d;
         _Atomic int counter;
         #define ONCE(v) (*(volatile __typeof__(v) *)&(v))
         #define OUTER(p) ({ void *m = (void *)(p); _Static_assert(1, \"\"); \
                             (struct dev *)(m - __builtin_offsetof(struct dev, link)); })",
        "struct dev *p, struct link *l",
        &[
            ("return p->hi + (&d)->u + p[1].a;", "return (p->hi + d.u) + (p +[24] 1)->a"),
            ("ONCE(p->a) = ONCE(x);", "volatile(p->a) = volatile(x); return"),
            ("return OUTER(l)->a;", "return container_of(l, struct dev, link)->a"),
            (
                "return ((struct dev *)((char *)l - (long)&((struct dev *)0)->link))->a;",
                "return container_of(l, struct dev, link)->a",
            ),
            ("counter++;", "atomic(counter) = atomic(counter) + 1; return"),
            ("__atomic_store_n(&p->a, 1, 0);", "atomic(p->a) = 1; return"),
            ("__atomic_load(&x, &y, 0);", "tmp = atomic(x); y = tmp; return"),
            ("return __sync_add_and_fetch(&x, 2);", "tmp = atomic(x); atomic(x) = atomic(x) + 2; return tmp + 2"),
            ("asm(\"\" : \"+m\"(x), \"=r\"(y) : \"r\"(p));", "asm out(atomic(x), y) in(atomic(x), p); return"),
            ("struct dev e = { .hi = 1, .link = { l } };", "e = {0}; e.hi = 1; e.link.next = l; return"),
            ("d = (struct dev){ .a = x };", "tmp = {0}; tmp.a = x; d = tmp; return"),
        ],
    );
}

#[test]
fn cleanups_run_on_every_way_out() {
    assert_lowers(
        "#define GUARD(v) int v __attribute__((cleanup(done))) = 0",
        "int n",
        &[
            ("GUARD(a); GUARD(b); return x;", "a = 0; b = 0; tmp = x; call done(&b); call done(&a); return tmp"),
            (
                "GUARD(a); { GUARD(b); goto out; } out: g();",
                "a = 0; b = 0; call done(&b); call g(); call done(&a); return",
            ),
            ("for (GUARD(a);;) break; g();", "a = 0; call done(&a); call g(); return"),
            ("do { GUARD(a); continue; } while (0);", "a = 0; call done(&a); return"),
            ("return ({ GUARD(a); x; });", "a = 0; tmp = x; call done(&a); return tmp"),
            (
                "for (GUARD(a);; ({ goto end; })) if (0) { end: break; } else g();",
                "a = 0; call g(); call done(&a); return",
            ),
        ],
    );
}

#[test]
fn old_and_sloppy_code_is_accepted() {
    let ir = dump(&[("a.c", "old(a, p) char a; int *p; { p = a; return undeclared(p); }")]);
    assert_eq!(code(&ir, "old"), "p = a as *i32; tmp = call undeclared(p); return tmp");

    let ir = dump(&[("a.c", "int free; int main(void) { later(free); }\nvoid later(int n) {}")]);
    assert_eq!(code(&ir, "main"), "call later(free); return");
}

#[test]
fn static_initialisers_keep_their_leaves() {
    let ir = dump(&[(
        "a.c",
        "struct ops { int version; void (*run)(void); int *data; unsigned long cookie; };
         void run(void); int table[2000] = {1, 2, 3}; short few[2] = {0, 5}; _Thread_local int mine;
         const struct ops all[] = { [1] = { 2, run, (int[]){7}, (unsigned long)&table } };",
    )]);
    for leaf in [
        "few[1] = 5",
        "all[1].version = 2",
        "all[1].run = run",
        "all[1].cookie = (&table) as u64",
        "thread_local var mine",
    ] {
        assert!(ir.contains(leaf), "no {leaf} in {ir}");
    }
    assert_eq!(count(&ir, "table["), 0, "{ir}");
}

#[test]
fn macro_bodies_are_placed_at_the_call_and_arguments_where_written() {
    let text = format!(
        "{PRELUDE}#define TWICE(s) do {{ int hidden = g(); s; }} while (0)\nvoid f(void) {{\n TWICE(\n  x = 1);\n}}"
    );
    let ir = dump(&[("a.c", &text)]);
    assert!(ir.contains("hidden%0 = call g()  // 4:2") && ir.contains("x = 1  // 5:3"), "{ir}");
}

#[test]
fn only_what_definitions_reach_is_lowered() {
    let ir = dump(&[
        (
            "h.h",
            "struct seen { int a; }; struct unseen { int b; };
             static inline int used(struct seen *s, struct unseen *u) { return s->a; }
             static inline int unused(void) { return 1; } int visible(void) { return 2; }",
        ),
        ("a.c", "#include \"h.h\"\nstatic int f(void) { return 1 ? used(0, 0) : unused(); }"),
    ]);
    let counts =
        ["fn f(", "fn used(", "fn visible(", "unused", "struct seen {", "struct unseen {"].map(|text| count(&ir, text));
    assert_eq!(counts, [1, 1, 1, 0, 1, 0], "{ir}");
}

#[test]
fn linking_shares_headers_and_keeps_statics_apart() {
    let unit = |name: &str| {
        format!(
            "#include \"h.h\"\nstatic int own(void) {{ return 0; }}\nint {name}(struct s *p) {{ return get(p) + bump() + own() + hook() + other(); }}"
        )
    };
    let ir = dump(&[
        (
            "h.h",
            "struct s { int a; }; static int calls; int hook(void), other(void);
             static inline int get(struct s *p) { static int once; return p->a + once; }
             static inline int bump(void) { return calls++; }",
        ),
        ("a.c", &(unit("a") + "__attribute__((weak)) int hook(void) { return 1; }")),
        ("b.c", &(unit("b") + "int hook(void) { return 2; }")),
        (
            "c.c",
            "struct s; static int real(void) { return 3; } int other(void) __attribute__((alias(\"real\")));
                 int a(struct s *p) { return 4; }",
        ),
    ]);
    let texts =
        ["struct s {", "fn get(", "var once", "fn bump(", "var calls", "fn own(", "fn hook(", "call real(", "fn a("];
    assert_eq!(texts.map(|text| count(&ir, text)), [1, 1, 1, 2, 2, 2, 1, 2, 2], "{ir}");
    assert_eq!(code(&ir, "hook"), "return 2");
}

#[test]
fn kernel_assertions_and_annotations_survive_the_preprocessor() {
    let sandbox = Sandbox::default();
    sandbox.write(
        "a.c",
        "#define __must_hold(x)
         struct lock { int dep_map; }; struct dev { struct lock lock; }; int is_held(int *);
         #define lockdep_assert_held(l) do { (void)(l); } while (0)
         void off(struct dev *dev) __must_hold (&dev->lock) { lockdep_assert_held(&dev->lock); }
         #undef lockdep_assert_held
         #define lockdep_assert_held(l) do { if (!is_held(&(l)->dep_map)) __builtin_trap(); } while (0)
         void on(struct dev *dev) __attribute__((annotate(\"note\")));
         void on(struct dev *dev) { lockdep_assert_held(&dev->lock); }",
    );
    let ir = sandbox.corrlock(&["dump", "ir", "a.c", "--", "-D__KERNEL__"]).exits(0).stdout;
    for function in ["off", "on"] {
        assert_eq!(code(&ir, function), "call lockdep_assert_held(&dev->lock); return");
    }
    assert_eq!(["[__must_hold(&dev->lock)]", "[note]"].map(|text| count(&ir, text)), [1, 1], "{ir}");
}

#[test]
fn deep_code_is_lowered_up_to_a_named_limit() {
    let sum = |terms: usize| format!("int f(int n) {{ return n{}; }}", " + n".repeat(terms));
    let chain: String = (0..2000).map(|case| format!("if (n == {case}) return {case}; else ")).collect();
    let ir = dump(&[("a.c", &format!("{}\nint h(int n) {{ {chain} return -1; }}", sum(10_000)))]);
    assert_eq!([count(&ir, "+ n"), count(&ir, "if n == ")], [10_000, 2000]);

    let sandbox = Sandbox::default();
    sandbox.write("deep.c", sum(51_000));
    let run = sandbox.corrlock(&["dump", "ir", "deep.c"]).exits(2);
    assert!(run.stderr.contains("limit of 50000 levels"), "{run:?}");
}

#[test]
fn a_bad_unit_costs_only_itself_and_names_its_cause() {
    let doubling: String = (1..40).map(|level| format!("#define M{level} M{0} M{0}\n", level - 1)).collect();
    let cases = [
        ("#include <absent.h>".to_owned(), "--unit-timeout=300", "the header 'absent.h' was not found"),
        ("int f(void) { return }".to_owned(), "--unit-timeout=300", "bad.c:1:22: expected expression"),
        ("#pragma clang __debug crash".to_owned(), "--unit-timeout=300", "crashed with signal"),
        (format!("#define M0\n{doubling}M39"), "--unit-timeout=2", "time limit"),
        (format!("#define M0 1,\n{doubling}int a[] = {{ M39 }};"), "--unit-memory=200M", "memory limit"),
    ];
    for (text, limit, cause) in cases {
        let sandbox = Sandbox::default();
        sandbox.write("bad.c", text);
        sandbox.write("good.c", "int good(void) { return 1; }");
        let run = sandbox.corrlock(&["dump", "ir", "-j1", limit, "bad.c", "good.c"]).exits(2);
        assert!(run.stderr.contains(cause) && run.stdout.contains("fn good("), "{cause}: {run:?}");
    }
}
