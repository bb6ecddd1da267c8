//! Uses the page in headless Chromium.

use crate::report::*;
use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;

const MARKUP: &str = "</script><!--<img src=x onerror=alert(1)>";

/// Helpers for the tests' scripts, each of which returns what it saw.
const DRIVER: &str = r#"
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((node) => node.textContent);
    const press = (selector, index = 0) => all(selector)[index].click();
    const enter = (selector, value) => {
      all(selector)[0].value = value;
      for (const kind of ["input", "change"]) all(selector)[0].dispatchEvent(new Event(kind));
      return texts('#matches')[0];
    };
"#;

fn browse(report: &Report, script: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let mut page = Vec::new();
    render(report, Format::Html, &Style::default(), &mut page).unwrap();
    let test = format!(
        "<script>{{ {DRIVER} let seen; try {{ seen = (() => {{ {script} }})() }} catch (e) {{ seen = e.stack }}
         document.documentElement.textContent = JSON.stringify(seen).replace(/[<>&]/g, (c) => '\\\\u00' + c.charCodeAt(0).toString(16)) }}</script>"
    );
    let file = folder.path().join("report.html");
    std::fs::write(&file, [page, test.into_bytes()].concat()).unwrap();

    let mut chromium = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    // Its sandbox does not start as root.
    if std::os::unix::fs::MetadataExt::uid(&file.metadata().unwrap()) == 0 {
        chromium.arg("--no-sandbox");
    }
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display())).arg(&file);
    let output = chromium.output().expect("Chromium is not installed: run scripts/setup");
    let dump = String::from_utf8_lossy(&output.stdout);
    let seen = dump.split_once("<html lang=\"en\">").and_then(|(_, rest)| rest.split_once("</html>"));
    serde_json::from_str(seen.unwrap_or_else(|| panic!("{output:?}")).0).unwrap()
}

fn site(file: &Path, line: u32, locks: &[&str]) -> Site {
    let (function, message) = (format!("f{line}"), format!("step {line}"));
    let locks = locks.iter().map(|lock| lock.to_string()).collect();
    Site { file: file.display().to_string(), line, column: 1, function, message, locks }
}

fn race(file: &Path, subject: &str) -> Finding {
    Finding {
        rule: Rule::DataRace,
        confidence: Confidence::High,
        chance: 0.9,
        reasons: Vec::new(),
        module: String::new(),
        subject: subject.to_owned(),
        message: format!("race on `{subject}`"),
        fingerprint: String::new(),
        location: site(file, 1, &[]),
        related: vec![site(file, 2, &["m"]), site(file, 3, &["n"])],
        traces: vec![Trace { title: "a thread".into(), steps: vec![site(file, 3, &[]), site(file, 2, &["m"])] }],
        notes: vec![subject.to_owned()],
        cycle: Vec::new(),
        regression: false,
    }
}

fn add(report: &mut Report, name: &str, mut findings: Vec<Finding>) {
    fingerprint(name, &mut findings, &[]);
    let guard = Guard { location: findings[0].subject.clone(), lock: Some("m".into()), guarded: 2, accesses: 3 };
    let files = vec![findings[0].location.file.clone()];
    let module =
        ModuleSummary { name: name.to_owned(), files, complete: true, guards: vec![guard], ..Default::default() };
    report.add_module(module, findings);
}

#[test]
fn shows_sides_paths_cycles_guards_and_news_and_keeps_text_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("<img src=x>.c");
    std::fs::write(&file, [MARKUP.as_bytes(), b"\r\ncaf\xe9\x1b\r\nthree"].concat()).unwrap();
    let cycle = vec!["m".to_owned(), MARKUP.to_owned(), "n".to_owned()];
    let deadlock = Finding { rule: Rule::LockOrder, confidence: Confidence::Medium, cycle, ..race(&file, "m") };

    let mut before = Report::new(Confidence::Low, &[]);
    add(&mut before, "one", vec![race(&file, MARKUP), race(&file, "mended")]);
    let saved = folder.path().join("before.json");
    std::fs::write(&saved, serde_json::to_vec(&before).unwrap()).unwrap();
    let mut report = Report::new(Confidence::Low, &[]);
    add(&mut report, "one", vec![race(&file, MARKUP)]);
    add(&mut report, "two", vec![deadlock]);
    report.units.failed.push(Failure { file: "bad.c".into(), reason: MARKUP.into() });
    report.finish(&Suppressions::default(), Some(&Baseline::load(&saved).unwrap()));

    let seen = browse(
        &report,
        "const seen = {title: texts('#detail h2'), sides: texts('.sides .hit'), locks: texts('.sides .chip')};
         const [left, right] = all('.sides .card').map((card) => card.getBoundingClientRect());
         seen.bothShown = left.width > 0 && right.width > 0;
         enter('#other', 1);
         seen.other = texts('.sides .hit')[1];
         seen.firstStep = texts('.trace .hit, .trace .chip');
         press('.trace .action', 1);
         seen.secondStep = texts('.trace .chip');
         seen.filtered = [enter('#state', 'fixed'), texts('#detail h2')[0], enter('#state', 'new')];
         seen.cycle = [texts('svg text'), all('svg .edge').length];
         seen.none = [enter('#confidence', 'high'), enter('#confidence', ''), enter('#search', 'nowhere')];
         press('#tab-summary');
         seen.summary = all('#summary tr').map((row) => [...row.cells].map((cell) => cell.textContent).join());
         press('#summary td button');
         seen.linked = [texts('#matches')[0], all('section:not([hidden])')[0].id];
         enter('#guards input', 'two');
         return {...seen, guards: texts('#guards td'), problems: texts('#problems td'), images: all('img').length};",
    );
    let expected = json!({
        "title": [format!("race on {MARKUP}")],
        "sides": [MARKUP, "caf\u{e9}\u{241b}"],
        "locks": ["no lock held", "holds m"],
        "bothShown": true,
        "other": "three",
        "firstStep": ["three"],
        "secondStep": ["holds m"],
        "filtered": ["1 finding", "race on mended", "1 finding"],
        "cycle": [["m", MARKUP, "n"], 3],
        "none": ["0 findings", "1 finding", "0 findings"],
        "summary": ["Module,All,New,data-race,lock-order", "All modules,2,1,1,1", "one,1,,1,", "two,1,1,,1"],
        "linked": ["2 findings", "findings"],
        "guards": ["two", "m", "m", "2 of 3"],
        "problems": ["not analysed", "bad.c", MARKUP],
        "images": 0,
    });
    assert_eq!(seen, expected);
}

