import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parse } from "yaml";
import { github } from "../../src/ci/github.ts";
import { parseDirectives } from "../../src/ci/skips.ts";
import { streamSearch } from "../../src/runtime/probes/log.ts";
import { LineSplitter, LONGEST_LINE } from "../../src/core/lines.ts";
import { compilePattern } from "../../src/core/pattern.ts";
import { hideSecret } from "../../src/core/secrets.ts";
import { rawAddress } from "../../src/generate/media.ts";
import { toYaml } from "../../src/generate/quoting.ts";
import { releaseTags, versionTag } from "../../src/plan/tags.ts";
import { isTag } from "../../src/project/names.ts";
import { formatPort, parsePort } from "../../src/project/ports.ts";
import { ownerOfRemote } from "../../src/project/registry.ts";
import { formatVolume, parseVolume } from "../../src/project/volumes.ts";
import { isTransient, lostStoreRace } from "../../src/tools/retries.ts";

const property = (name, ...rest) =>
  Deno.test(name, () => fc.assert(fc.property(...rest), { seed: 2026, numRuns: 300 }));
const oneOf = fc.constantFrom;
const anyText = fc.string({ unit: "binary" });
const word = fc.stringMatching(/^[A-Za-z0-9]{1,8}(-[a-z]{1,3})?$/);
const cutAt = (text, cuts) =>
  [0, ...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b)].map((at, index, all) =>
    text.slice(at, all[index + 1])
  );

Deno.test("version tags drop a leading v and replace what a tag cannot hold", () => {
  const cases = {
    "v2.1+git_3,1": "2.1_git_3_1",
    "0.107.69_2": "0.107.69_2",
    "v3.0.0-rc.0": "3.0.0-rc.0",
    vanilla: "vanilla",
    ".5 é": "_5__",
  };
  for (const [version, tag] of Object.entries(cases)) assert.equal(versionTag(version), tag);
  assert.deepEqual(releaseTags({ tag: "pkg", aliases: ["latest", "v{version}"] }, "v1"), [
    "pkg",
    "latest",
    "v1",
    "1-pkg",
  ]);
  assert.deepEqual(releaseTags({ tag: "latest", aliases: ["v{version}"] }), ["latest"]);
});

property(
  "any version gives legal, distinct tags",
  fc.string({ unit: "binary", minLength: 1, maxLength: 40 }),
  oneOf("latest", "pkg"),
  (version, tag) => {
    const tags = releaseTags({ tag, aliases: ["{version}", "x{version}"] }, version);
    assert.ok(tags.every(isTag) && new Set(tags).size === tags.length);
  },
);

property(
  "every form of remote gives its owner",
  oneOf(
    "https://h.example/",
    "https://u:p@h.example:8443/",
    "git@h.example:",
    "h.example:/",
    "ssh://git@h.example:22/",
    "git://h/",
  ),
  word,
  oneOf("repo", "repo.git", "sub/repo/"),
  (start, owner, rest) => assert.equal(ownerOfRemote(`${start}${owner}/${rest}`), owner.toLowerCase()),
);

Deno.test("a local path, or a URL without an owner, is no remote", () => {
  for (const url of ["", "/srv/git/x", "../a/b", "file:///srv/a/b", "https://h.example/repo"]) {
    assert.equal(ownerOfRemote(url), undefined, url);
  }
});

const ports = fc.oneof(fc.nat(65535).map(String), oneOf("80-90", "${P:-80}", "$P"));
property(
  "ports survive being written and read",
  fc.option(oneOf("127.0.0.1", "[::1]", "${IP:-0.0.0.0}")),
  ports,
  ports,
  oneOf("tcp", "udp"),
  (address, published, target, protocol) => {
    const port = { ...(address && { address }), published, target, protocol };
    assert.deepEqual(parsePort(formatPort(port)), port);
  },
);

property(
  "volumes survive being written and read",
  fc.option(oneOf("name", "./a b", "~/.kube", "${A:-/x:y}", "${A:-${B:-/z}}/c")),
  word,
  fc.option(oneOf("ro", "ro,z")),
  (source, folder, options) => {
    const volume = { ...(source && { source }), target: `/${folder}`, ...(options && { options }) };
    assert.deepEqual(parseVolume(formatVolume(volume)), volume);
  },
);

property(
  "the directives that weaken no gate are found in any case and anywhere, and nothing else is",
  fc.subarray(["push", "push:dockerhub", "sbom"]).chain((steps) =>
    fc.tuple(fc.constant(steps), fc.mixedCase(fc.constant(steps.map((step) => `[skip ${step}]`).join("\n"))))
  ),
  fc.array(oneOf("skip push", "[skip ci]", "[skip tests]", "[skip push:x]", "[", "]", "\n")),
  ([steps, text], noise) => assert.deepEqual(parseDirectives(noise.join("x") + text + noise.join("x")), steps),
);

