use super::*;

/// Stands in for a parser, and notes the prefix of each unit that it is asked to lower.
struct Parser<F> {
    fails: F,
    asked: Vec<String>,
}

impl<F: Fn(&str, &str) -> Option<Failure>> Worker for Parser<F> {
    fn run(&mut self, request: &Request) -> Result<Parsed, Failure> {
        let stem = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
        if let Job::Lower(_) = request.job {
            let (unit, prefix) = (stem(&request.unit.file), stem(request.prefix.as_ref().unwrap()));
            self.asked.push(format!("{unit}:{prefix}"));
            (self.fails)(&unit, &prefix).map_or(Ok(()), Err)?;
        }
        Ok(Parsed { program: Default::default(), inputs: Vec::new(), notes: Vec::new() })
    }
}

/// Of six units, all share prefix 0 and the first three prefix 1 too. Gives what is asked for those three, and how
/// many of them are left to a plain parse.
fn attempts(fails: impl Fn(&str, &str) -> Option<Failure>) -> (String, usize) {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    for name in ["base", "more"] {
        write(&format!("{name}.h"), &format!("#pragma once\n{}", format!("int {name}(int, int);\n").repeat(12_000)));
    }
    let unit = |name: &str| {
        write(name, &format!("#include \"base.h\"\n{}", if name < "d" { "#include \"more.h\"\n" } else { "" }));
        Unit { file: folder.path().join(name), directory: folder.path().into(), flags: Vec::new() }
    };
    let units = ["a.c", "b.c", "c.c", "d.c", "e.c", "f.c"].map(unit);
    let sharing = Sharing::new(&units, folder.path()).unwrap();
    let mut parser = Parser { fails, asked: Vec::new() };
    let plain = units[..3].iter().filter(|unit| sharing.lower(unit, &Arc::default(), &mut parser).is_none()).count();
    (parser.asked.join(" "), plain)
}

fn crash() -> Failure {
    Failure { is_crash: true, ..Failure::new("crashed") }
}

#[test]
fn a_prefix_that_crashes_the_parser_gives_way_to_its_parent() {
    assert_eq!(attempts(|_, prefix| (prefix == "1").then(crash)), ("a:1 a:0 b:0 c:0".into(), 0));
}

#[test]
fn a_unit_that_crashes_the_parser_costs_the_others_no_prefix() {
    assert_eq!(attempts(|unit, _| (unit == "a").then(crash)), ("a:1 a:0 b:1 c:1".into(), 1));
}

#[test]
fn an_error_leads_straight_to_a_plain_parse() {
    assert_eq!(attempts(|unit, _| (unit == "a").then(|| Failure::new("error"))), ("a:1 b:1 c:1".into(), 1));
}
