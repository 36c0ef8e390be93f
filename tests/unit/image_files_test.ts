// The rules about an image's files, from its archive to the findings.

import { processRows } from "../../src/tools/podman/containers.ts";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { appUsers } from "../../src/cit/observe/access.ts";
import { withoutLeftovers } from "../../src/cit/observe/image.ts";
import { earlyChown } from "../../src/cit/rules/owners.ts";
import * as programs from "../../src/cit/rules/programs.ts";
import { closedFolder, unreadable } from "../../src/cit/rules/unreadable.ts";
import { Failure } from "../../src/core/errors.ts";
import { withFolders } from "../../src/core/files.ts";
import { encodeHeader, paddingAfter } from "../../src/core/tar.ts";
import { factsIn } from "../../src/inventory/file_facts.ts";
import { ImageTree } from "../../src/tools/image_tree.ts";
import { testFake } from "../support/fake_app.ts";
import { pkgDatabase } from "../support/packages.ts";
import { Project } from "../support/project.ts";

const LOADER = "/libexec/ld-elf.so.1";
const RULES = [earlyChown, closedFolder, unreadable, ...Object.values(programs)];

/** A program that needs some libraries. */
function elf(libraries, { interpreter = LOADER, machine = 62 } = {}) {
  const bytes = Buffer.alloc(2048);
  const put = (at, ...numbers) => numbers.forEach((n, index) => bytes.writeBigUInt64LE(BigInt(n), at + index * 8));
  bytes.write("\x7fELF\x02", "latin1");
  bytes.writeUInt16LE(machine, 18);
  put(32, 64, 0, 0, 3, 1, 0, 0, 0, 2048, 0, 0, 2, 256, 0, 0, 256, 0, 0, 3, 512, 0, 0, interpreter.length);
  put(256, 5, 1024, ...libraries.flatMap((_, index) => [1, index * 64]));
  bytes.write(interpreter, 512);
  libraries.forEach((name, index) => bytes.write(name, 1024 + index * 64));
  return { mode: 0o755, body: bytes };
}
const plugin = (...libraries) => ({ ...elf(libraries, { interpreter: "" }), mode: 0o644 });
const script = (line, mode = 0o755) => ({ mode, body: `#!${line}\n` });
const folder = (mode, uid = 0) => ({ type: "5", mode, uid });
const link = (link) => ({ type: "2", link });
const packaged = (...paths) => ({ "/var/db/pkg/local.sqlite": { body: pkgDatabase({ a: "1" }, { a: paths }) } });
const BASE = {
  [LOADER]: {},
  "/lib/libc.so.7": {},
  "/bin/sh": elf(["libc.so.7"]),
  "/usr/bin/env": elf(["libc.so.7"]),
  "/etc/passwd": { body: "root:*:0:0\npostgres:*:770:770\nbsd:*:1000:1000\n" },
};

async function factsOf(own, paths) {
  const files = { ...BASE, ...own };
  const blocks = [...new Set(Object.keys(files).flatMap(withFolders))].flatMap((path) => {
    const { body = "", ...entry } = files[path] ?? folder(0o755);
    const size = body.length;
    const header = encodeHeader({ path, type: "0", size, modified: 0, mode: 0o644, uid: 0, gid: 0, ...entry });
    return [header, Buffer.from(body), Buffer.alloc(paddingAfter(size))];
  });
  const project = new Project({ "image.tar": Buffer.concat(blocks) });
  const image = { settings: {}, architecture: "amd64" };
  const workspace = { folder: () => project.dir };
  return factsIn(await ImageTree.ofArchive(project.path("image.tar")), { image, paths, workspace });
}

/** The findings for an app whose start changes nothing but `given`, and whose user is 1000 and then 1234. */
async function idsOf(files, { published, base = {}, given = [] } = {}) {
  const observe = (files, facts) => {
    const hiddenFrom = (uid) => facts.restricted.filter((path) => files[path].uid !== uid);
    const firstOwnersFolders = [...facts.owner.folders.filter((path) => path !== "/data"), ...given];
    return {
      spec: { env: { PUID: "1000" }, volumes: [{ source: "data", target: "/data" }, { source: "./m", target: "/m" }] },
      files: facts,
      first: { unreadable: hiddenFrom(1000) },
      secondOwner: { unreadable: hiddenFrom(1234), firstOwnersFolders },
    };
  };
  const image = observe(files, withoutLeftovers(await factsOf(files), await factsOf(base)));
  const before = published && observe(published, await factsOf(published, image.files.restricted));
  return RULES.flatMap((rule) =>
    [...rule.find?.(image) ?? [], ...before && (rule.compare ?? rule.compareImages)?.(image, before) || []]
      .map(({ key }) => key ? `${rule.name}:${key}` : rule.name)
  );
}

const closed = (path, inside, uid) => ({ [path]: folder(0o700, uid), [`${path}/${inside}`]: {} });
const TOOL = "/usr/local/bin/tool";
const SECRET = { mode: 0o600 };
const LEFTOVERS = { [TOOL]: elf(["libx.so.1"]), ...closed("/opt/x", "y") };
const PREBUILT = { "/app/node_modules/a/prebuilds/linux-x64/a.node": plugin("libc.so.6", "libstdc++.so.6") };