const SECRETS = ["ghp_s3cret", "cret-overlap"];
SECRETS.forEach(hideSecret);
property(
  "secrets are masked however the writes are split, also where a long line is cut",
  fc.array(oneOf(...SECRETS, "ghp_s3cret-overlap", "\n", "\r\n", "\r", " ", "x".repeat(LONGEST_LINE - 7)), {
    maxLength: 12,
  }),
  fc.array(fc.nat()),
  (parts, cuts) => {
    const lines = [];
    const splitter = new LineSplitter((line) => lines.push(line));
    cutAt(parts.join(""), cuts).forEach((piece) => splitter.write(piece));
    splitter.end();
    assert.ok(lines.every((line) => line.length <= LONGEST_LINE));
    assert.equal(
      lines.join(""),
      parts.map((part) => part.includes("cret") ? "***" : part).join("").replace(/[\r\n]/g, ""),
    );
  },
);

property("a ready line is found however the writes are split", fc.nat(9000), fc.array(fc.nat()), (before, cuts) => {
  const search = streamSearch((text) => /^app is up$/m.test(text));
  assert.ok(cutAt(`${"noise\n".repeat(before)}app is up\n`, cuts).some((piece) => search(piece, "stdout")));
});

Deno.test("Python's regex forms mean what they do in Python", () => {
  const cases = [
    ["(?i)UP", "up", "dn"],
    ["(?P<a>x)(?P=a)", "xx", "xy"],
    ["\\Aa", "a", "b\na"],
    ["a\\Z", "a", "a\nb"],
    ["^a{,2}$", "aa", "aaa"],
    ["[]a]b", "]b", "cb"],
    ["a(?#no)b", "ab", "a"],
    ["\\\\A", "\\A", "A"],
  ];
  for (const [source, yes, no] of cases) {
    assert.deepEqual([yes, no].map((text) => compilePattern(source).test(text)), [true, false], source);
  }
});

property(
  "no text can act as a GitHub workflow command",
  fc.array(oneOf(":", "::", " ", "\t", "\u00a0", "\x85", "\n", "\r", "#", "##[", "error")),
  (parts) => {
    assert.ok(github.markup.defuse(parts.join("")).split(/[\r\n]/).every((line) => !/^[\s\x85]*::|##\[/.test(line)));
  },
);

property(
  "any text comes back from the YAML that we write",
  fc.oneof(anyText, oneOf("no", "1:2", "~", "0x1", "a: b", "a #b", "<<", "=")),
  (text) => {
    const value = { key: text, list: [text, { inner: [text] }], bare: null };
    for (const version of ["1.1", "1.2"]) assert.deepEqual(parse(toYaml(value), { version }), value);
  },
);

Deno.test("only passing registry errors are retried", () => {
  const passing = [
    "received unexpected HTTP status: 503 Service Unavailable",
    "toomanyrequests: slow down",
    "write: connection reset by peer",
    "unexpected EOF",
    "Error: writing manifest: uploading manifest sha256:99 to ghcr.io/org/app: digest invalid",
    "writing to ghcr.io/org/certificate:1: dial tcp 10.0.0.1:443: i/o timeout",
  ];
  const lasting = [
    "unauthorized: authentication required",
    "toomanyrequests: You have reached your pull rate limit",
    "manifest invalid in host:500/a:1.503",
    "x509: unknown authority",
    "Error: writing blob: uploading layer to https://ghcr.io/v2/org/app/blobs/uploads/1: digest invalid",
    "unable to retrieve auth token: invalid username/password: too many requests",
  ];
  assert.deepEqual([...passing, ...lasting].map((line) => isTransient([line])), [
    ...passing.map(() => true),
    ...lasting.map(() => false),
  ]);
});

Deno.test("a race for the image store is told from a step that fails with the same words", () => {
  const adding = 'Error: committing container for step {}: writing blob: adding layer with blob "sha256:72": ';
  const races = [
    [`${adding}unpacking failed (error: exit status 1; output: open /f1: no such file or directory)`],
    [`${adding}rename /s/overlay/tempdirs/temp-dir-1/0-addition /s/overlay/78/diff: no such file or directory`],
    ["Error: checking if cached image exists from a previous build: getting top layer info: layer not known"],
    ["Error: committing container for step {Message:RUN <<END", "END}: creating image: layer not known"],
  ];
  const others = [
    [`${adding}unpacking failed (error: exit status 1; output: write /f1: no space left on device)`],
    ["Error: layer not known", 'Error: building at STEP "RUN make": while running runtime: exit status 1'],
    ['Error: building at STEP "RUN echo layer not known; false": while running runtime: exit status 1'],
    ["layer not known"],
    [],
  ];
  assert.deepEqual([...races, ...others].filter(lostStoreRace), races);
});

Deno.test("a file on GitHub is fetched without the page around it, and only web addresses are fetched", () => {
  assert.equal(
    rawAddress("https://github.com/o/r/blob/main/a.png").href,
    "https://raw.githubusercontent.com/o/r/main/a.png",
  );
  assert.equal(rawAddress("https://example.org/o/r/blob/a.png").href, "https://example.org/o/r/blob/a.png");
  assert.throws(() => rawAddress("file:///etc/passwd"), /not an http or https address/);
});
