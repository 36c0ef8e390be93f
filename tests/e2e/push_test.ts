import assert from "node:assert/strict";
import { GHCR, HUB, inspect, LAB, labTest, podman, variants, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr, hub } from "../support/registry.ts";
import { exists, pathWith, sh } from "../support/shell.ts";

const BROKEN = { tag: "bad", runs: "exit 1" };
const NO_SBOM = { DBUILD_COMMIT_MESSAGE: "[skip sbom]" };

labTest("ci-run pushes the images that passed under all their tags, mirrored, with each layer sent once", async () => {
  const build = variants({ tag: "latest", aliases: ["stable", "r{version}"] }, "pkg");
  const project = webApp({ build }, { version: "v2.1+git_3,1", env: { ...GHCR, ...HUB } });
  const spy = (tool) =>
    `echo "$@" >>${LAB}/argv; for a; do case $a in --*authfile=*) echo "$a $(stat -c %a "\${a#*=}") $(cat "\${a#*=}")" >>${LAB}/auth;; esac; done; exec /usr/local/bin/${tool} "$@"`;
  const { stdout, stderr } = await project.ok("-v ci-run", {
    env: { PATH: pathWith({ podman: spy("podman"), skopeo: spy("skopeo") }) },
  });

  const digests = await ghcr.digests(project);
  assert.deepEqual(Object.keys(digests).sort(), [
    "2.1_git_3_1",
    "2.1_git_3_1-pkg",
    "latest",
    "pkg",
    "r2.1_git_3_1",
    "stable",
  ]);
  assert.equal(new Set(Object.values(digests)).size, 2);
  assert.deepEqual(await hub.digests(project), digests);
  for (const { variant, image_id } of project.json("cit-result.json").results) {
    assert.equal((await ghcr.manifest(project, variant)).config.digest, `sha256:${image_id}`);
  }
  assert.ok(stdout.includes(`docker.io/org/${project.name}:stable@${digests.latest}\n`));
  assert.equal(project.sbom("pkg-sbom").metadata.component.hashes[0].content, digests.pkg.slice(7));
  assert.ok(project.has("cit-results/index.html"));

  const manifests = await Promise.all(["latest", "pkg"].map((tag) => ghcr.manifest(project, tag)));
  const blobs = new Set(
    manifests.flatMap(({ config, layers }) => [config, ...layers]).map(({ digest }) => digest.slice(7)),
  );
  for (const registry of [ghcr, hub]) {
    const sent = registry.requests(project).flatMap((line) =>
      /"PUT \S+digest=sha256(?::|%3A)(\w+)/.exec(line)?.[1] ?? []
    );
    assert.deepEqual(sent.sort(), [...blobs].sort());
  }
  assert.doesNotMatch(stdout + stderr + Deno.readTextFileSync(`${LAB}/argv`), /lab-(ghcr|hub)-token/);
  const hosts = Deno.readTextFileSync(`${LAB}/auth`).trim().split("\n").map((line) => / 600 (.*)/.exec(line)[1]).map((
    json,
  ) => Object.keys(JSON.parse(json).auths).join());
  assert.deepEqual([...new Set(hosts)].sort(), ["docker.io", "ghcr.io"]);
  assert.ok(!exists("/run/containers/0/auth.json"));
});

labTest("ci-run pushes nothing when one variant fails to pass or to build", async () => {
  const project = webApp({ build: variants("latest", BROKEN) });
  await project.fails("ci-run", /1 of 2 failed: :bad/);
  assert.equal(project.json("cit-result.json").result, "fail");
  project.write({
    [CONFIG]: { build: variants("latest", { tag: "b", containerfile: "Broken" }), cit: { port: 8080 } },
    Broken: "NONSENSE\n",
  });
  await project.fails("ci-run", /cannot build Broken/);
  assert.match(project.json("cit-result.json").error, /cannot build/);
  assert.deepEqual(await ghcr.tags(project), []);
});

labTest("ci-run pushes the tested ID even if the build tag has moved", async () => {
  const project = webApp({}, { env: { ...GHCR, ...NO_SBOM } });
  const name = `ghcr.io/org/${project.name}:build-latest`;
  const PATH = pathWith({
    podman: `[ "$1" != exec ] || /usr/local/bin/podman tag localhost/lab-base ${name}; exec /usr/local/bin/podman "$@"`,
  });
  await project.ok("ci-run", { env: { PATH } });
  assert.equal((await inspect(name)).Id, (await inspect("localhost/lab-base")).Id);
  assert.equal(
    (await ghcr.manifest(project, "latest")).config.digest,
    `sha256:${project.json("cit-result.json").image_id}`,
  );
});

labTest("nothing is published from a pull request, or against a skip directive", async () => {
  const project = webApp({}, { env: { ...GHCR, ...HUB } });
  await project.ok("ci-run", /skipping the Push stage: this is a pull request/, {
    env: { CI: "woodpecker", CI_PIPELINE_EVENT: "pull_request" },
  });
  assert.ok(!project.has("sbom-results"));
  const proposals = [
    ...["pull_request", "pull_request_target", "merge_group"].map((event) => ({
      GITHUB_ACTIONS: "true",
      GITHUB_EVENT_NAME: event,
    })),
    { GITLAB_CI: "true", CI_PIPELINE_ID: "1", CI_MERGE_REQUEST_IID: "2" },
  ];
  for (const env of proposals) await project.ok("push", /pull request/, { env });
  await project.ok("manifest", /pull request/, { env: proposals[0] });
  await project.commit("Mend it\n\n[Skip PUSH]");
  await project.ok("--push", /says \[skip push\]/);
  assert.deepEqual(await ghcr.tags(project), []);

  await project.commit("[SKIP test] [skip push:dockerhub] [skip sbom]");
  await project.ok("ci-run", /skipping the tests/, /skipping the Docker Hub mirror/, /skipping the SBOM stage/);
  assert.deepEqual([await ghcr.tags(project), await hub.tags(project)], [["1.2.3", "latest"], []]);
  assert.ok(!project.has("cit-result.json"));
});