// deno-fmt-ignore
for (const [name, expected, files, options] of [
  ["a folder made under umask 077", ["closed-folder:/build/geodata"], closed("/build/geodata", "cities.txt")],
  ["a closed folder of links", ["closed-folder:/usr/lib/postgresql"], { "/usr/lib/postgresql": folder(0o700), "/usr/lib/postgresql/17/pg_dump": link("/bin/sh") }],
  ["a folder that only the first owner can enter", ["closed-folder:/app"], closed("/app", "main.js", 1000)],
  ["a closed /app with only its version", [], closed("/app", "version"), { published: { "/app/version": {} } }],
  ["keys under /etc", [], { ...closed("/etc/app", "a.pem"), "/etc/ssl/tls.key": SECRET }, { published: { "/etc/ssl/tls.key": {} } }],
  ["a cache under /root", [], closed("/root/.npm", "index"), { published: { "/root/.npm/index": {} } }],
  ["a folder that a package closes", [], { ...closed("/usr/local/x", "a"), ...packaged("/usr/local/x/a") }],
  ["the same with a file that no package owns", [], { ...closed("/var/db/sudo", "a"), ...packaged("/var/db/sudo/") }],
  ["a service's own folder", [], closed("/var/db/postgres", "data", 770)],
  ["a script that only root runs", [], { "/opt/s": folder(0o700), "/opt/s/run": script("/bin/sh", 0o700) }, { published: { "/opt/s/run": script("/bin/sh") } }],
  ["a file that has become root's", ["unreadable:/app/a.css"], { "/app/a.css": SECRET, "/app/new": SECRET }, { published: { "/app/a.css": {} } }],
  ["a file that has become the first owner's", ["unreadable:/app/main.js"], { "/app/main.js": { ...SECRET, uid: 1000 } }, { published: { "/app/main.js": {} } }],
  ["a file that was the app's own", ["unreadable:/app/a"], { "/app/a": SECRET }, { published: { "/app/a": { ...SECRET, uid: 1000 } } }],
  ["a file that was never readable", [], { "/app/a": SECRET }, { published: { "/app/a": SECRET } }],
  ["a chown before usermod", ["early-chown:/var/run/app"], {}, { given: ["/var/run/app", "/var/run/app/sockets"] }],
  ["the same in a volume", ["early-chown:/data/upload"], {}, { given: ["/data/upload"] }],
  ["the same for a volume that the build gave to bsd", ["early-chown:/data"], { "/data": folder(0o755, 1000) }, { given: ["/data"] }],
  ["a chown during the build, and the user's own folder", [], { "/app": folder(0o755, 1000), "/app/a": {} }, { given: ["/m"] }],
  ["a program without its library", ["unloadable-program:tool"], { [TOOL]: link("../../../opt/tool"), "/opt/tool": elf(["libx.so.1"]) }],
  ["a script without its interpreter", ["unloadable-program:tool"], { [TOOL]: script("/bin/bash -e") }],
  ["a script that env cannot run", ["unloadable-program:tool"], { [TOOL]: script("/usr/bin/env -S python3 -u") }],
  ["a script with Windows line ends", ["unloadable-program:tool"], { [TOOL]: script("/bin/sh\r") }],
  ["scripts that can run", [], { [TOOL]: script("/usr/bin/env sh"), "/usr/local/bin/b": script("/config/venv/bin/python") }],
  ["a package's optional script", [], { [TOOL]: script("/usr/local/bin/perl"), ...packaged(TOOL) }],
  ["a base's leftovers", [], { ...LEFTOVERS, "/usr/sbin/zdb": elf(["libzfs.so.4"]) }, { base: LEFTOVERS }],
  ["programs for other systems", [], { [TOOL]: elf(["libc.so.6"], { interpreter: "/lib64/ld.so" }), "/usr/local/bin/b": elf(["libx.so"], { machine: 183 }) }],
  ["dangling links, a loop and a stump", [], { [TOOL]: link("/config/tool"), "/bin/a": link("a"), "/bin/b": { mode: 0o755, body: "\x7fELF" } }],
  ["a plugin that has lost its library", ["lost-library:libx.so.*"], { "/py3.12/a.so": plugin("libx.so.1"), "/lib/libx.so.2": {} }, { published: { "/py3.11/a.so": plugin("libx.so.1"), "/lib/libx.so.1": {} } }],
  ["npm's modules for other systems", [], PREBUILT, { published: { ...PREBUILT, "/lib/libstdc++.so.6": {} } }],
  ["a lost program and CA store", ["lost-ca-store", "lost-program:curl"], { "/bin/python3.12": elf([]) }, { published: { "/bin/curl": elf([]), "/bin/python3.11": elf([]), "/etc/ssl/cert.pem": {} } }],
]) {
  Deno.test(`${name} gives ${expected.join(", ") || "no finding"}`, async () => {
    assert.deepEqual(await idsOf(files, options), expected);
  });
}

Deno.test("an app that runs as root has no user, whoever runs its logger", () => {
  const usersOf = (User, ...rows) => appUsers({ User }, { processes: ["USER COMMAND", ...rows] });
  assert.deepEqual(usersOf("7:8"), ["7:8"]);
  assert.deepEqual(usersOf("", "root app", "bsd s6-log T /config/logs"), []);
  assert.deepEqual(usersOf("0", "root nginx", "1234 nginx", "1234 nginx"), ["1234"]);
});

Deno.test("an image whose files cannot be read fails", async () => {
  const { failure } = await testFake({}, {
    cit: { port: 8080 },
    readImage: () => Promise.reject(new Failure("no space")),
  });
  assert.equal(failure, "files: its files were not checked: no space");
});

Deno.test("a line of a script in the process table names no user", () => {
  const table = "USER PID PPID COMMAND\nroot  9  0  sh -c trap\nPATH=$PATH:/sbin\nexit 1 \nbsd  22  1  httpd\n";
  assert.deepEqual(appUsers({}, { processes: processRows(table) }), ["bsd"]);
});
