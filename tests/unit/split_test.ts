// Splitting layers, over archives in a folder. Python's tarfile writes the layers of the build, and reads the new ones.
import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { writeLayers } from "../../src/build/split/split.ts";
import { Workspace } from "../../src/core/workspace.ts";
import { LABELS } from "../../src/core/labels.ts";
import { sumOf } from "../../src/core/text.ts";
import { buildRecordOf, identityOf } from "../../src/plan/build_record.ts";
import { pkgDatabase } from "../support/packages.ts";
import { sh } from "../support/shell.ts";

const NOW = 1_800_000_000;
const DAY = 86_400;
const DATABASE = "var/db/pkg/local.sqlite";

const WRITE = `
import base64, io, json, sys, tarfile
for archive, form, entries in json.load(sys.stdin):
    with tarfile.open(archive, "w", format=getattr(tarfile, form + "_FORMAT"), encoding="utf-8") as tar:
        for e in entries:
            info = tarfile.TarInfo(e["path"])
            body = base64.b64decode(e.get("base64", "")) or e.get("text", "").encode() * e.get("repeat", 1)
            info.type, info.linkname, info.size = e.get("type", "0").encode(), e.get("link", ""), len(body)
            info.mode, info.uid, info.mtime = e.get("mode", 0o755), e.get("uid", 0), e.get("time", 1000)
            info.pax_headers = e.get("records", {})
            tar.addfile(info, io.BytesIO(body))`;

/** Puts layers on top of each other, by the rules of the OCI image specification. */
const READ = `
import hashlib, json, os, sys, tarfile
def stack(archives):
    tree = {}
    def remove(prefix):
        for path in [path for path in tree if (path + "/").startswith(prefix)]: del tree[path]
    for archive in archives:
        with tarfile.open(archive, encoding="utf-8") as tar:
            for m in tar:
                folder, name = os.path.split(m.name)
                if name == ".wh..wh..opq":
                    for path in [path for path in tree if os.path.dirname(path) == folder]: remove(path + "/")
                elif name.startswith(".wh."): remove(os.path.join(folder, name[4:]) + "/")
                elif m.islnk():
                    remove(m.name + "/")
                    tree[m.name] = tree[m.linkname]
                else:
                    if not m.isdir(): remove(m.name + "/")
                    body = hashlib.md5(tar.extractfile(m).read()).hexdigest() if m.isreg() else m.linkname
                    records = {key: value for key, value in m.pax_headers.items() if key.startswith("SCHILY")}
                    tree[m.name] = dict(type=m.type.decode(), mode=m.mode, uid=m.uid, body=body, records=records, time=m.mtime)
    first = {}
    return {path: dict(tree[path], inode=first.setdefault(id(tree[path]), path)) for path in sorted(tree)}
json.dump([stack(archives) for archives in json.load(sys.stdin)], sys.stdout)`;

const python = (script, input) => sh(["python3", "-c", script], { input: JSON.stringify(input) });

/** Splits each image. Unless it says otherwise, each is the release after the one before, and is built a day later. */
async function split(...images) {
  using workspace = Workspace.create();
  const layouts = images.map(({ parent = [], own }) => {
    const dir = workspace.folder("image");
    const pathOf = (name) => join(dir, name);
    return { what: "it", dir, pathOf, layers: [...parent, ...own].map((_, index) => pathOf(`${index}.tar`)) };
  });
  await python(
    WRITE,
    images.flatMap(({ parent = [], own, format = "PAX" }, n) =>
      [...parent, ...own].map((entries, index) => [layouts[n].layers[index], format, entries])
    ),
  );
  const session = { workspace, signal: new AbortController().signal };
  const [results, stacks] = [[], []];
  for (const [n, { parent = [], ...job }] of images.entries()) {
    const { layers: old, pathOf } = layouts[n];
    const previous = results.at(-1);
    const { layers, grouping } = await writeLayers(layouts[n], {
      session,
      parentLayers: parent.length,
      most: 10,
      now: NOW + n * DAY,
      previous: previous && stored(previous.grouping),
      ...job,
    });
    const blobs = layers.map(({ descriptor }) => descriptor);
    const added = blobs.filter(({ digest }) => !previous?.blobs.some((blob) => blob.digest === digest));
    results.push({ grouping, blobs, download: sumOf(added.map(({ size }) => size)) });
    stacks.push(old, [...old.slice(0, parent.length), ...blobs.map(({ digest }) => pathOf(digest))]);
  }
  const trees = JSON.parse(await python(READ, stacks));
  return results.map((result, n) => ({ ...result, plain: trees[2 * n], files: trees[2 * n + 1] }));
}

