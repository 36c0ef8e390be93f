// Reading, grouping and writing layers, and deciding whether a stage runs.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { whyRun } from "../../src/build/reuse.ts";
import { groupByContent } from "../../src/build/split/groups.ts";
import { encodeHeader, entriesOf } from "../../src/core/tar.ts";
import { sumOf } from "../../src/core/text.ts";
import { folderOf } from "../../src/inventory/folders.ts";
import { lookupOf } from "../../src/project/commands.ts";
import { parseContainerfile } from "../../src/project/containerfile.ts";

Deno.test("a header reads back as it was written, with any bytes in its records", async () => {
  const name = fc.string({ unit: "grapheme", minLength: 1, maxLength: 90 }).map((text) =>
    `n${text.replace(/[/\0\ufeff]/g, "_")}`
  );
  const header = fc.record({
    path: fc.array(name, { minLength: 1, maxLength: 3 }).map((parts) => `/${parts.join("/")}`),
    type: fc.constant("2"),
    link: name,
    uid: fc.nat(2 ** 31),
    mode: fc.nat(0o7777),
    records: fc.uint8Array({ maxLength: 1100 }).map((bytes) => ({
      "SCHILY.fflags": "schg",
      "SCHILY.xattr.user.a": String.fromCharCode(...bytes),
    })),
  }, { noNullPrototype: true });
  await fc.assert(
    fc.asyncProperty(header, async (wanted) => {
      const bytes = encodeHeader({ ...wanted, gid: 0, size: 0, modified: 1 });
      const [{ path, type, link, uid, mode, records }] = await Array.fromAsync(
        entriesOf(ReadableStream.from([bytes]), "it"),
      );
      assert.deepEqual({ path, type, link, uid, mode, records }, wanted);
    }),
    { seed: 1, numRuns: 300 },
  );
});

const ZIPF = new Map(Array.from({ length: 100 }, (_, n) => [`misc/p${n}`, Math.round(5e7 / (n + 1))]));

Deno.test("an update of one of the ten largest packages costs at most a tenth of the image more", () => {
  const { layers } = groupByContent(ZIPF, { most: 10 });
  assert.equal(layers.length, 9);
  assert.deepEqual(layers.flat().sort(), [...ZIPF.keys()].sort());
  for (const name of [...ZIPF.keys()].slice(0, 10)) {
    const others = layers.find((layer) => layer.includes(name)).filter((other) => other !== name);
    assert.ok(sumOf(others.map((other) => ZIPF.get(other))) <= sumOf(ZIPF.values()) / 10, name);
  }
});

Deno.test("the grouping stays until something new has grown large", () => {
  const { grouping: previous, layers } = groupByContent(ZIPF, { most: 10 });
  const after = (...changes) => groupByContent(new Map([...ZIPF, ...changes]), { most: 10, previous }).layers;
  assert.deepEqual(after(["misc/p9", 1], ["misc/p10", 9e6], ["/etc", 500]), layers);
  assert.equal(
    after(["misc/new", 9]).filter((layer) => !layers.some((old) => String(old) === String(layer))).length,
    1,
  );
  assert.ok(after(["/app", 9e7]).some((layer) => String(layer) === "/app"));
});

Deno.test("no limit is exceeded, and no package is lost", () => {
  const sizes = fc.dictionary(fc.stringMatching(/^\/?[a-z]{1,3}$/), fc.nat(1e6), { maxKeys: 40, size: "max" });
  fc.assert(
    fc.property(sizes, sizes, fc.integer({ min: 1, max: 12 }), (first, second, most) => {
      const { grouping: previous } = groupByContent(new Map(Object.entries(first)), { most });
      const { layers } = groupByContent(new Map(Object.entries(second)), { most, previous });
      const packages = (names) => names.filter((name) => name[0] !== "/").sort();
      assert.ok(layers.length < most);
      assert.deepEqual(packages(layers.flat()), most > 1 ? packages(Object.keys(second)) : []);
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a file is counted with its app's folder, or with that app's libraries", () => {
  const paths = ["/a", "/app/b/c", "/usr/local/bin/a", "/usr/local/www/wiki/a/b", "/app/node_modules/a/node_modules/b"];
  assert.deepEqual(paths.map(folderOf), ["/", "/app", "/usr/local/bin", "/usr/local/www/wiki", "/app/node_modules"]);
});

Deno.test("a command that names no version looks one up", () => {
  for (
    const [text, expected] of Object.entries({
      "make install": undefined,
      "fetch https://h/app-1.2.tar.gz": undefined,
      "git clone --branch v1.2 https://h/app.git": undefined,
      "npm ci && pip install -r requirements.txt wheel app==1.0 .": undefined,
      "fetch -o a https://h/a && echo 12 a | sha256sum -c": undefined,
      "V=$(fetch -o- https://u:p@10.0.0.1/releases/latest?key=1)": "https://10.0.0.1/releases/latest",
      "fetch https://h/1.x/app-$V.tgz": "https://h/1.x/app-$V.tgz",
      "git clone https://h/app.git": "https://h/app.git",
      "curl -O $ADDRESS": "what curl fetches",
      "pip install --no-cache-dir app[web]": "app[web]",
      "go install example.org/app@latest": "example.org/app@latest",
      "pkg query %v app >/version": "a package's version",
    })
  ) assert.equal(lookupOf({ commands: [{ text: `RUN ${text}` }] }), expected, text);
});

Deno.test("a stage runs unless all is known to be the same", () => {
  const stored = (days) => ({ key: "k", built: new Date(Date.now() - days * 864e5).toISOString() });
  const [same, unwatched] = [{ status: "same" }, { status: "unwatched" }];
  for (
    const [stage, given, expected] of [
      [stored(29), {}, /^undefined/],
      [stored(1), { lookup: "x", upstream: same }, /^undefined/],
      [stored(31), {}, /last ran/],
      [stored(2), { maxAge: 864e5 }, /last ran/],
      [{ key: "k", built: "never" }, {}, /last ran/],
      [stored(1), { key: "other" }, /have changed/],
      [stored(1), { lookup: "x" }, /cannot know beforehand \(x\)/],
      [stored(1), { upstream: { status: "other", why: "upstream has 2" } }, /upstream has 2/],
      [undefined, {}, /no published release/],
    ]
  ) assert.match(String(whyRun(stage, { key: "k", upstream: unwatched, ...given })), expected);
});

Deno.test("builders are the stages that the finished image copies from", () => {
  const text = `FROM a AS tools\nFROM tools AS build\nRUN make\nFROM b\nRUN x\nFROM c AS base
FROM base\nARG DIR=/out\nCOPY --from=build $DIR /lib/*.so /app/\nRUN --mount=from=2,source=/w,target=/w x\nCOPY --from=base /a /b\n`;
  const parsed = parseContainerfile(text, { args: {}, arch: "amd64" });
  assert.deepEqual(parsed.builders.map(({ name, paths }) => [name, paths]), [["build", ["/lib/*.so", "/out"]], ["2", [
    "/w",
  ]]]);
  assert.equal(parsed.builders[0].text, "FROM a AS tools\nFROM tools AS build\nRUN make\n");
  assert.match(parsed.pinned(() => undefined, new Map([["2", "id"]])), /--from=build .*\n.*--mount=from=id,/);
});
