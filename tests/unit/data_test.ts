import assert from "node:assert/strict";
import { readFolder } from "../../src/cit/observe/data.ts";
import { abandonedData } from "../../src/cit/rules/abandoned_data.ts";
import { lostData } from "../../src/cit/rules/lost_data.ts";
import { leftVolume, unsavedData } from "../../src/cit/rules/unsaved_data.ts";
import { isVolatile, strayData } from "../../src/cit/observe/file_names.ts";

/** Each file is `PATH SIZE CONTENT`, and then `read` if it was. */
function listing(files, { knowsReads }) {
  return new Map(
    files.map((file) => file.split(" ")).filter(([path]) => !isVolatile(path)).map((
      [path, size, head, read],
    ) => [path, { size: Number(size), modified: 1, head, wasRead: knowsReads ? !!read : undefined }]),
  );
}

const cluster = (
  dir,
  sum,
  read = "",
) => [`${dir}/PG_VERSION 3 ${sum} ${read}`, `${dir}/base/1 9000 ${sum + 1} ${read}`];
const [OLD, NEW] = [cluster("/config/data16", 10), cluster("/config/data17", 20)];

// The files after the published image, after the new one on that data, and after the new one on empty volumes.
const UPGRADES = {
  "a new cluster beside the old one": [OLD, [...OLD, ...NEW], NEW, "/config/data16 /config/data17"],
  "a renamed database": [
    ["/config/app.db 800 1", "/config/app.ini 90 2"],
    ["/config/app.db 800 1", "/config/app.ini 90 2", "/config/main.db 800 3"],
    ["/config/app.ini 90 2", "/config/main.db 800 4"],
    "/config/app.db /config/main.db",
  ],
  "a moved volume": [
    ["/data/notes 80 1"],
    ["/data/notes 80 1", "/config/notes 80 2"],
    ["/config/notes 80 3"],
    "/data /config",
  ],
  "a migration by copy": [OLD, [
    ...cluster("/config/data16", 10, "read"),
    "/config/data17/PG_VERSION 3 20",
    "/config/data17/base/1 9000 11",
  ], NEW],
  "a migration by dump": [["/config/app.db 800 1"], ["/config/app.db 800 1 read", "/config/main.db 950 2"], [
    "/config/main.db 800 3",
  ]],
  "a migration by move": [OLD, NEW, NEW],
  "a migration in place": [["/config/app.db 800 1"], ["/config/app.db 900 2", "/config/keys 9 3"], [
    "/config/app.db 900 4",
    "/config/keys 9 5",
  ]],
  "caches and logs with new names": [["/config/cache/a 900 1", "/config/a.log 900 2"], [
    "/config/cache/a 900 1",
    "/config/a.log 900 2",
    "/config/cache/b 900 3",
    "/config/b.log 900 4",
  ], ["/config/cache/b 900 3", "/config/b.log 900 4"]],
  "a settings file that is replaced": [["/config/app.db 800 1", "/config/a.ini 9 2"], [
    "/config/app.db 800 1",
    "/config/a.ini 9 2",
    "/config/b.toml 9 3",
  ], ["/config/app.db 800 4", "/config/b.toml 9 3"]],
  "samples that are no longer made, and new settings": [
    ["/d/samples/a 9000 1"],
    ["/d/samples/a 9000 1", "/d/app.conf 30 2"],
    ["/d/app.conf 30 2"],
  ],
  "a moved home, in which an empty start makes only settings": [
    ["/d/old/notes 9000 1", "/d/old/app.conf 30 2"],
    ["/d/old/notes 9000 1", "/d/old/app.conf 30 2", "/d/new/app.conf 30 3"],
    ["/d/new/app.conf 30 3"],
    "/d/old /d/new",
  ],
  "nothing new": [OLD, OLD, OLD],
};

