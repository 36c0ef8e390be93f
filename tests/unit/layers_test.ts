// Reading, grouping and writing layers.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { groupByContent } from "../../src/build/split/groups.ts";
import { encodeHeader, entriesOf } from "../../src/core/tar.ts";
import { sumOf } from "../../src/core/text.ts";
import { folderOf } from "../../src/inventory/folders.ts";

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
