import assert from "node:assert/strict";
import { describeProblem, problemsOf } from "../../src/core/errors.ts";
import { generatedFiles } from "../../src/generate/files.ts";
import { loadProject } from "../../src/project/project.ts";
import { CONFIG, Project } from "../support/project.ts";

const CLEAN =
  "# café\nbuild:\n  variants:\n    - {tag: a, args: {K: é}}\ncit:\n  mode: health\n  port: 80\n  health: /up\n  https: true\n  annotations: [k=v]\n";

function load(content, file = CONFIG) {
  const project = new Project({ Containerfile: "", [file]: content }, "app");
  try {
    const { variants, cit, metadata, warnings } = loadProject(project.dir);
    return {
      variants: variants.map(({ tag, args }) => ({ tag, args })),
      cit,
      metadata,
      warnings: warnings.map(describeProblem),
    };
  } catch (error) {
    return problemsOf(error).map(describeProblem).join("\n");
  } finally {
    Deno.removeSync(`${project.dir}/..`, { recursive: true });
  }
}

const utf16 = (text, order) =>
  Uint8Array.from([...text].flatMap((char) => order([char.charCodeAt(0) & 255, char.charCodeAt(0) >> 8])));
const ENCODINGS = {
  "a BOM": (text) => `\ufeff${text}`,
  "CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "CR": (text) => text.replaceAll("\n", "\r"),
  "UTF-16LE": (text) => utf16(`\ufeff${text}`, (pair) => pair),
  "UTF-16BE": (text) => utf16(`\ufeff${text}`, (pair) => pair.reverse()),
};
const SPELLINGS = {
  "yes": (text) => text.replace("true", "yes"),
  "On": (text) => text.replace("true", "On"),
  "a quoted number": (text) => text.replace("80", '"80"'),
  "a capitalised mode": (text) => text.replace("mode: health", "mode: Health"),
  "health without its slash": (text) => text.replace("/up", "up"),
  "annotations as a map": (text) => text.replace("[k=v]", "{k: v}"),
  "anchors and merge keys": (text) =>
    `x-a: &a {port: 1, mode: &m health}\nx-b: &b {port: 2}\n${text.replace("mode: health", "<<: [*a, *b]")}`,
  "a document marker": (text) => `---\n${text}...\n`,
};

for (const [name, change] of Object.entries({ ...ENCODINGS, ...SPELLINGS })) {
  Deno.test(`a config with ${name} reads like the clean one`, () => {
    assert.equal(load(CLEAN).cit.health, "/up");
    assert.deepEqual(load(change(CLEAN)), load(CLEAN));
  });
}

Deno.test("a compose file reads alike in every encoding", () => {
  for (const change of Object.values(ENCODINGS)) {
    assert.equal(load(change("x-daemonless:\n  title: Café\n"), "compose.yaml").metadata.title, "Café");
  }
});

Deno.test("a replacement character in valid UTF-8 is text like any other", () => {
  assert.equal(load("cit:\n  health: /a # \ufffd").cit.health, "/a");
});

Deno.test("empty files and sections are fine", () => {
  for (const text of ["", "# nothing\n", "build:\ncit:\n", "build: {variants: []}\ncit: {port: ~}"]) {
    assert.deepEqual(load(text).variants, [{ tag: "latest", args: {} }]);
  }
});

Deno.test("a key in the wrong case is named, since its gate would be lost", () => {
  assert.match(load("cit:\n  Mode: Health").warnings[0], /:2:3: cit.Mode is unknown .* nearest known key is mode/);
  assert.match(load("CIT:\n  mode: health").warnings[0], /:1:1: CIT is unknown .* nearest known key is cit/);
});

