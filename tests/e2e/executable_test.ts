import assert from "node:assert/strict";
import { Project } from "../support/project.ts";
import { DBUILD, expectExit, pathWith, ROOT, sh, start } from "../support/shell.ts";

const VERSION = /^dbuild \d/;
const freshCache = () => ({ XDG_CACHE_HOME: Deno.makeTempDirSync() });

Deno.test("it unpacks under dash and BusyBox, and with bsdtar", async () => {
  const applets = Object.fromEntries(
    ["tar", "gzip", "tail", "find", "ln", "mktemp"].map((name) => [name, `exec busybox ${name} "$@"`]),
  );
  assert.match(
    await sh(["busybox", "sh", DBUILD, "--version"], { env: { ...freshCache(), PATH: pathWith(applets) } }),
    VERSION,
  );
  const PATH = pathWith({ tar: 'exec bsdtar "$@"' });
  assert.match(await sh(["dash", DBUILD, "--version"], { env: { ...freshCache(), PATH } }), VERSION);
});

Deno.test("the user's tar options neither spoil the unpacking nor are lost", async () => {
  const project = new Project({ Containerfile: "" });
  const PATH = pathWith({ podman: `printf %s "$TAR_OPTIONS" >${project.path("seen")}; echo []` });
  await project.ok("info", { env: { ...freshCache(), PATH, TAR_OPTIONS: "--exclude=runtime" } });
  assert.equal(project.read("seen"), "--exclude=runtime");
});

const DAMAGE = {
  "an empty main.js": ": >app/main.js",
  "no main.js": "rm app/main.js",
  "zeros in place of main.js": 'size=$(wc -c <app/main.js); head -c "$size" /dev/zero >app/main.js',
  "an empty command": 'for file in app/detect-*.js; do : >"$file"; done',
  "an empty runtime": ": >runtime",
  "half a runtime": "truncate -s 50M runtime",
  "an empty checksum": ": >complete",
  "a ruined code cache": "rm deno/v8_code_cache_v2*; seq 9999 >deno/v8_code_cache_v2",
};

Deno.test("damage to the unpacked files heals, and leaves one copy", async () => {
  const project = new Project({ Containerfile: "" });
  const env = project.env = freshCache();
  await project.ok("detect");
  for (const [name, script] of Object.entries(DAMAGE)) {
    await sh(`cd "$XDG_CACHE_HOME"/dbuild-runtime/*.*; ${script}`, { env });
    const { stdout, stderr } = await project.ok("detect");
    assert.deepEqual([JSON.parse(stdout).include[0].tag, stderr], ["latest", ""], name);
    assert.equal(await sh('ls "$XDG_CACHE_HOME/dbuild-runtime" | wc -l', { env }), "2", name);
  }
});

Deno.test("a full disk is named, and the run after it works", async () => {
  const run = (then) =>
    start(["unshare", "-m", "sh", "-c", `mount -t tmpfs -o size=1m none /run; ${then}`], {
      env: { XDG_CACHE_HOME: "/run", TMPDIR: "/run" },
    }).done;
  const full = /cannot unpack into \/run\/dbuild-runtime: .*(No space left|Wrote only)/;
  const everywhere = `cp ${DBUILD} /dev/shm/dbuild; mount --bind /run /var/tmp; /dev/shm/dbuild --version`;
  expectExit(await run(everywhere), 1, full, /cannot unpack itself/);
  const { stdout } = expectExit(
    await run(`${everywhere}; mount -o remount,size=300m /run; /dev/shm/dbuild --version`),
    0,
  );
  assert.match(stdout, VERSION);
});

Deno.test("several first starts at once leave one copy, and a gutted cache is made again", async () => {
  const env = freshCache();
  for (const output of await Promise.all([1, 2, 3].map(() => sh([DBUILD, "--version"], { env })))) {
    assert.match(output, VERSION);
  }
  assert.equal(await sh('ls "$XDG_CACHE_HOME/dbuild-runtime" | wc -l', { env }), "2");
  await sh('rm "$XDG_CACHE_HOME"/dbuild-runtime/*.*/runtime', { env });
  assert.match(await sh([DBUILD, "--version"], { env }), VERSION);
});