/** A plan, after its way through a build record. */
function stored(split) {
  const source = { containerfile: "", arguments: "", files: "" };
  const record = { version: 1, of: identityOf("app", {}), source, args: {}, parents: [], split };
  return buildRecordOf("app", { labels: {}, annotations: { [LABELS.buildRecord]: JSON.stringify(record) } }).split;
}

function assertSameFiles({ files, plain }) {
  assert.deepEqual(Object.keys(files), Object.keys(plain));
  for (const path in plain) assert.deepEqual({ ...files[path], path, time: 0 }, { ...plain[path], path, time: 0 });
}

const file = (path, text = "x", more) => ({ path, text, ...more });
const folder = (path, more) => ({ path, type: "5", ...more });
const link = (path, link, more) => ({ path, type: "2", link, ...more });
const whiteout = (path) => file(path.replace(/[^/]*$/, ".wh.$&"), "");
const database = (files, installed) => {
  const versions = Object.fromEntries(Object.keys(files).map((name) => [name, "1"]));
  return { path: DATABASE, base64: pkgDatabase(versions, files, { installed }).toBase64() };
};
const timesOf = (releases, path) => releases.map(({ files }) => files[path].time);

Deno.test("names and link targets of every length around tar's limits stay as they are", async () => {
  const lengths = [100, 155, 255].flatMap((limit) => Array.from({ length: 13 }, (_, n) => limit - 6 + n));
  const entries = lengths.flatMap((length) => {
    const named = (start, end = "") => start.padEnd(length - end.length, "n") + end;
    return [
      folder(named("d"), { uid: 7, mode: 0o2750 }),
      folder(named("empty"), { uid: 8, mode: 0o700 }),
      ...[file(`${named("d")}/f`), file(named("f")), file(named("é")), file(named("\ufeff"))],
      { path: named("hard"), type: "1", link: named("f") },
      ...["", "/", "//", "é"].map((end, n) => link(named(`link${n}`), named("../t", end))),
    ];
  });
  const gone = lengths.map((length) => "g".repeat(length));
  const image = { parent: [gone.map((path) => file(path))], own: [[...entries, ...gone.map(whiteout)]] };
  for (const result of await split(image, { ...image, format: "GNU" })) {
    assert.equal(Object.keys(result.plain).length, entries.length);
    assertSameFiles(result);
  }
});

/** The layers that a builder would write for some steps, each of which is a list of changes. */
function layersOf(steps) {
  const tree = new Map();
  return steps.map((changes) => {
    const [whiteouts, written] = [[], new Map()];
    const put = (entry) => [tree, written].forEach((map) => map.set(entry.path, entry));
    for (const { names, kind, size, ...owner } of changes) {
      const paths = names.map((_, n) => names.slice(0, n + 1).join("/"));
      const path = paths.pop();
      // Only one change in a step touches a path.
      if (written.has(path) || whiteouts.some((entry) => path.startsWith(entry.of))) continue;
      if (paths.some((above) => tree.has(above) && tree.get(above).type !== "5")) continue;
      for (const above of paths) put(tree.get(above) ?? folder(above, owner));
      const old = tree.get(path);
      for (const inner of tree.keys()) if (`${inner}/`.startsWith(`${path}/`)) tree.delete(inner);
      if (kind === "delete" && old) whiteouts.push({ ...whiteout(path), of: path });
      if (kind === "folder" && old?.type === "5") whiteouts.push({ ...whiteout(`${path}/.wh..opq`), of: path });
      const target = [...written.values()].find(({ text }) => text !== undefined);
      const entry = {
        file: file(path, `${size} `, { repeat: size, records: { "SCHILY.fflags": "schg" }, ...owner }),
        folder: folder(path, owner),
        link: link(path, "t".repeat(size % 300 + 1), owner),
        pipe: { path, type: "6", ...owner },
        hardLink: { path, type: target ? "1" : "6", link: target?.path ?? "" },
      }[kind];
      if (entry) put(entry);
    }
    return [...whiteouts, ...written.values()];
  });
}

Deno.test("a split image has exactly the files of the plain one", async () => {
  const name = fc.constantFrom("a", "b", "é x", "l".repeat(95));
  const change = fc.record({
    names: fc.tuple(fc.constantFrom("opt", "srv"), fc.array(name, { minLength: 1, maxLength: 3 })).map((all) =>
      all.flat()
    ),
    kind: fc.constantFrom("file", "file", "file", "delete", "delete", "folder", "link", "pipe", "hardLink"),
    size: fc.oneof(fc.nat(9), fc.nat(30_000)),
    uid: fc.constantFrom(0, 7, 2 ** 30),
    mode: fc.nat(0o7777),
  });
  const steps = fc.array(fc.array(change, { minLength: 4, maxLength: 12 }), { minLength: 5, maxLength: 5 });
  const image = fc.tuple(steps.map(layersOf), fc.constantFrom(1, 3, 10))
    .map(([layers, most]) => ({ parent: layers.slice(0, 2), own: layers.slice(2), most }));
  const images = await fc.sample(image, { seed: 1, numRuns: 60 });
  for (const [n, result] of (await split(...images)).entries()) {
    assertSameFiles(result);
    assert.ok(result.blobs.length <= images[n].most);
  }
});

