"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PAGE = 100;
const ACTIVE = ["open", "new", "unchanged"];

// Strings among the children become text nodes. Nothing on this page is parsed as markup.
function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child !== null));
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const chip = (text, kind = text) => el("span", { className: `chip ${kind}` }, text);
const empty = (text) => el("p", { className: "empty" }, text);
const prose = (text) => text.split("`").map((part, index) => (index % 2 ? el("code", {}, part) : part));
const place = ([file, line, name]) => `${report.files[file].name}:${line}${name ? ` in ${name}` : ""}`;
const placeLine = (site) => el("div", { className: "place" }, place(site));

function markCurrent(nodes, current) {
  for (const node of nodes) node.setAttribute("aria-current", node === current);
}

// Draws a page of items at a time, which keeps a long report quick.
function paged(container, items, draw, buttonHome = container) {
  let shown = 0;
  const more = el("button", { className: "action more", onclick: extend });
  function extend() {
    container.append(...items.slice(shown, (shown += PAGE)).map(draw));
    more.textContent = `Show more (${items.length - shown} left)`;
    if (shown < items.length) buttonHome.append(more);
    else more.remove();
  }
  extend();
}

function table(headings, rows, cells) {
  const body = el("tbody", {});
  const head = el("thead", {}, el("tr", {}, headings.map((heading) => el("th", {}, heading))));
  const home = el("div", {}, el("table", {}, head, body));
  paged(body, rows, (row) => el("tr", {}, cells(row).map((cell) => el("td", {}, cell))), home);
  return home;
}

// Source code

const KEYWORDS =
  "break case continue default do else for goto if return sizeof switch while typeof asm " +
  "auto bool char const double enum extern float inline int long register restrict short signed static struct " +
  "typedef union unsigned void volatile _Atomic _Bool _Thread_local";
// A comment may have begun above the lines that the page holds: then its line starts with a lone star.
const TOKEN = new RegExp(
  [
    String.raw`(?<comment>//.*|/\*.*?(?:\*/|$)|^\s*\*(?:/|$|\s.*?(?:\*/|$)))`,
    String.raw`(?<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')`,
    String.raw`(?<keyword>^\s*#\s*\w+|\b(?:${KEYWORDS.replaceAll(" ", "|")})\b)`,
    String.raw`(?<number>\b\d[\w.]*)`,
  ].join("|"),
  "g",
);

// The kind of each character of a line, and whether a comment goes on after it.
function kindsOf(text, inComment) {
  const opening = inComment ? "/* " : "";
  const kinds = Array(opening.length + text.length).fill("");
  let goesOn = false;
  for (const match of (opening + text).matchAll(TOKEN)) {
    const kind = Object.keys(match.groups).find((name) => match.groups[name] !== undefined);
    kinds.fill(kind, match.index, match.index + match[0].length);
    goesOn = match[0].startsWith("/*") && !match[0].slice(2).endsWith("*/");
  }
  return [kinds.slice(opening.length), goesOn];
}

function coloured(text, kinds, from, to) {
  const pieces = [];
  for (let start = from, end = from; start < to; start = end) {
    while (end < to && kinds[end] === kinds[start]) end++;
    pieces.push(kinds[start] ? el("span", { className: kinds[start] }, text.slice(start, end)) : text.slice(start, end));
  }
  return pieces;
}

// The lines around a site. `below` gives what is to stand under a line.
function listing([file, line, , , , [column, length], [first, last]], below) {
  const lines = report.files[file].lines;
  if (!(line in lines)) return empty("The source is not available.");
  const source = el("pre", {});
  let [kinds, inComment] = [[], false];
  for (let number = first; number <= last; number++) {
    const text = lines[number];
    if (text === undefined) continue;
    [kinds, inComment] = kindsOf(text, inComment);
    const part = (from, to) => coloured(text, kinds, from, Math.min(to, text.length));
    const marked = () => [...part(0, column), el("mark", {}, part(column, column + length)), ...part(column + length, Infinity)];
    const row = number === line ? el("div", { className: "hit" }, marked()) : el("div", {}, part(0, Infinity));
    row.dataset.line = number;
    source.append(row, ...below(number));
  }
  return source;
}

// One finding

function siteCard(site, showNoLock, below = () => []) {
  const [, , , message, locks] = site;
  const held = locks.map((lock) => chip(`holds ${lock}`, "lock"));
  if (!held.length && showNoLock) held.push(chip("no lock held", "unlocked"));
  const caption = el("div", { className: "caption" }, el("div", {}, prose(message), " ", held), placeLine(site));
  return el("div", { className: "card" }, caption, listing(site, below));
}

function sideBySide({ rule, sites: [location, ...related] }) {
  const isRace = rule === "data-race";
  if (!related.length) return [el("h3", {}, "Where"), siteCard(location, isRace)];
  const pair = el("div", { className: "pair sides" });
  const show = (index) => pair.replaceChildren(siteCard(location, isRace), siteCard(related[index], isRace));
  show(0);
  const options = related.map((site, index) => new Option(`${place(site)}: ${site[3]}`, index));
  const choice = el("select", { id: "other", onchange: () => show(choice.value) }, options);
  const controls = el("label", { className: "controls" }, `Compare (${related.length})`, choice);
  return [el("h3", {}, isRace ? "The two sides" : "Where"), ...(related.length > 1 ? [controls] : []), pair];
}