#[test]
fn colours_code_marks_the_column_puts_steps_in_their_function_and_sorts_by_chance() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.c");
    let body = "\tg();\n".repeat(60);
    let code = format!(
        "int before;\nvoid f(void)\n{{\n\t/* if\n\tnot */ h(\"é𝄞//\", p->a, 12);\n{body}\treturn;\n}}\nint after;\n"
    );
    std::fs::write(&file, code).unwrap();
    let at_field = Site { column: 23, ..site(&file, 5, &[]) };
    let traces = vec![Trace { title: "a thread".into(), steps: vec![at_field.clone(), site(&file, 66, &[])] }];
    let likely = Finding { location: at_field, traces, regression: true, ..race(&file, "likely") };
    let mut report = Report::new(Confidence::Low, &[]);
    add(&mut report, "one", vec![Finding { chance: 0.5, ..race(&file, "first") }, likely]);
    report.warnings.push("a row matches nothing".into());
    report.finish(&Suppressions::default(), None);
    let seen = browse(
        &report,
        "const seen = {order: texts('#list code'), chips: texts('#detail > div > .chip'), mark: texts('.trace mark')};
         seen.tokens = ['keyword', 'comment', 'string', 'number'].map((kind) => texts(`.trace .${kind}`));
         const colour = (selector) => getComputedStyle(all(selector)[0]).color;
         seen.colours = new Set(['.keyword', '.comment', '.string', '.number', '.hit'].map(colour)).size;
         seen.lines = all('.trace pre > div').map((row) => row.dataset.line).filter((_, at, rows) => !at || at == rows.length - 1);
         seen.steps = all('.trace .step').map((step) => [step.previousSibling.dataset.line, step.textContent]);
         press('.trace .step', 1);
         const [hit, frame] = ['.trace .hit', '.trace pre'].map((it) => all(it)[0].getBoundingClientRect());
         seen.followed = [texts('.trace .hit')[0], hit.top >= frame.top && hit.bottom <= frame.bottom];
         enter('#order', 'place');
         return {...seen, byPlace: texts('#list code'), problems: texts('#problems td')};",
    );
    let expected = json!({
        "order": ["likely", "first"],
        "chips": ["data-race", "high, 90%", "regression"],
        "mark": ["p->a"],
        "tokens": [["void", "void", "return"], ["/* if", "\tnot */"], ["\"é𝄞//\""], ["12"]],
        "colours": 5,
        "lines": ["2", "67"],
        "steps": [["5", "1. step 5"], ["66", "2. step 66"]],
        "followed": ["\treturn;", true],
        "byPlace": ["first", "likely"],
        "problems": ["warning", "", "a row matches nothing"],
    });
    assert_eq!(seen, expected);
}

#[test]
fn draws_only_a_page_of_ten_thousand_findings_and_searches_them_all() {
    let mut report = Report::new(Confidence::Low, &[]);
    for module in 0..500 {
        let findings = (0..20).map(|index| race(Path::new("/gone.c"), &format!("v{module}_{index}_")));
        add(&mut report, &format!("m{module}"), findings.collect());
    }
    report.finish(&Suppressions::default(), None);
    let seen = browse(
        &report,
        "const seen = [texts('#matches')[0], all('#list .row').length, all('*').length < 5000];
         press('#list .more');
         return [...seen, all('#list .row').length, enter('#search', 'v499_19_'), texts('.card .empty')[0]];",
    );
    assert_eq!(seen, json!(["10000 findings", 100, true, 200, "1 finding", "The source is not available."]));
}
