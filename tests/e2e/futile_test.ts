import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, importArchBases, labTest, multiArchApp, podman, webApp } from "../support/lab.ts";
import { catalogue, DATABASE, pkgDatabase, serveFiles, systemFiles, vuxml } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { pathWith, sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const DAILY = "ci-run --if-outdated";

labTest("a bad moment of upstream publishes nothing, for the image or its child", async () => {
  const web = serveFiles({ "/latest": '{"tag_name": "v1"}' });
  const steps =
    `LABEL io.daemonless.upstream-url=${web.url}/latest io.daemonless.upstream-jq=.tag_name\nRUN date +%N >/built`;
  const fleet = new Fleet().add("base", { steps }).add("app", { from: "base:latest" });
  const digests = () => Promise.all(["base", "app"].map((name) => ghcr.digests(fleet.member(name))));
  await fleet.ok(`${DAILY} --projects .`);
  const before = await digests();
  web.files["/latest"] = 404;
  await fleet.ok(
    `${DAILY} --projects .`,
    /base: :latest is unchanged.* stays unknown: upstream: .*404/,
    /^base .* unchanged\napp .* unchanged$/m,
  );
  web.files["/latest"] = '{"tag_name": "v2"}';
  await fleet.ok(`-C base ${DAILY}`, /stays outdated: upstream: upstream has v2/, /^:latest .* unchanged /m);
  assert.deepEqual(await digests(), before);
  await fleet.write({ "base/root/app/version": "2" }).ok(
    `${DAILY} --projects .`,
    /^base .* published .*\napp .* published /m,
  );
  await fleet.ok("outdated --projects . --check", /^2 images: 2 current$/m);
});

labTest("an old [skip push] stops no patch, and a moved parent that cannot be pulled fails the rebuild", async () => {
  const parent = webApp({}, { env, version: "1" });
  await parent.ok("--push");
  const project = webApp({}, { env, version: "", from: `ghcr.io/org/${parent.name}:latest` }).write({
    ".gitignore": "*-result*",
  });
  await project.commit();
  await project.ok(DAILY);
  await project.write({ "README.md": "" }).commit("Fix a typo [skip push] [skip sbom]");
  project.env.DBUILD_COMMIT_MESSAGE = "";
  await parent.write({ "root/app/version": "2" }).ok("--push");
  const PATH = pathWith({
    podman: '[ "$1" != pull ] || { echo "Error: no route" >&2; exit 125; }; exec /usr/local/bin/podman "$@"',
  });
  await project.fails(DAILY, /:latest cannot pull ghcr.io/, { env: { PATH } });
  await project.ok(DAILY, /pushed \S+:2 /);
  await project.write({ "root/new": "" }).commit("Not yet [skip push]");
  await project.ok(DAILY, /\[warn\] the commit message says \[skip push\], which holds/, /not pushed/);
});

labTest("an image that runs pkg upgrade owns its inherited packages", async () => {
  const path = "/FreeBSD:15:amd64/quarterly/data.pkg";
  const web = serveFiles({ [path]: await catalogue({ zlib: "1.3" }, 0, "data"), "/db": vuxml([["a", "zlib", "1"]]) });
  const own = { ...env, DBUILD_VULNDB: `${web.url}/db` };
  const parent = webApp({}, { env: own }).write({
    ...systemFiles(web.url),
    [DATABASE]: pkgDatabase({ zlib: "1.3" }),
    "root/bin/pkg": "#!/bin/sh\n",
  });
  await parent.ok("--push");
  const project = webApp({}, { env: own, from: `ghcr.io/org/${parent.name}:latest` });
  await project.write({ Containerfile: `${project.read("Containerfile")}RUN pkg upgrade -y\n` }).ok("--push");
  await project.ok("outdated --check");
  web.files[path] = await catalogue({ zlib: "1.4" }, 0, "data");
  const { stdout, stderr } = await project.ok("outdated");
  assert.deepEqual([/zlib 1.3 → 1.4/.test(stdout), /fetching/.test(stderr)], [true, false]);
});

labTest("what is unwatched is named in the JSON, with -v and on the status page", async () => {
  const project = webApp({}, { env }).write({ ".gitignore": "/root/dist/", "root/dist/app.js": "" });
  await project.commit();
  await project.ok("--push");
  await sh("rm -r root/dist", { cwd: project.dir });
  const [{ status, unwatched }] = JSON.parse((await project.ok("outdated -f json --report page")).stdout).images;
  assert.deepEqual([status, unwatched[0]], ["current", {
    kind: "source",
    message: "root/dist, which git ignores and this checkout lacks",
  }]);
  assert.match((await project.ok("-v outdated")).stdout, /unwatched: root\/dist/);
  assert.match(project.read("page/index.html"), /2 unwatched.*root\/dist/);
});

labTest("a private parent for the builder's platform is pulled with the login", async () => {
  await importArchBases();
  const parent = multiArchApp({}, { env });
  for (const line of ["--push", "--push --arch aarch64", "manifest"]) await parent.ok(line);
  await podman("rmi", `ghcr.io/org/${parent.name}:build-latest`);
  const project = multiArchApp({}, { env }).write({
    Containerfile:
      `ARG FREEBSD_ARCH\nFROM --platform=$BUILDPLATFORM ghcr.io/org/${parent.name}\nFROM localhost/base-$FREEBSD_ARCH\nCOPY --from=0 /app /app\n`,
  });
  await project.ok("--push --arch aarch64");
  await project.ok("outdated --check --arch aarch64");
  for (const line of ["--push", "manifest"]) await parent.write({ "root/new": "" }).ok(line);
  assert.match((await project.ok("outdated --arch aarch64")).stdout, /has moved/);
});

labTest("an LFS pointer and an empty submodule warn, and a new workflow checks both out", async () => {
  const project = webApp({}, { env }).write({
    "root/model": `version https://git-lfs.github.com/spec/v1\noid sha256:${"0".repeat(64)}\nsize 9\n`,
    ".gitattributes": "root/model filter=lfs",
    ".gitmodules": '[submodule "a"]\npath = root/vendor\n[submodule "b"]\npath = unused\n',
  });
  Deno.mkdirSync(project.path("root/vendor"));
  const { stderr } = await project.ok(
    "ci-run",
    /root\/model, which is only a Git LFS pointer/,
    /submodule root\/vendor, which is empty/,
  );
  assert.doesNotMatch(stderr, /unused/);
  await project.write({ "root/model": "real", "root/vendor/a": "" }).ok("init --github --gitlab");
  assert.doesNotMatch((await project.ok("ci-run")).stderr, /LFS|submodule/);
  assert.equal(project.read(".github/workflows/build.yaml").match(/lfs: true\n +submodules: recursive\n/g).length, 2);
  const plain = new Project();
  await plain.ok("init --github --gitlab");
  assert.doesNotMatch(plain.read(".github/workflows/build.yaml") + plain.read(".gitlab-ci.yml"), /lfs|submodule/i);
});

labTest("the audit gate fails without a package database, and on a cached database older than a week", async () => {
  const web = serveFiles({ "/db": vuxml([["a", "zlib", "1"]]) });
  const cache = Deno.makeTempDirSync();
  const project = webApp({ audit: { fail: "new" } }, {
    env: { ...env, DBUILD_VULNDB: `${web.url}/db`, XDG_CACHE_HOME: cache },
  });
  await project.fails("ci-run", /has no \/var\/db\/pkg\/local.sqlite, and audit.fail is new/);
  await project.write({ [DATABASE]: pkgDatabase({ zlib: "1.3" }) }).ok("ci-run");
  web.files["/db"] = new Response(null, { status: 503, headers: { "retry-after": "999" } });
  const age = (days) => sh(`touch -d '${days} days ago' ${cache}/dbuild/advisories-1/*`);
  await age(6).then(() => project.ok("push", /6 days old/));
  await age(8).then(() => project.fails("push", /8 days old, and the limit is 7 days/));
});

labTest(
  "over a fleet, what many projects share is summed up, and --quiet shows only what needs attention",
  async () => {
    const fleet = new Fleet().add("base");
    const compose = { "x-daemonless": { title: "App", icon: "note" }, services: { app: {} } };
    for (const name of ["a", "b", "c"]) fleet.add(name, { files: { "compose.yaml": compose } });
    await fleet.ok("-C base --push");
    const outdated = await fleet.ok(
      "-q outdated --projects .",
      /3 projects \(a, b, c\): unpublished: the tag/,
      /4 images: 1 current, 3 outdated/,
    );
    assert.doesNotMatch(outdated.stdout, /is current/);
    fleet.write({ [`base/${CONFIG}`]: { cit: { prot: 1 } } });
    assert.match(
      (await fleet.ok("-q lint --projects .", /3 projects \(a, b, c\): compose.yaml.*: warning: .*icon/)).stdout,
      /^base\/.*prot.*\n$/,
    );
    const check = await fleet.fails(
      "-q generate --check --projects .",
      /4 projects \(a, b, base, …\): README.md is out of date/,
    );
    assert.equal(check.stdout, "");
  },
);