function stepper({ title, steps }) {
  let at = 0;
  const button = (text, move) => el("button", { className: "action", onclick: () => go(at + move) }, text);
  const [back, next, position, view] = [button("Previous", -1), button("Next", 1), el("span", {}), el("div", {})];
  const rows = steps.map((step, index) =>
    el("button", { className: "row", onclick: () => go(index) }, `${index + 1}. `, prose(step[3]), placeLine(step)),
  );
  function go(index) {
    at = index;
    back.disabled = at === 0;
    next.disabled = at === steps.length - 1;
    position.textContent = `step ${at + 1} of ${steps.length}`;
    markCurrent(rows, rows[at]);
    const inline = (step, index) => {
      const label = el("button", { className: "step", onclick: () => go(index) }, `${index + 1}. `, prose(step[3]));
      label.setAttribute("aria-current", index === at);
      return label;
    };
    const below = (line) => steps.flatMap((step, index) => (step[0] === steps[at][0] && step[1] === line ? [inline(step, index)] : []));
    view.replaceChildren(siteCard(steps[at], false, below));
    scrollToStep();
  }
  function scrollToStep() {
    const hit = view.querySelector(".hit");
    if (hit) hit.parentNode.scrollTop = hit.offsetTop - hit.parentNode.clientHeight / 3;
  }
  go(0);
  // It has no size until it is in the page.
  queueMicrotask(scrollToStep);
  return el(
    "div",
    { className: "trace" },
    el("h3", {}, "Path: ", prose(title)),
    el("div", { className: "controls" }, back, next, position),
    el("div", { className: "pair stepper" }, el("div", { className: "steps" }, rows), view),
  );
}

// The locks stand in a column, and the last arrow goes back up to the first.
function cycleDrawing(locks) {
  const [box, pitch] = [28, 62];
  const width = Math.max(...locks.map((lock) => lock.length)) * 7.5 + 24;
  const height = (locks.length - 1) * pitch + box;
  const edge = (d) => svg("path", { class: "edge", d, "marker-end": "url(#arrow)" });
  const arrow = { id: "arrow", markerWidth: 7, markerHeight: 6, refX: 6, refY: 3, orient: "auto" };
  const size = { width: width + 70, height: height + 2, viewBox: `-1 -1 ${width + 70} ${height + 2}` };
  const drawing = svg("svg", { ...size, role: "img", "aria-label": [...locks, locks[0]].join(", then ") });
  drawing.append(svg("marker", arrow, svg("polygon", { points: "0 0, 7 3, 0 6" })));
  locks.forEach((lock, index) => {
    const y = index * pitch;
    drawing.append(svg("rect", { y, width, height: box, rx: 6 }), svg("text", { x: width / 2, y: y + box / 2 }, lock));
    const [from, to, far] = [y + box - 7, 7, width + 70];
    const down = `M${width / 2} ${y + box} V${y + pitch - 1}`;
    drawing.append(edge(index + 1 < locks.length ? down : `M${width} ${from} C${far} ${from} ${far} ${to} ${width + 1} ${to}`));
  });
  return [el("h3", {}, "The cycle: each arrow leads from a lock that is held to the one taken next"), drawing];
}

function chips({ rule, confidence, chance, regression, state }) {
  const likelihood = chip(`${confidence}, ${Math.round(chance * 100)}%`, confidence);
  return [chip(rule, "rule"), likelihood, regression ? chip("regression", "new") : null, state === "open" ? null : chip(state)];
}

function showFinding(finding) {
  const notes = finding.reason ? [`Suppressed: ${finding.reason}`, ...finding.notes] : finding.notes;
  const identity = el("span", { className: "place" }, `module ${finding.module}, fingerprint ${finding.fingerprint}`);
  const traces = el("div", {});
  paged(traces, finding.traces, stepper);
  byId("detail").replaceChildren(
    el("h2", {}, prose(finding.message)),
    el("div", {}, chips(finding), identity),
    el("ul", {}, notes.map((note) => el("li", {}, prose(note)))),
    ...(finding.cycle.length ? cycleDrawing(finding.cycle) : []),
    ...sideBySide(finding),
    traces,
  );
  byId("detail").scrollTop = 0;
}

// The list and its filters

function matchingFindings() {
  const [rule, confidence, module, state] = ["rule", "confidence", "module", "state"].map((id) => byId(id).value);
  const words = byId("search").value.toLowerCase().split(" ").filter(Boolean);
  const textOf = (f) => (f.text ??= [f.message, f.subject, f.fingerprint, ...f.sites.map(place)].join(" ").toLowerCase());
  const matches = report.findings.filter(
    (f) =>
      (state ? f.state === state : ACTIVE.includes(f.state)) &&
      (!rule || f.rule === rule) &&
      (!confidence || f.confidence === confidence) &&
      (!module || f.module === module) &&
      words.every((word) => textOf(f).includes(word)),
  );
  return byId("order").value === "chance" ? matches.sort((a, b) => b.chance - a.chance) : matches;
}

