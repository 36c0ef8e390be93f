import assert from "node:assert/strict";
import { GHCR, HUB, importArchBases, labTest, multiArchApp, podman, variants } from "../support/lab.ts";
import { ghcr, hub } from "../support/registry.ts";

await importArchBases();

async function platforms(project, tag) {
  return (await ghcr.manifest(project, tag)).manifests?.map(({ platform }) =>
    `${platform.os}/${platform.architecture}`
  );
}
const BOTH = ["linux/amd64", "linux/arm64"];

labTest("each architecture gets its suffix, manifest joins them, and amd64 then leaves the lists alone", async () => {
  const project = multiArchApp(variants({ tag: "latest", aliases: ["stable"] }), {
    env: { ...GHCR, ...HUB, DBUILD_COMMIT_MESSAGE: "[skip test]" },
  });
  await project.ok("--push");
  const before = await ghcr.digests(project);
  assert.deepEqual(Object.keys(before), ["1.2.3", "1.2.3-amd64", "latest", "latest-amd64", "stable", "stable-amd64"]);
  await project.fails("manifest", /latest has no image for aarch64; push it first, or pass --allow-partial/);
  assert.deepEqual(await ghcr.digests(project), before);

  await project.ok("--push --arch arm64");
  await podman("rmi", `ghcr.io/org/${project.name}:build-latest`);
  await project.ok("manifest");
  const listed = await ghcr.digests(project);
  const list = await ghcr.manifest(project, "latest");
  assert.deepEqual(list.manifests.map(({ digest }) => digest), [listed["latest-amd64"], listed["latest-aarch64"]]);
  assert.deepEqual(await platforms(project, "latest"), BOTH);
  assert.equal(list.annotations["org.opencontainers.image.description"], 'An "app", in short');
  assert.deepEqual([listed.stable, listed["1.2.3"]], [list.digest, list.digest]);
  assert.deepEqual(await hub.digests(project), listed);
  await project.ok("manifest");
  assert.deepEqual(await ghcr.digests(project), listed);

  await project.write({ "root/app/version": "1.3" }).ok(
    "--push",
    /leaving the list at latest, stable as it is; dbuild manifest updates it/,
  );
  assert.equal((await ghcr.digests(project)).latest, list.digest);
  await project.ok("manifest", /different versions \(amd64 1.3, aarch64 v1.2.3\)/);
  assert.equal(await platforms(project, "1.3"), undefined);
  assert.notEqual((await ghcr.digests(project)).latest, list.digest);
});

labTest("manifest finds images under the older names, trusts no name, and can go without one", async () => {
  const project = multiArchApp();
  const push = (image, tag) =>
    podman("push", "-q", "--creds=lab-user:lab-ghcr-token", image, `ghcr.io/org/${project.name}:${tag}`);
  await project.fails("manifest --allow-partial", /no image for amd64 or aarch64/);
  await push("localhost/base-amd64", "latest");
  await push("localhost/base-amd64", "latest-aarch64");
  await project.ok("manifest --allow-partial", /no image for aarch64; its lists go without/);
  assert.deepEqual(await platforms(project, "latest"), ["linux/amd64"]);
  await push("localhost/base-aarch64", "latest-arm64");
  for (const _ of [1, 2]) {
    await project.ok("manifest");
    assert.deepEqual(await platforms(project, "latest"), BOTH);
  }
});