for (const knowsReads of [true, false]) {
  Deno.test(`a fresh start beside old data is told from a migration, ${knowsReads ? "with" : "without"} access times`, () => {
    for (const [name, [before, after, empty, expected]] of Object.entries(UPGRADES)) {
      const [old, upgraded, fresh] = [before, after, empty].map((files) => listing(files, { knowsReads }));
      const lost = abandonedData({ old, upgraded, fresh });
      assert.equal(lost && `${lost.old} ${lost.anew}`, expected, name);
    }
  });
}

Deno.test("without access times, a seeded start that is smaller fails, and one of the same size is in doubt", () => {
  const verdicts = [700, 800, 900].map((size) => {
    const [old, upgraded, fresh] = [["/d/a.db 800 1"], ["/d/a.db 800 1", `/d/b.db ${size} 2`], ["/d/b.db 800 3"]]
      .map((files) => listing(files, {}));
    return abandonedData({ old, upgraded, fresh }, { isSeeded: true })?.isSure;
  });
  assert.deepEqual(verdicts, [true, false, undefined]);
});

/** Each file is its content, or that and what else is known of it. */
const files = (entries) =>
  new Map(
    Object.entries(entries).map(([name, file]) => {
      const [head, more] = [file].flat();
      return [`/d/${name}`, { size: head?.length, modified: 1, head, ...more }];
    }),
  );
const [NOTES, OTHER] = ["first-note second-note third-note\n", "fourth-word fifth-word sixth-word\n"];
const sqlite = (cookie, born) => [`${"SQLite format 3\0".padEnd(43, "\0")}${cookie} tables`, { born, modified: born }];
const BULK = [undefined, { size: 60e6 }];

Deno.test("deleted data is told from compaction, migration and what any start rewrites", () => {
  const upgrade = (fresh) => ({ fresh: files(fresh), isNewVersion: true });
  for (
    const [what, before, after, expected, more] of [
      ["nothing changes", { a: NOTES }, { a: NOTES }],
      ["it is deleted", { a: NOTES }, {}, "sure"],
      ["it is large and deleted", { a: BULK }, { b: NOTES }, "sure"],
      ["it is emptied", { "a.json": NOTES }, { "a.json": "[]" }, "sure"],
      ["a database is emptied", { "a.db": NOTES }, { "a.db": "" }, "sure"],
      ["another file takes its place", { 1: NOTES }, { 2: OTHER }, "doubtful"],
      ["a database is made anew", { film: BULK, "a.db": NOTES }, { film: BULK, "a.db": OTHER }, "sure"],
      ["a small folder goes", { a: BULK, "b/c": OTHER }, { a: BULK }, "sure"],
      ["a new version drops a folder", { a: BULK, "b/c": OTHER }, { a: BULK }, "doubtful", upgrade({})],
      ["initdb runs again", { PG_VERSION: "16" }, { PG_VERSION: ["16", { modified: 9 }] }, "sure"],
      ["pg_upgrade runs", { "16/PG_VERSION": "16" }, { "17/PG_VERSION": "17" }, undefined, upgrade({})],
      ["SQLite's file is new", { "a.db": sqlite(1, 1) }, { "a.db": sqlite(1, 2) }, "sure"],
      ["SQLite's file is compacted into a new one", { "a.db": sqlite(1, 1) }, { "a.db": sqlite(2, 2) }],
      ["SQLite's file is written", { "a.db": sqlite(1, 1) }, { "a.db": sqlite(2, 1) }],
      ["an index is made anew", { "index.db": sqlite(1, 1) }, { "index.db": sqlite(1, 2) }],
      ["an upgrade starts anew", { "a.db": NOTES }, { "a.db": OTHER }, "sure", upgrade({ "a.db": OTHER })],
      ["a database is converted", { "a.db": NOTES }, { "b.db": OTHER + OTHER }, undefined, upgrade({ "b.db": OTHER })],
      ["it may be converted", { "a.db": NOTES }, { "b.db": OTHER }, "doubtful", upgrade({ "b.db": OTHER })],
      ["files are merged", { 1: NOTES, 2: OTHER }, { 3: NOTES + OTHER }],
      ["a file shrinks", { "a.db": NOTES.repeat(99) }, { "a.db": NOTES }],
      ["a file moves", { "a/x.db": BULK }, { "b/x.db": BULK }],
      ["a backup is rotated", { "1.db": NOTES, "2.db": OTHER }, { "2.db": OTHER, "3.db": NOTES }],
      ["a journal goes", { "a.db-wal": NOTES, "a.db": OTHER }, { "a.db": OTHER }],
      ["a key is renewed", { "host.key": NOTES.repeat(20) }, { "host.key": OTHER.repeat(20) }],
      ["settings are rewritten", { "app.ini": NOTES.repeat(20) }, { "app.ini": "a=1" }],
      ["a first password goes", { "initial-password.txt": NOTES }, {}],
    ]
  ) {
    const loss = lostData({ before: files(before), after: files(after), ...more });
    assert.equal(Object.keys(loss).find((kind) => loss[kind].length > 0), expected, what);
  }
});