Deno.test("a layer has the time of the build that changed it, which is later than the published one", async () => {
  const release = (text, time, more) => ({
    own: [[
      file("www/page", text, { time }),
      link("srv/a/current", text, { time }),
      file("opt/a/data", "d", { repeat: 1e5, time }),
    ]],
    ...more,
  });
  const releases = await split(
    release("one", 5),
    release("one", 6),
    release("two", 6),
    release("one", 6),
    release("six", 6, { now: NOW + 3 * DAY - 60 }),
  );
  const expected = [NOW, NOW, NOW + 2 * DAY, NOW + 3 * DAY, NOW + 3 * DAY + 1];
  assert.deepEqual(timesOf(releases, "www/page"), expected);
  assert.deepEqual(timesOf(releases, "srv/a/current"), expected);
  assert.deepEqual(timesOf(releases, "opt/a/data"), Array(5).fill(NOW));
  assert.equal(releases[1].download, 0);
  assert.equal(timesOf(await split(release("one", 5, { now: 2 * NOW }), release("one", 5)), "www/page")[1], NOW + DAY);
});

Deno.test("a package's files keep their times, and one that the build has edited does not change its layer", async () => {
  const release = (built) => ({
    own: [[
      folder("lib", { time: built }),
      file("lib/a.so", "a", { repeat: 1e6, time: 111 }),
      link("lib/a", "a.so", { time: 112 }),
      file("etc/a.conf", "edited", { time: built }),
      database({ a: ["/lib/a.so", "/lib/a", "/etc/a.conf"] }, built),
    ]],
    previous: undefined,
  });
  const releases = await split(release(5000), release(6000));
  assert.deepEqual(["lib/a.so", "lib/a", "etc/a.conf"].map((path) => releases[1].files[path].time), [
    111,
    112,
    NOW + DAY,
  ]);
  assert.deepEqual(releases[1].blobs[0], releases[0].blobs[0]);
  assert.ok(releases[1].blobs[0].size > 1e6);
});

Deno.test("a link never has the time of the parent's link that it changes", async () => {
  const [{ files }] = await split({
    parent: [[link("own", "v1", { time: NOW }), link("packaged", "v1"), link("same", "v1")]],
    own: [[link("own", "v2"), link("packaged", "v2"), link("same", "v1"), database({ a: ["/packaged", "/same"] })]],
  });
  assert.deepEqual([files.own.time, files.packaged.time, files.same.time], [NOW + 1, 1001, 1000]);
});

Deno.test("a Python source keeps the time that its bytecode names", async () => {
  const header = new Uint8Array(Uint32Array.of(0x0a0d0dcb, 0, 777, 1).buffer).toBase64();
  const module = (name, time) => [
    file(`app/${name}.py`, "x", { time }),
    { path: `app/__pycache__/${name}.cpython-312.pyc`, base64: header },
  ];
  const [{ files }] = await split({ own: [[...module("valid", 777), ...module("stale", 778)]] });
  assert.deepEqual([files["app/valid.py"].time, files["app/stale.py"].time], [777, NOW]);
});

Deno.test("a small file with the build's date does not make users download its neighbours again", async () => {
  const one = [file("app/steady/bin", "b", { repeat: 2e6 })];
  const many = Array.from({ length: 200 }, (_, n) => file(`app/steady/${n}`, "b", { repeat: 1e4 }));
  for (const [steady, stamp] of [[one, "app/built"], [one, "app/steady/built"], [many, "app/about/built"]]) {
    const [first, second] = await split(
      ...["9 May", "10 May"].map((date) => ({ own: [[...steady, file(stamp, date)]] })),
    );
    assert.ok(second.download > 0 && second.download <= first.download * 0.02, stamp);
  }
});

Deno.test("the plan of a 2.3 release keeps its grouping, and its layers get this build's time", async () => {
  const previous = { most: 10, large: [["/opt/a", "/opt/b"]], shared: 0 };
  const [{ blobs, files }] = await split({ own: [[file("opt/a/f"), file("opt/b/f")]], previous: stored(previous) });
  assert.deepEqual([blobs.length, files["opt/a/f"].time], [1, NOW]);
});
