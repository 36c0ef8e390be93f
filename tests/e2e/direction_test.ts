import assert from "node:assert/strict";
import { GHCR, labTest, NEEDS_CURRENT, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };

/** The manifest and config under `latest`, and all that is attached to it. */
async function published(project) {
  const manifest = await ghcr.manifest(project, "latest");
  const { manifests } = await ghcr.manifest(project, manifest.digest.replace(":", "-"));
  const blobs = await Promise.all(
    manifests.map(async ({ digest }) => (await ghcr.manifest(project, digest)).layers[0]),
  );
  const read = ({ digest }) => ghcr.get(project, `blobs/${digest}`);
  return JSON.stringify([manifest, ...await Promise.all([manifest.config, ...blobs].map(read))]);
}

labTest("a clone that is behind does not publish over the newer commit, unless it is allowed to", async () => {
  const project = webApp({}, { env }).write({ ".gitignore": "cit-*\n" });
  await project.commit();
  // The clone that is behind lacks the newer commit, so only its time tells the order.
  await sh("sleep 1; cp -a . ../behind", { cwd: project.dir });
  await project.write({ "root/fix": "" }).commit();
  await project.ok("ci-run");
  const fixed = await ghcr.digests(project);
  await sh(`rm -rf ${project.name}; mv behind ${project.name}`, { cwd: project.path("..") });
  await project.fails("ci-run", /to the older commit \w+; update this clone/);
  await project.write({ "pushed.json": "{}" }).fails("push --json pushed.json", /older commit/);
  assert.deepEqual([await ghcr.digests(project), project.json("pushed.json")], [fixed, { pushed: [] }]);
  await project.ok("push --allow-older");
  assert.notDeepEqual(await ghcr.digests(project), fixed);
});

labTest("a rebuild from the cache keeps a failed verdict, and a refused push leaves no earlier result", async () => {
  const project = webApp({ cit: { port: 81, wait: 1 } });
  await project.ok("--push --force");
  await project.ok("push --force --json pushed.json");
  await project.fails("test");
  await project.ok("build", { env: { SOURCE_DATE_EPOCH: "1" } });
  await project.fails("push --json pushed.json", /failed its test/);
  assert.ok(!project.has("pushed.json"));
  await project.write({ [CONFIG]: { cit: { port: 8080 } } }).ok("test");
  await project.ok("push");
});

labTest("uncommitted changes to what the build uses warn, and the provenance says so", async () => {
  const project = webApp({}, { env });
  await project.commit();
  assert.doesNotMatch((await project.write({ "notes": "" }).ok("ci-run --attach")).stderr, /uncommitted/);
  assert.doesNotMatch(await published(project), /"uncommitted":true/);
  await project.write({ "root/new": "" }).ok("ci-run --attach", /\[warn\] :latest was built from uncommitted changes/);
  assert.match(await published(project), /"uncommitted":true/);
}, NEEDS_CURRENT);

labTest("nothing that derives from a value on the command line is published, unless podman keeps it", async () => {
  const project = webApp({}, { env });
  const plain = project.read("Containerfile");
  project.write({
    Containerfile: `FROM localhost/lab-base AS fetch\nARG GH_PAT\nRUN touch /x\n${plain}COPY --from=fetch /x /\n`,
  });
  const sourceOf = async () =>
    JSON.parse((await ghcr.manifest(project, "latest")).annotations["io.daemonless.dbuild.build"]).source;
  assert.doesNotMatch((await project.ok("ci-run --attach --build-arg GH_PAT=hunter22")).stderr, /value of --build-arg/);
  assert.doesNotMatch(await published(project), /hunter22/);
  const first = await sourceOf();
  await project.ok("outdated --check --build-arg GH_PAT=hunter22");
  await project.ok("ci-run --if-outdated --attach --build-arg GH_PAT=another1", /a build argument has changed/);
  assert.deepEqual(await sourceOf(), first);
  await project.write({ Containerfile: `${plain}ARG GH_PAT\nRUN true\n` })
    .ok("build --build-arg GH_PAT=hunter22", /has the value of --build-arg GH_PAT in its history/);
}, NEEDS_CURRENT);
