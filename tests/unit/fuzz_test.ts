// Each parser of our own gets mangled samples, and may only answer or refuse with a Failure.
// FUZZ_SECONDS=120 gives each that long with a new seed, in place of the quick seeded run.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { encode } from "fast-png";
import { packTar } from "modern-tar";
import { parseDirectives } from "../../src/ci/skips.ts";
import { parseListeners } from "../../src/runtime/probes/sockets.ts";
import { parseListing } from "../../src/cit/services/listing.ts";
import { ServiceHistory } from "../../src/cit/services/history.ts";
import { Rcd } from "../../src/cit/services/rcd.ts";
import { S6 } from "../../src/cit/services/s6.ts";
import { parseCommandLine } from "../../src/cli/args.ts";
import { Failure } from "../../src/core/errors.ts";
import { LineSplitter } from "../../src/core/lines.ts";
import { compilePattern, patternError } from "../../src/core/pattern.ts";
import { commandWords } from "../../src/generate/deployment.ts";
import { shellWord } from "../../src/generate/examples.ts";
import { withMarkdownNotice } from "../../src/generate/notice.ts";
import { parseDocument } from "../../src/inventory/documents.ts";
import { Advisories } from "../../src/pkg/advisories.ts";
import { compareAppVersions } from "../../src/pkg/app_version.ts";
import { parseCatalogue } from "../../src/pkg/catalogue.ts";
import { parseRepositories } from "../../src/pkg/repositories.ts";
import { comparePkgVersions } from "../../src/pkg/version.ts";
import { parseVuxml } from "../../src/pkg/vuxml.ts";
import { checkedPng } from "../../src/project/baseline_png.ts";
import { parseContainerfile } from "../../src/project/containerfile.ts";
import { remoteName } from "../../src/project/names.ts";
import { parsePort } from "../../src/project/ports.ts";
import { webUrlOfRemote } from "../../src/project/registry.ts";
import { configSchema } from "../../src/project/schema/config.ts";
import { checkConfigKeys } from "../../src/project/schema/typos.ts";
import { validate } from "../../src/project/schema/validate.ts";
import { interpolate } from "../../src/project/variables.ts";
import { parseVolume } from "../../src/project/volumes.ts";
import { parseYaml } from "../../src/project/yaml.ts";
import { collapseRepeats } from "../../src/report/test_console.ts";
import { spdxLicense } from "../../src/sbom/licenses.ts";
import { vuxml } from "../support/packages.ts";

const SECONDS = Number(Deno.env.get("FUZZ_SECONDS"));
const PIECES = [
  ..."\"'\\${}[]()<>*?:,=#-_+.@/&| \n\t\0\xff09",
  "__proto__",
  "constructor",
  "null",
  "${",
  "/*",
  "--",
  "99999999999999999999",
];
const asText = (bytes) => String.fromCharCode(...bytes);
const asBytes = (text) => Uint8Array.from(text, (char) => char.charCodeAt(0));
const line = '{"name":"a","version":"1"}\n';