Deno.test("it refuses a cache that others can write, and does without a usable HOME", async () => {
  for (const spoil of ["chmod 777", "chmod 770", "chown nobody"]) {
    const env = freshCache();
    await sh(`mkdir "$XDG_CACHE_HOME/dbuild-runtime"; ${spoil} "$XDG_CACHE_HOME/dbuild-runtime"`, { env });
    expectExit(await start([DBUILD, "--version"], { env }).done, 0, /not using .*another user/);
    assert.equal(await sh('ls "$XDG_CACHE_HOME/dbuild-runtime"', { env }), "");
  }
  assert.match(await sh(["env", "-u", "HOME", DBUILD, "--version"]), VERSION);
  const HOME = Deno.makeTempDirSync();
  assert.match(await sh(`mount -t tmpfs -o ro none "$HOME"; ${DBUILD} --version`, { env: { HOME } }), VERSION);
});

Deno.test("a file that was cut short does not run", async () => {
  const project = new Project({ dbuild: Deno.readFileSync(DBUILD).subarray(0, 100_000) });
  const script = `mount -t tmpfs none /var/tmp; exec sh ./dbuild --version`;
  const env = { XDG_CACHE_HOME: "/var/tmp", TMPDIR: "/var/tmp" };
  expectExit(
    await start(["unshare", "-m", "sh", "-c", script], { cwd: project.dir, env }).done,
    1,
    /cannot unpack itself/,
  );
});

Deno.test("the user's Deno files have no effect, and children get the user's environment", async () => {
  const project = new Project({
    Containerfile: "",
    "deno.json": "{{",
    "package.json": "{{",
    ".env": "DBUILD_REGISTRY=wrong.example",
  });
  const PATH = pathWith({ podman: `env >${project.path("seen")}; echo []` });
  const { stdout } = await project.ok("info", { env: { PATH, DENO_DIR: "/mine", NODE_OPTIONS: "--require=/nope" } });
  assert.match(stdout, /^Image: localhost\//);
  const ours = project.read("seen").split("\n").filter((line) =>
    /^(DBUILD_LAUNCHER|DENO_DIR|DENO_NO_PACKAGE|NODE_OPTIONS|LD_LIB)/.test(line)
  );
  assert.deepEqual(ours.sort(), ["DENO_DIR=/mine", "NODE_OPTIONS=--require=/nope"]);
});

Deno.test("a runtime's private libraries are carried along", async () => {
  const { dir } = new Project({
    "lib.c": 'const char *word(void) { return "carried"; }',
    "main.c": "#include <stdio.h>\nconst char *word(void);\nint main(void) { puts(word()); }",
    "app/main.js": "",
  });
  const script = `mkdir private; cc -shared -fPIC -o private/libword.so lib.c; cc -o runtime main.c -Lprivate -lword
    ! sh ${ROOT}/scripts/lib/pack.sh ./runtime app packed 2>/dev/null
    LD_LIBRARY_PATH=$PWD/private sh ${ROOT}/scripts/lib/pack.sh ./runtime app packed; rm -r private; ./packed`;
  assert.equal(await sh(script, { cwd: dir, env: freshCache() }), "carried");
});

Deno.test("FreeBSD's libutil is carried along, and the rest of the base system is not", async () => {
  const { dir } = new Project({ runtime: "", "app/main.js": "" });
  const PATH = pathWith({
    ldd: 'for name in libutil.so.9 libc.so.7 libutil.so.1; do echo "\t$name => /usr/lib64/$name (0x1)"; done',
  });
  const script =
    `mount -t overlay overlay -o "lowerdir=$PWD/base:/usr/lib64" /usr/lib64; sh ${ROOT}/scripts/lib/pack.sh runtime app packed`;
  await sh("mkdir base; touch base/libutil.so.9 base/libc.so.7 base/libutil.so.1", { cwd: dir });
  await sh(["unshare", "--mount", "sh", "-ec", script], { cwd: dir, env: { PATH } });
  assert.equal(
    await sh(`tail -c +$(sed -n 's/.*tail -c +\\([0-9]*\\).*/\\1/p;/^exec/q' packed) packed | tar -tzf - | grep so`, {
      cwd: dir,
    }),
    "lib/libutil.so.9",
  );
});

Deno.test("deno install gives a dbuild that works outside the checkout", async () => {
  const root = Deno.makeTempDirSync();
  await sh([
    "deno",
    "install",
    "--global",
    "--cached-only",
    "-A",
    "--config=deno.json",
    "--name=dbuild",
    `--root=${root}`,
    "main.ts",
  ], { cwd: ROOT });
  const project = new Project({ Containerfile: "" });
  project.executable = `${root}/bin/dbuild`;
  assert.equal(JSON.parse((await project.ok("detect")).stdout).include[0].tag, "latest");
  await project.ok("init");
  await project.ok("generate --check");
});
