import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { emptyCache, GHCR, HUB, LAB, labTest, podman, variants, webApp } from "../support/lab.ts";
import { faultyRegistry, ghcr, hub } from "../support/registry.ts";
import { expectExit, pathWith, sh } from "../support/shell.ts";
import { pull } from "../support/signing.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const withoutPodman = async () => ({
  PATH: pathWith({}, { without: ["podman", "buildah"] }),
  XDG_CACHE_HOME: await emptyCache(),
});
const usersTags = async (registry, project) =>
  Object.fromEntries(Object.entries(await registry.digests(project)).filter(([tag]) => !/^(sha256|dbuild)-/.test(tag)));
const historyOf = async (project, flags = "") =>
  JSON.parse((await project.ok(`history --format json ${flags}`)).stdout).images;

labTest(
  "a fresh machine rolls back the tags and the mirror, and the signatures hold",
  async () => {
    await sh("skopeo generate-sigstore-key --output-prefix=$LAB/key --passphrase-file=$LAB/passphrase");
    const signing = `--sign-by-sigstore-private-key ${LAB}/key.private --sign-passphrase-file ${LAB}/passphrase`;
    const project = webApp({ publish: { history: true } }, { env: { ...env, ...HUB } });
    const release = async (version) => {
      await project.write({ "root/app/version": version }).commit();
      await project.ok(`ci-run ${signing}`);
      return await usersTags(ghcr, project);
    };
    const [good, bad] = [await release("1.0"), await release("2.0")];
    const { stdout } = await project.fails("rollback", /nothing was rolled back/, { input: "n\n" });
    assert.match(stdout, / from 2.0 .* to 1.0 [^]*move docker.io\/org\/app\d+:latest\n/);
    assert.deepEqual(await usersTags(ghcr, project), bad);
    await project.ok("rollback", { input: "y\n", env: await withoutPodman() });
    for (const registry of [ghcr, hub]) assert.deepEqual(await usersTags(registry, project), { ...bad, ...good });
    await sh(
      "mkdir -p /etc/containers/registries.d; echo 'default-docker: {use-sigstore-attachments: true}' >/etc/containers/registries.d/consumer.yaml",
    );
    for (const host of ["ghcr.io", "docker.io"]) {
      expectExit(
        await pull(`${host}/org/${project.name}:latest`, { type: "sigstoreSigned", keyPath: `${LAB}/key.pub` }),
        0,
      );
    }
    await sh("rm /etc/containers/registries.d/consumer.yaml");
    await project.ok(`repair ${signing}`, /nothing needs repair/);
  },
);

labTest(
  "a history outlasts jobs side by side and the registry's collector, and a rollback holds until resume",
  async () => {
    const project = webApp({ build: variants("latest", "pkg"), publish: { history: 2 } }, { env });
    const digests = [];
    for (const page of ["a", "b", "c"]) {
      await project.write({ "root/www/index.html": page }).ok("build");
      await allFinished(["latest", "pkg"].map((variant) => project.ok(`push --variant ${variant}`)));
      digests.unshift((await ghcr.manifest(project, "latest")).digest);
    }
    const images = await historyOf(project);
    assert.deepEqual(images.map(({ releases }) => releases.length), [2, 2]);
    assert.deepEqual(images[0].releases.map(({ digest }) => digest), digests.slice(0, 2));
    assert.deepEqual(await historyOf(project, `-C / ghcr.io/org/${project.name}`), images);
    assert.deepEqual(await historyOf(project, `-C / ghcr.io/org/${project.name}:1.2.3-pkg`), [images[1]]);
    await project.exits(2, "history latest", /names no image in a registry/);
    await sh("docker-registry garbage-collect --delete-untagged $LAB/ghcr.io/config.yml");
    assert.equal(await ghcr.manifest(project, digests[2]), undefined);
    assert.match((await project.ok("diff previous --variant latest")).stdout, new RegExp(`@${digests[1]} → `));
    await project.exits(2, "rollback --yes", /name one variant with --variant: latest or pkg/);
    await project.fails(`rollback --yes --variant pkg --to ${digests[1]}`, /an image of the variant latest/);
    await project.ok(["rollback", "--yes", "--variant=latest", "--reason", "It <b>eats</b> data"]);
    await project.ok("push --variant latest", /is held/);
    const [{ status, hold }] = JSON.parse((await project.ok("outdated --format json --report status")).stdout).images;
    assert.deepEqual([status, hold.reason], ["held", "It <b>eats</b> data"]);
    assert.match(project.read("status/index.html"), /■ held[^]*It &lt;b&gt;eats[^]*\(withdrawn\)/);
    await podman("rmi", "-f", `ghcr.io/org/${project.name}:build-latest`);
    const page = await podman(
      "run",
      "--rm",
      "--pull=always",
      `--authfile=${LAB}/consumer.json`,
      `ghcr.io/org/${project.name}:1.2.3`,
      "cat",
      "/www/index.html",
    );
    assert.equal(page, "b");

    const print = async (format) => (await project.ok(`history --since 1d --format ${format}`)).stdout;
    assert.match(await print("markdown"), /^\| Time .*\n.*\n\| .*:latest \| v1.2.3 \| .* rollback/);
    assert.equal(
      await sh(["xmllint", "--xpath", "count(//*[local-name()='entry'])", "-"], { input: await print("atom") }),
      "4",
    );
    await project.exits(2, "history --since soon", /use hours, days or weeks/);
    await project.ok("resume --variant latest");
    assert.doesNotMatch((await project.ok("outdated")).stdout, /is held/);
  },
);

labTest("without a history, a rebuild is taken back, also in a registry that only skopeo reaches", async () => {
  const DBUILD_REGISTRY = await faultyRegistry(() => {});
  const project = webApp({}, { env: { ...env, DBUILD_REGISTRY } });
  const release = async (page) => {
    await project.write({ "root/www/index.html": page }).ok("build --push --force");
    return await ghcr.digests(project);
  };
  const good = await release("good");
  assert.notEqual((await release("bad")).latest, good.latest);
  assert.deepEqual(await ghcr.tags(project, { withPrevious: true }), [
    "1.2.3",
    "dbuild-previous.latest.amd64",
    "latest",
  ]);
  assert.match((await project.ok("diff previous")).stdout, new RegExp(`@${good.latest} → `));
  await project.ok("rollback --yes");
  assert.deepEqual(await usersTags(ghcr, project), good);
});
