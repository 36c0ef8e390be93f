import assert from "node:assert/strict";
import { abandonedData, parseListing } from "../../src/cit/rules/abandoned_data.ts";
import { strayData } from "../../src/cit/observe/file_names.ts";

/** Each file is `PATH SIZE CHECKSUM`, and then `read` if it was. */
function listing(files, { knowsReads }) {
  const lines = files.map((file) => file.split(" ")).flatMap(([path, size, sum, read]) => [
    `${sum.padStart(32, "a")}  ${path}`,
    ` ${size} ${path}`,
    ...read ? [`read ${path}`] : [],
  ]);
  return parseListing([...lines, ...knowsReads ? ["times"] : []].join("\n"), ["/config", "/data"]);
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