const laughs = Array.from({ length: 9 }, (_, n) => `x-${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`).join("\n");
const REFUSALS = {
  "UTF-16 without a mark": [utf16("cit: {}", (pair) => pair), /UTF-16 without a byte-order mark; save it as UTF-8/],
  "Windows-1252": [
    Uint8Array.from([..."cit:\n  ready: café"].map((char) => char.charCodeAt(0))),
    /:2: this line is not UTF-8 \(Windows-1252/,
  ],
  "a no-break space after a key": ["cit:\n  port:\u00a01\n  wait: 1", /:2:3: this line has a no-break space/],
  "no-break spaces for indentation": ["cit:\n\u00a0\u00a0port: 1", /:2:1: this line has a no-break space/],
  "a tab": ["cit:\n\tport: 1", /:2:1: a tab indents this line/],
  "a map under a value": ["cit: true\n  port: 1", /:1:6: invalid YAML/],
  "a second document": ["cit:\n---\ncit:", /:2:1: a second YAML document/],
  "a list for a file": ["- a", /the file is a list; use a map/],
  "a variant without a tag": ["build:\n  variants:\n    - args: {}", /:3:7: build.variants\[0\].tag is missing/],
  "an unquoted placeholder": ["build: {variants: [{tag: a, aliases: [{version}]}]}", /aliases\[0\] is a map/],
  "a misspelt check": [
    "cit:\n  checks:\n    - {exec: [a], contains: b}",
    /:3:7: cit.checks\[0\] .* exec takes no contains, so/,
  ],
  "a check of two kinds": ["cit: {checks: [{http: /, file: /a, exit: 1}]}", /http takes no exit or file, so/],
  "a check of no kind": ["cit: {checks: [{contains: a}]}", /give a check one of http, exec or file/],
  "a regex that does not compile": ["cit: {expect_output: '('}", /:1:22: cit.expect_output .* compiles/],
  "checks in command mode": ["cit: {mode: command, checks: [{file: /a}]}", /needs a running app/],
  "a huge file": ["#".repeat(1024 * 1024 + 1), /limit of 1 MiB/],
  "deep nesting": [`x: ${"[".repeat(100)}${"]".repeat(100)}`, /limit of 64/],
  "nesting beyond the parser": [`x: ${"[".repeat(100_000)}`, /limit of 64/],
  "an alias within itself": ["x: &a [*a]", /limit of 64/],
  "an alias bomb": [`x-0: &a0 x\n${laughs}`, /limit of 100000 values/],
  "too many variants": [
    `build: {variants: [${Array.from({ length: 257 }, (_, n) => `{tag: v${n}}`)}]}`,
    /limit is 256 variants/,
  ],
};

for (const [name, [content, pattern]] of Object.entries(REFUSALS)) {
  Deno.test(`a config with ${name} is refused with its cause`, () => assert.match(load(content), pattern));
}

Deno.test("a misspelt key in a check is an error", () => {
  assert.match(
    load("cit: {checks: [{http: /, contain: a}]}"),
    /:1:26: cit.checks\[0\].contain is unknown, .* contains/,
  );
  assert.match(
    load("cit: {seed: [{http: /, metod: POST}]}"),
    /cit.seed\[0\].metod is unknown, and the check would pass/,
  );
});

Deno.test("all mistakes in steps are told at once, and only a step's keys are suggested", () => {
  const steps = [
    "{http: /, port: 80}",
    "{http: /, status: high, exit: 1}",
    "{http: /, body: a, form: {a: b}}",
    "{http: /, capture: {a: {regex: '('}, b: {heder: x}}}",
    "{http: /, contains: [], not_contains: {version}}",
    "GET /",
  ];
  const told = load(`cit:\n  checks:\n${steps.map((step) => `    - ${step}\n`).join("")}`);
  for (
    const pattern of [
      /\[0\].port is unknown.* the nearest known key is/,
      /\[1\].status is "high"/,
      /\[1\] is a map; http takes no exit, so give it only the keys that go with it/,
      /\[2\] .* body or form/,
      /\[3\].capture.a.regex .* compiles/,
      /\[3\].capture.b.heder is unknown.* header/,
      /\[4\].contains .* name some text/,
      /\[4\].not_contains is a map; .* quotes/,
      /\[5\] is "GET \/"; use a map/,
    ]
  ) assert.match(told, pattern);
});

Deno.test("misspelt and misplaced keys warn at every level, and other tools' keys do not", () => {
  const cases = [
    ["cti: {port: 1}", /cti is unknown .* nearest known key is cit/],
    ["port: 1", /port is unknown .* it belongs under cit$/],
    ["variants: []", /it belongs under build$/],
    ["build: {cit: {}}", /build.cit .* it belongs at the top level/],
    ["build: {variants: [{tag: a, health: /}]}", /it belongs under cit$/],
    ["publish: {atach: true}", /nearest known key is attach/],
    ["x-daemonless: {healthcheck: {prot: 1}}", /healthcheck.prot .* port$/],
    ["x-deamonless: {}", /nearest known key is x-daemonless/, "compose.yaml"],
    ["x-daemonless: {helthcheck: {}}", /nearest known key is healthcheck/, "compose.yaml"],
    ["x-daemonless: {cit: {}}", /it belongs at the top level of the config file/, "compose.yaml"],
    ["cit: {}", /it belongs in the config file/, "compose.yaml"],
  ];
  for (const [text, pattern, file] of cases) assert.match(load(text, file).warnings.join("\n"), pattern, text);
  assert.deepEqual(load("icon: x\nfjord: {}\nrenovate: 1\nx-a: 1\nenv: [{name: A}]").warnings, []);
  assert.deepEqual(
    load("name: a\nvolumes: {}\nx-daemonless: {license: a, mlock: true, odd: 1}", "compose.yaml").warnings,
    [],
  );
});

Deno.test("a Containerfile's template gets example_env, and a wrong encoding does not stop it", async () => {
  const { dir } = new Project({
    "Containerfile.j2": 'ENV {{ example_env.split("\\n")[0] }}',
    "compose.yaml": "x-daemonless: {docs: manual}\nservices: {a: {}, b: {}}",
    "example.env": Uint8Array.from([..."A=1\n# café"].map((char) => char.charCodeAt(0))),
  }, "app");
  try {
    const [{ content }] = await generatedFiles({ project: loadProject(dir), registry: "r.example" });
    assert.match(content, /\nENV A=1$/);
  } finally {
    Deno.removeSync(`${dir}/..`, { recursive: true });
  }
});