Deno.test("a file that is no longer saved, or no longer in the volume, is told from one that has moved", () => {
  const seen = (data, { version = "1", added, settled } = {}) => ({
    image: { version, labels: {} },
    first: { data: files(data), addedPaths: added },
    settled: settled && { data: files(settled) },
  });
  const [db, outside] = [{ "a.db": NOTES }, (path) => ({ version: "2", added: [path] })];
  for (
    const [what, published, image, expected] of [
      ["it is missing", seen(db), seen({}), "unsaved-data"],
      ["it is empty", seen({ film: BULK, notes: NOTES }), seen({ film: BULK, notes: "" }), "unsaved-data"],
      ["the version is new", seen(db), seen({}, { version: "2" })],
      ["a longer run removes it too", seen(db, { settled: {} }), seen({})],
      ["its name is random", seen({ "x1.json": NOTES }), seen({ "y2.json": NOTES })],
      ["it has moved", seen(db), seen({ "db/main.sqlite": NOTES })],
      ["it is a key or settings", seen({ "a.pem": NOTES, "a.conf": NOTES }), seen({})],
      ["it is outside", seen(db), seen({}, outside("/tmp/a.db")), "left-volume"],
      ["another is outside", seen(db), seen(db, outside("/tmp/b.db"))],
      ["an index is outside", seen(db), seen({ "a.json": NOTES }, outside("/tmp/index.db"))],
    ]
  ) {
    const found = [unsavedData, leftVolume].filter((rule) => rule.compare(image, published).length > 0);
    assert.equal(found.map(({ name }) => name).join(), expected ?? "", what);
  }
});

Deno.test("a folder gives its plain files, and a database's content however many others there are", async () => {
  const root = Deno.makeTempDirSync();
  const names = [...Array(200).keys(), "a\n b*", "z.db"];
  for (const name of [...names, "app.pid"]) Deno.writeTextFileSync(`${root}/${name}`, NOTES);
  Deno.symlinkSync(root, `${root}/loop`);
  const data = await readFolder(root, { target: "db:/d" });
  Deno.removeSync(root, { recursive: true });
  assert.deepEqual([...data.keys()].sort(), names.map((name) => `db:/d/${name}`).sort());
  assert.equal(data.get("db:/d/z.db").head, NOTES);
});

Deno.test("data outside the volumes is named, and what any start writes is not", () => {
  const added = [
    "/config",
    "/config/app.db",
    "/app/main.sqlite",
    "/var/db/app",
    "/var/db/app/keys",
    "/tmp/x",
    "/run/app.pid",
    "/etc/passwd",
    "/var/db/pkg/local.sqlite",
    "/srv/cache/a",
    "/root/.cache/fonts.db",
  ];
  assert.deepEqual(strayData(added, ["/config"]), ["/app/main.sqlite", "/var/db/app/keys"]);
  assert.deepEqual(strayData(added, ["/config", "/app", "/var/db"]), []);
});