labTest("push refuses an image that failed, also after the loss of its cache", async () => {
  const project = webApp({ build: variants("latest", BROKEN) });
  await project.ok("build");
  await project.fails("test");
  await project.fails("push", /:bad failed its test, so nothing is pushed/);
  assert.deepEqual(await ghcr.tags(project), []);
  assert.doesNotMatch((await project.ok("push --variant latest --json pushed.json")).stderr, /testing :latest first/);
  const expected = Object.entries(await ghcr.digests(project)).map(([tag, digest]) => ({
    reference: `ghcr.io/org/${project.name}:${tag}`,
    digest,
  }));
  assert.deepEqual(project.json("pushed.json").pushed, expected);
  await project.ok("push --force", /pushed because of --force/);
  await sh('rm -r "$HOME/.cache/dbuild"');
  await project.fails("push", /1 of 2 failed: :bad/);
});

labTest("everything that can be checked is, before the first tag moves", async () => {
  const project = webApp({ build: variants("latest", "1.2.3", "third") });
  await project.ok("build --variant latest,1.2.3");
  await project.fails("push", /build-third has not been built/);
  await project.fails("push --variant latest", /both claim the tag 1.2.3/);
  await project.fails("push --variant 1.2.3 --arch aarch64", /should be arm64, but the image is amd64/);
  await project.fails("ci-run", /no registry to push to/, { env: { DBUILD_REGISTRY: "" } });
  await project.write({ "root/app/version": "9".repeat(126) }).fails(
    "--push --variant third",
    /longer than a registry allows/,
  );
  assert.deepEqual(await ghcr.tags(project), []);
});

labTest("without a token the user's login is used, and podman alone is enough", async () => {
  const project = webApp({}, { env: { DBUILD_REGISTRY: "ghcr.io/org", PATH: pathWith({}, { without: ["skopeo"] }) } });
  await project.fails("--push", /authentication required/, /or run podman login ghcr.io/);
  await project.fails("push", /skopeo is not installed, and the Docker Hub mirror needs it/, { env: HUB });
  await sh("echo lab-ghcr-token | podman login -u lab-user --password-stdin ghcr.io");
  await project.ok("push").finally(() => podman("logout", "ghcr.io"));
  const digests = await ghcr.digests(project);
  assert.deepEqual(digests, { "1.2.3": digests.latest, latest: digests.latest });
});

labTest("GitLab's own registry gets GitLab's credentials, and no other does", async () => {
  const gitlab = { GITLAB_CI: "true", CI_REGISTRY_USER: "lab-user", CI_REGISTRY_PASSWORD: "lab-ghcr-token" };
  const project = webApp({}, { env: { DBUILD_REGISTRY: "ghcr.io/org", ...gitlab } });
  await project.fails("--push", { env: { CI_REGISTRY: "registry.example" } });
  await project.ok("push", { env: { CI_REGISTRY: "ghcr.io", GITHUB_TOKEN: "another-token" } });
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
});

labTest("a failing mirror lets the primary finish, and fails the run", async () => {
  const project = webApp({}, { env: { ...GHCR, ...HUB, DOCKERHUB_TOKEN: "wrong-token" } });
  const { stderr } = await project.fails(
    "--push",
    /cannot write docker.io/,
    /These tags have moved:\n.*:1.2.3\n.*:latest\n/,
  );
  assert.doesNotMatch(stderr, /trying again/);
  assert.deepEqual([await ghcr.tags(project), await hub.tags(project)], [["1.2.3", "latest"], []]);
});

labTest("promote applies the final tags locally, and test then finds them", async () => {
  const project = webApp({ build: variants({ tag: "pkg", aliases: ["stable"] }) });
  const name = `ghcr.io/org/${project.name}`;
  await project.fails("promote", /has not been built/);
  await project.ok("build");
  await project.ok("promote");
  assert.deepEqual(
    (await inspect(`${name}:pkg`)).RepoTags.sort(),
    ["1.2.3-pkg", "build-pkg", "pkg", "stable"].map((tag) => `${name}:${tag}`),
  );
  await podman("rmi", `${name}:build-pkg`);
  await project.ok("test");
  assert.match((await project.ok("info")).stdout, /^ +stable +[\d.]+ MB .* v1.2.3 +passed$/m);
  assert.deepEqual(await ghcr.tags(project), []);
});

labTest("[skip test] does not push an image that is known to have failed", async () => {
  const project = webApp({ build: variants(BROKEN) }, { env: GHCR });
  await project.fails("ci-run");
  await project.fails("ci-run --reuse-layers", /:bad failed its test, so nothing is pushed/, {
    env: { DBUILD_COMMIT_MESSAGE: "[skip test]" },
  });
  assert.deepEqual(await ghcr.tags(project), []);
});