function showList(chosen) {
  const [list, matches] = [byId("list"), matchingFindings()];
  chosen ??= matches[0];
  byId("matches").textContent = `${matches.length} ${matches.length === 1 ? "finding" : "findings"}`;
  list.replaceChildren();
  paged(list, matches, (finding) => {
    const message = el("div", {}, prose(finding.message));
    const row = el("button", { className: "row" }, chips(finding), message, placeLine(finding.sites[0]));
    row.setAttribute("aria-current", finding === chosen);
    row.onclick = () => {
      markCurrent(list.children, row);
      history.replaceState(null, "", `#${finding.fingerprint}`);
      showFinding(finding);
    };
    return row;
  });
  if (chosen) showFinding(chosen);
  else byId("detail").replaceChildren(empty(report.findings.length ? "No finding matches the filters." : report.summary));
}

function tally(findings, key) {
  const counts = new Map();
  for (const finding of findings) counts.set(finding[key], (counts.get(finding[key]) ?? 0) + 1);
  return counts;
}

function setUpFilters() {
  const unfiltered = { rule: "All rules", confidence: "Any confidence", module: "All modules", state: "All current" };
  for (const [key, all] of Object.entries(unfiltered)) {
    const values = new Set(tally(report.findings, key).keys());
    if (key === "state" && report.hasBaseline) values.add("new");
    if (key === "state") values.delete("open");
    const label = (value) => (key === "state" && value === "new" ? "new since the baseline" : value);
    byId(key).append(new Option(all, ""), ...[...values].sort().map((value) => new Option(label(value), value)));
    byId(key).onchange = () => showList();
  }
  byId("search").oninput = byId("order").onchange = () => showList();
}

// The other tabs

function summaryTable() {
  const active = report.findings.filter((finding) => ACTIVE.includes(finding.state));
  if (!active.length) return empty(report.summary);
  const rules = [...tally(active, "rule").keys()].sort();
  const modules = new Map([["", active]]);
  for (const finding of active) {
    if (!modules.has(finding.module)) modules.set(finding.module, []);
    modules.get(finding.module).push(finding);
  }
  const link = (count, filters) => {
    function onclick() {
      for (const id of ["search", "rule", "confidence", "module", "state"]) byId(id).value = filters[id] ?? "";
      showList();
      showTab("findings");
    }
    return count ? el("button", { onclick }, String(count)) : "";
  };
  const rows = [...modules].sort((a, b) => b[1].length - a[1].length);
  return table(["Module", "All", ...(report.hasBaseline ? ["New"] : []), ...rules], rows, ([module, findings]) => {
    const byRule = tally(findings, "rule");
    return [
      module || el("b", {}, "All modules"),
      link(findings.length, { module }),
      ...(report.hasBaseline ? [link(tally(findings, "state").get("new"), { module, state: "new" })] : []),
      ...rules.map((rule) => link(byRule.get(rule), { module, rule })),
    ];
  });
}

function guardTable() {
  if (!report.guards.length) return [empty("No shared location was found.")];
  const home = el("div", {});
  const cells = ([module, location, lock, guarded, accesses]) => [
    module,
    el("code", {}, location),
    lock === null ? chip("none", "unlocked") : el("code", {}, lock),
    `${guarded} of ${accesses}`,
  ];
  function draw() {
    const word = search.value.toLowerCase();
    const rows = report.guards.filter((row) => row.slice(0, 3).join(" ").toLowerCase().includes(word));
    home.replaceChildren(table(["Module", "Variable or field", "Guarded by", "Accesses under the lock"], rows, cells));
  }
  const search = el("input", { type: "search", placeholder: "Module, field or lock", ariaLabel: "Search", oninput: draw });
  draw();
  return [search, home];
}

function showTab(name) {
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== name;
  markCurrent(byId("tabs").children, byId(`tab-${name}`));
}

const tabs = { findings: "Findings", summary: "Summary", guards: "Locks and fields" };
if (report.problems.length) tabs.problems = `Problems (${report.problems.length})`;
for (const [name, title] of Object.entries(tabs)) {
  byId("tabs").append(el("button", { id: `tab-${name}`, onclick: () => showTab(name) }, title));
}
byId("headline").append(report.summary);
byId("headline").classList.toggle("incomplete", !report.complete);
byId("summary").append(empty(`corrlock ${report.coverage}`), summaryTable());
byId("guards").append(...guardTable());
byId("problems").append(table(["Kind", "Where", "Why"], report.problems, (row) => row));
setUpFilters();

// An address may end in a finding's fingerprint or a tab's name.
function followAddress() {
  const wanted = location.hash.slice(1);
  showList(report.findings.find((finding) => finding.fingerprint === wanted));
  showTab(Object.hasOwn(tabs, wanted) ? wanted : "findings");
}
window.onhashchange = followAddress;
followAddress();
