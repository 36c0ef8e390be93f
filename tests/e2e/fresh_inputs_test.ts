import assert from "node:assert/strict";
import {
  GHCR,
  importArchBases,
  inspect,
  labTest,
  multiArchApp,
  ON_DEBIAN,
  podman,
  QUAY,
  variants,
  webApp,
} from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const LOGINS = { "ghcr.io": "lab-user:lab-ghcr-token", "quay.io": "lab-robot:lab-quay-token" };

/** Publishes a parent that holds this version, and leaves no copy of it in the store. Returns its digest. */
async function publishParent(reference, version) {
  const { dir } = new Project({ Containerfile: "FROM localhost/lab-base\nCOPY version /app/\n", version });
  const id = await podman("build", "-q", "--no-cache", dir);
  await podman("push", "-q", `--creds=${LOGINS[reference.split("/")[0]]}`, `--digestfile=${dir}/digest`, id, reference);
  await podman("rmi", id);
  return Deno.readTextFileSync(`${dir}/digest`);
}

labTest("ci-run reuses no layer of an earlier run, and its variants still share theirs", async () => {
  let [version, requests] = ["4.0", 0];
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => (requests++, new Response(version)),
  );
  const cache = Deno.makeTempDirSync();
  const project = webApp({
    build: variants(...["latest", "two"].map((tag) => ({ tag, cache_dirs: [`${cache}:/cache`] }))),
  }, { env });
  project.write({
    Containerfile:
      `FROM localhost/lab-base\nRUN mkdir /app; echo x >>/cache/runs; wget -qO /app/version http://127.0.0.1:${server.addr.port}\n`,
  });
  await project.ok("ci-run");
  version = "4.1";
  await project.ok("build", /version 4.0,/);
  await project.ok("ci-run --reuse-layers", /version 4.0,/);
  await project.ok("ci-run", /version 4.1,/);
  assert.deepEqual(await ghcr.tags(project), ["4.0", "4.0-two", "4.1", "4.1-two", "latest", "two"]);
  assert.deepEqual([requests, Deno.readTextFileSync(`${cache}/runs`)], [2, "x\nx\n"]);
  // Of two cached layers that fit, podman 4.3 may take the older.
  if (!ON_DEBIAN) await project.ok("build", /version 4.1,/);
});

labTest("a private parent is pulled by the policy, and the image names it", async () => {
  const parent = "ghcr.io/org/parent:15";
  await publishParent(parent, "1");
  const project = webApp({}, { env, version: "", from: "ghcr.io/org/parent:${TAG:-15}" });
  await project.fails("build --pull never", /image not known/);
  await project.ok("build", /version 1,/);
  const pushed = await publishParent(parent, "2");
  await project.ok("build", /version 1,/);
  await project.ok("ci-run --pull missing", /version 1,/);
  await project.ok("ci-run", /version 2,/);
  const digest =
    (await inspect(await podman("build", "-q", project.dir))).Annotations["org.opencontainers.image.base.digest"];
  // podman 4.3 names a digest of its own store there.
  if (!ON_DEBIAN) assert.equal(digest, pushed);
  const { annotations } = await ghcr.manifest(project, "latest");
  assert.deepEqual(["name", "digest"].map((key) => annotations[`org.opencontainers.image.base.${key}`]), [
    parent,
    digest,
  ]);
  await project.ok("sbom --embed", { env: { DBUILD_COMMIT_MESSAGE: "-" } });
  assert.equal(
    (await inspect(`ghcr.io/org/${project.name}:build-latest`)).Annotations["org.opencontainers.image.base.digest"],
    digest,
  );
  await publishParent(parent, "3");
  await project.ok("build --pull always", /version 3,/);
});

labTest("with no network a stored parent is used with a warning, unless the pull is demanded", async () => {
  const project = webApp({}, { env, from: "gone.invalid/org/parent" });
  await project.fails("ci-run", /:latest cannot pull gone.invalid\/org\/parent/);
  await podman("tag", "localhost/lab-base", "gone.invalid/org/parent");
  await project.ok("ci-run", /\[warn\] cannot pull gone.invalid\/org\/parent, so the build uses the stored copy/);
  await project.fails("build --pull always", /cannot pull/);
});

labTest("the token goes to the project's own registry alone, and a bad one hides no public parent", async () => {
  await publishParent("quay.io/org/private:1", "1");
  await publishParent("quay.io/public/open:1", "2");
  const from = (image, env) => webApp({}, { env, version: "", from: `quay.io/${image}:1` });
  await from("org/private", { ...QUAY, DBUILD_REGISTRY: "ghcr.io/org" }).fails("build", /cannot pull quay.io/);
  await from("org/private", QUAY).ok("build", /version 1,/);
  await from("public/open", { ...QUAY, GITHUB_TOKEN: "expired" }).ok("build", /version 2,/);
});

labTest("a stale Containerfile is named, and so is an image that is older than the last build", async () => {
  const project = webApp({}, { env: GHCR });
  const good = project.read("Containerfile");
  await project.write({ "Containerfile.j2": good }).ok("generate --force");
  assert.doesNotMatch((await project.ok("build")).stderr, /out of date/);
  project.write({ "Containerfile.j2": `${good}RUN false\n` });
  await project.ok("build", /\[warn\] .* Containerfile is out of date against Containerfile.j2/);
  await project.ok("generate");
  await project.fails("build");
  await project.ok("sbom", /:latest is an older image, from 20.*build failed/);
  await project.fails("promote", /:latest is an older image/);
  assert.doesNotMatch((await project.write({ Containerfile: good }).ok("test --build")).stderr, /older/);
});

labTest("what a failed lookup leaves never becomes a tag or a label", async () => {
  const project = webApp({ build: variants("pkg") }, { env, version: "null" });
  await project.fails("ci-run", /:pkg has "null" in \/app\/version, which is not a version/);
  assert.equal(await podman("images", "-q", `ghcr.io/org/${project.name}`), "");
  await sh(
    `podman build -q --label org.opencontainers.image.version=null -t ghcr.io/org/${project.name}:build-pkg ${project.dir}`,
  );
  await sh('rm -r "$HOME"/.cache/dbuild/unfinished-builds*');
  await project.fails("push --force", /:pkg is labelled with "null"/);
  assert.deepEqual(await ghcr.tags(project), []);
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

labTest("an LFS pointer and an empty submodule are refused, and a new workflow checks both out", async () => {
  const project = webApp({}, { env }).write({
    "root/model": `version https://git-lfs.github.com/spec/v1\noid sha256:${"0".repeat(64)}\nsize 9\n`,
    ".gitattributes": "root/model filter=lfs",
    ".gitmodules": '[submodule "a"]\npath = root/vendor\n[submodule "b"]\npath = unused\n',
  });
  Deno.mkdirSync(project.path("root/vendor"));
  const { stderr } = await project.fails(
    "ci-run",
    /root\/model, which is only a Git LFS pointer/,
    /submodule root\/vendor, which is empty/,
  );
  assert.doesNotMatch(stderr, /submodule unused/);
  await project.write({ "root/model": "real", "root/vendor/a": "" }).ok("init --github --gitlab");
  assert.doesNotMatch((await project.ok("ci-run")).stderr, /LFS|submodule/);
  assert.equal(project.read(".github/workflows/build.yaml").match(/lfs: true\n +submodules: recursive\n/g).length, 2);
  const plain = new Project();
  await plain.ok("init --github --gitlab");
  assert.doesNotMatch(plain.read(".github/workflows/build.yaml") + plain.read(".gitlab-ci.yml"), /lfs|submodule/i);
});
