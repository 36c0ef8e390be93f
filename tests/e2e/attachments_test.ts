import assert from "node:assert/strict";
import { digestOf } from "../../src/registry/manifests.ts";
import { GHCR, HUB, inspect, LAB, labTest, NEEDS_CURRENT, podman, variants, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { faultyRegistry, ghcr, registryWithReferrers } from "../support/registry.ts";
import { NPM_PACKAGE, purls } from "../support/sbom.ts";
import { sh } from "../support/shell.ts";

const [SBOM, PROVENANCE] = ["application/vnd.cyclonedx+json", "application/vnd.in-toto+json"];
const [GHCR_LOGIN, HUB_LOGIN] = [["-u", "lab-user", "-p", "lab-ghcr-token"], ["-u", "lab-hub", "-p", "lab-hub-token"]];
const oras = (args, { login = GHCR_LOGIN, ...options } = {}) =>
  sh(["oras", ...args, ...login, `--ca-file=${LAB}/ca.crt`], options);

/** What oras finds attached to an image: the types, and each document by its type. */
async function discover(reference, login) {
  const { manifests } = JSON.parse(await oras(["discover", "--format=json", reference], { login }));
  const repository = reference.replace(/:[^:]*$/, "");
  const documents = {};
  for (const { artifactType, digest } of manifests) {
    const { layers } = JSON.parse(await oras(["manifest", "fetch", `${repository}@${digest}`], { login }));
    documents[artifactType] = JSON.parse(
      await oras(["blob", "fetch", "--output=-", `${repository}@${layers[0].digest}`], { login }),
    );
  }
  return { types: manifests.map(({ artifactType }) => artifactType).sort(), ...documents };
}

labTest("ci-run attaches an SBOM and provenance without secrets, on the mirror too", async () => {
  const args = {
    FLAVOUR: "plain",
    API_TOKEN: "hunter22",
    MIRROR: "https://me:hunter22@m.example/",
    COPY: GHCR.GITHUB_TOKEN,
  };
  const run = { GITHUB_ACTIONS: "true", GITHUB_REPOSITORY: "org/app", GITHUB_RUN_ID: "7" };
  const project = webApp({ publish: { attach: true }, build: variants({ tag: "latest", args }) }, {
    env: { ...GHCR, ...HUB, ...run },
  }).write(NPM_PACKAGE);
  const revision = await project.write({
    Containerfile: `ARG FLAVOUR API_TOKEN MIRROR COPY\n${project.read("Containerfile")}`,
  }).commit();
  await sh("git remote add origin https://me:hunter22@git.example/org/app.git", { cwd: project.dir });
  await project.ok("ci-run");
  const manifest = await ghcr.manifest(project, "latest");
  const found = await discover(`ghcr.io/org/${project.name}:latest`);
  assert.deepEqual(found.types, [SBOM, PROVENANCE]);
  assert.deepEqual(await discover(`docker.io/org/${project.name}:1.2.3`, HUB_LOGIN), found);
  assert.doesNotMatch(JSON.stringify([found, manifest]), /hunter22|lab-ghcr-token/);
  assert.deepEqual([purls(found[SBOM]), found[SBOM].metadata.component.hashes[0].content], [
    ["pkg:npm/a@1.0.0"],
    manifest.digest.slice(7),
  ]);

  const { subject, predicateType, predicate: { buildDefinition, runDetails } } = found[PROVENANCE];
  assert.deepEqual([predicateType, subject[0].digest.sha256], [
    "https://slsa.dev/provenance/v1",
    manifest.digest.slice(7),
  ]);
  assert.deepEqual(buildDefinition.externalParameters.args, {
    API_TOKEN: "***",
    COPY: "***",
    FLAVOUR: "plain",
    FREEBSD_ARCH: "amd64",
    MIRROR: "https://***@m.example/",
  });
  assert.deepEqual(buildDefinition.resolvedDependencies.map(({ uri, digest }) => [uri, digest]), [
    [`git+https://git.example/org/app@${revision}`, { gitCommit: revision }],
    ["docker://localhost/lab-base", { sha256: (await inspect("localhost/lab-base")).Digest.slice(7) }],
  ]);
  assert.deepEqual(buildDefinition.internalParameters.tests.result, "passed");
  assert.match(buildDefinition.internalParameters.tests.gates.podman.join(), /^shell,.*port,health,running$/);
  assert.equal(runDetails.metadata.invocationId, "https://github.com/org/app/actions/runs/7");
}, NEEDS_CURRENT);

const REGISTRIES = {
  "an index tag": { registry: "ghcr.io/org" },
  "the referrers API": { registry: await registryWithReferrers() },
  "skopeo": { registry: await faultyRegistry(() => {}), readFrom: "ghcr.io/org" },
};

for (const [name, { registry, readFrom = registry }] of Object.entries(REGISTRIES)) {
  labTest(
    `through ${name}, a second push adds nothing, keeps other attachments, and says what was not tested`,
    async () => {
      const project = webApp({}, { env: { ...GHCR, DBUILD_REGISTRY: registry } }).write({ "notes.json": "{}" });
      const reference = `${readFrom}/${project.name}:latest`;
      const state = async () => {
        const found = await discover(reference);
        return [found.types, found[PROVENANCE].predicate.buildDefinition.internalParameters.tests.result];
      };
      await project.ok("--push --attach --force");
      await oras(["attach", "--artifact-type=application/x.notes", reference, "notes.json"], { cwd: project.dir });
      await project.ok("push --attach --force");
      const types = [SBOM, PROVENANCE, "application/x.notes"];
      assert.deepEqual(await state(), [types, "untested"]);
      // What the provenance says does not depend on the way.
      if (name === "an index tag") {
        await project.write({ [CONFIG]: { cit: { port: 81, wait: 1 } } }).fails("test");
        await project.ok("push --attach --force");
        assert.deepEqual(await state(), [types, "forced"]);
      }
      assert.equal((await ghcr.tags(project)).some((tag) => tag.startsWith("sha256-")), name !== "the referrers API");
      await podman("rmi", `${registry}/${project.name}:build-latest`);
    },
    NEEDS_CURRENT,
  );
}

labTest("the blob that all attachments share is uploaded once", async () => {
  const uploaded = [];
  const DBUILD_REGISTRY = await faultyRegistry(({ method, url }) => {
    if (method === "PUT" && url.includes("/blobs/uploads/")) uploaded.push(decodeURIComponent(url));
  }, "https");
  await webApp({ build: variants("latest", "pkg") }, { env: { ...GHCR, DBUILD_REGISTRY } }).ok(
    "--push --attach --force",
  );
  const emptyConfig = await digestOf("{}");
  assert.equal(uploaded.filter((url) => url.includes(emptyConfig)).length, 1);
}, NEEDS_CURRENT);