/** By name: samples, among them the inputs that fuzzing has found, and what to do with one. */
const PARSERS = {
  "command lines": [
    ["-vC. ci-run --variant=a,b -p 2 --puid no --projects x", "diff a b -fjson --"],
    (text) => parseCommandLine(text.split(" ")),
  ],
  Containerfiles: [
    ['ARG A=1 B\nFROM --platform=$P a:${A:-x} AS b\nRUN --mount=from=c,src=d x \\\n y\nFROM b\nCOPY --from=0 ["a", "b"]\nLABEL a="b c" d=$A\nADD <<E /x\nE\n'],
    (text) => {
      const parsed = parseContainerfile(text, { args: {}, arch: "amd64" });
      assert.equal(parsed.pinned(() => undefined), text);
      parsed.pinned(() => "id");
    },
  ],
  configs: [
    ["a: &a {port: 1}\ncit:\n  <<: *a\n  checks: [{http: /, json: {.a: b}}]\n  env: [A=1]\naudit: {ignore: [{id: a, until: 2027-01-01}]}\nbuild:\n  variants:\n    - tag: a\n"],
    (text) => {
      const source = parseYaml(text, { file: "f" });
      validate(configSchema, source);
      checkConfigKeys(source);
    },
  ],
  "pkg repositories": [
    ['A: { url: "pkg+http://h/${ABI}", # c\n env { a = [1] } /* d */ enabled: no }'],
    (text) => parseRepositories([text], { abi: "FreeBSD:15:amd64" }),
  ],
  versions: [["1.2rc3+4_5,6 v1.2.*pl1-p2", "1+ 1.a+b"], (text) => {
    const [a, b = ""] = text.split(" ");
    assert.equal(comparePkgVersions(a, b) + comparePkgVersions(b, a), 0);
    compareAppVersions(a, b);
  }],
  VuXML: [[vuxml([["a", "p[a-z]*", "2_1", ["CVE-1"]], ["b", "pa", "3"]])], async (text) => {
    new Advisories(await parseVuxml([asBytes(text)], "it")).match("pa", "1");
  }],
  catalogues: [
    [
      asText(
        await packTar([{
          header: { name: "packagesite.yaml", size: line.length, type: "file", mtime: new Date(0) },
          body: line,
        }]),
      ),
      "\x28\xb5\x2f\xfd\x00\x58\x09\0\0a",
      "\xfd7zXZ\0\0\x04",
      "\x1f\x8b\x08\0",
    ],
    (text) => parseCatalogue(new Blob([asBytes(text)]), { what: "it", keep: (entry) => entry }),
  ],
  SBOMs: [
    [
      '{"bomFormat":"CycloneDX","metadata":{"properties":[{"name":"dbuild:pkg-repositories","value":"[]"}]},"components":[{"name":"a"}]}',
      '{"image":"a","tags":{"b":{"arch":"amd64","packages":{"freebsd":[{"name":"a","version":"1"}],"go":null}}}}',
    ],
    (text) => parseDocument(text, "it"),
  ],
  pictures: [
    [asText(encode({ width: 2, height: 2, data: new Uint8Array(4), channels: 1 }))],
    (text) => checkedPng(asBytes(text)),
  ],
  "supervisors' reports": [
    [
      "s6-declared\tapp\ns6-service\tapp\ttrue true -1 4 71\ttrue\tsh ./run\t@400000006949a0d51f4e2a10 signal SIGSEGV\n",
      "s6-service\tc\t\tfalse\t\ns6-service\tb\tfalse false 1 0 -1\ttrue\t\t@400000006949a0d5 exitcode 1",
      "s6-service\ta\t\t\t\tunreadable",
      'rcd-file\t/a.ucl\tname = "a"; enable = true;\nrcd-status\ta waiting - simple\nrcd-show\ta\tretry_count = 3;',
    ],
    (text) => {
      const readings = [new S6(), new Rcd(() => false)].map((supervisor) => supervisor.read(parseListing(text, 9)));
      for (const service of readings.flatMap(({ services = [] }) => services)) {
        const { state, note = "" } = new ServiceHistory().judge(service, { now: 9, isVouchedFor: true });
        // A service that is wanted passes only while it is up.
        assert.ok(state !== "fine" || service.isUp || !service.isWanted);
        assert.ok(service.deaths.every(({ at, cause }) => at >= 0 && !cause?.endsWith("undefined")), note);
      }
    },
  ],
  "socket lists": [
    [
      "bsd nginx 71 6 tcp4 *:8080 *:*\ntcp46 0 0 127.0.0.1.25 *.* LISTEN",
      "   0: 0100007F:0051 00000000:0000 0A 0\n 1: 00000000000000000000000001000000:1F90 0:0000 0A 0",
      "0: 0:____ 0:0000 0A 0",
    ],
    (text) => {
      for (const { address, port } of parseListeners(text)) assert.ok(address !== "" && !Number.isNaN(port));
    },
  ],
  logs: [["one\r\ntwo\rthree\n[skip push:dockerhub] [SKIP test]"], (text) => {
    const linesOf = (writes) => {
      const lines = [];
      const splitter = new LineSplitter((line) => lines.push(line));
      for (const piece of writes) splitter.write(piece);
      splitter.end();
      return lines;
    };
    assert.deepEqual(linesOf([...text]), linesOf([text]));
    parseDirectives(text);
  }],
  "short texts": [
    [
      "[::1]:${A:-1-2}:80/udp",
      "h.example:5/a/b:c@sha256:0",
      "git@h:a/b.git",
      "sh -c 'a \"b\"' \\$$C",
      "(?i)(?P<a>[]x]){,2}\\Z",
      "(MIT OR GPLv2+)",
      "---\na\na\n---\nb",
    ],
    (text) => {
      for (const parse of [parsePort, parseVolume, remoteName, webUrlOfRemote, commandWords, shellWord, spdxLicense]) {
        parse(text);
      }
      interpolate(text, {});
      withMarkdownNotice(text, "a");
      collapseRepeats(text.split("\n"));
      if (!patternError(text)) compilePattern(text);
    },
  ],
};

function mangled(samples) {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(6),
    fc.oneof(fc.constantFrom("", ...PIECES), fc.nat()),
    fc.constantFrom(1, 1, 1, 2, 40),
  );
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 6 })).map(([sample, edits]) =>
    edits.reduce((text, [place, removed, piece, times]) => {
      const at = place % (text.length + 1);
      const added = typeof piece === "string" ? piece : sample.slice(piece % sample.length).slice(0, 12);
      return text.slice(0, at) + added.repeat(times) + text.slice(at + removed);
    }, sample)
  );
}

for (const [name, [samples, parse]] of Object.entries(PARSERS)) {
  Deno.test({ name: `mangled ${name} are read or refused`, sanitizeOps: false, sanitizeResources: false }, async () => {
    const run = async (text) => {
      try {
        await parse(text);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
      }
    };
    const end = Date.now() + SECONDS * 1000;
    do {
      const options = { numRuns: 300, seed: SECONDS ? undefined : 1, examples: samples.map((sample) => [sample]) };
      await fc.assert(fc.asyncProperty(mangled(samples), run), options);
    } while (Date.now() < end);
  });
}
