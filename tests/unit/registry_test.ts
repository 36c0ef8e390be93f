import assert from "node:assert/strict";
import { makeManifest, MEDIA_TYPES } from "../../src/registry/manifests.ts";
import { Snapshot } from "../../src/registry/snapshot.ts";
import { sha256 } from "../support/memory_web.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const OWN = { prefix: REGISTRY, known: true };
const clientOf = (world, name = `${REGISTRY}/app`) => world.registries().client(name, OWN);

worldTest("a login goes only to its own host, also for uploads", async (world) => {
  world.web.quirks.uploadsAt = "https://storage.example";
  const config = { mediaType: "a/b", digest: sha256("{}"), size: 2 };
  const manifest = makeManifest({ mediaType: MEDIA_TYPES.manifest, config });
  await clientOf(world).checkPush();
  await clientOf(world).use((access) => access.put(manifest, { at: "x", blobs: new Map([[config.digest, "{}"]]) }));
  await clientOf(world, "other.example/org/app").manifest("latest");
  const hostsOf = (requests) => [...new Set(requests.map(({ url }) => new URL(url).host))].sort();
  assert.deepEqual(hostsOf(world.web.requests), ["ghcr.io", "other.example", "storage.example"]);
  assert.deepEqual(hostsOf(world.web.requests.filter(({ authorization }) => authorization)), ["ghcr.io"]);
});

worldTest("a config, a layer and a manifest are checked against their digests", async (world) => {
  const repository = await world.add("app").publish("app", { layers: ["layer"] });
  const { config, layers: [layer], digest } = repository.read("latest");
  const manifest = await clientOf(world).manifest("latest");
  const saveLayers = () =>
    clientOf(world).use((access) => access.saveLayers(manifest, world.session.workspace.folder("x")));
  await saveLayers();
  repository.blobs.set(layer.digest, "other");
  await assert.rejects(saveLayers, /other content/);
  repository.blobs.set(config.digest, repository.blobs.get(config.digest).replace("1.0", "6.6"));
  await assert.rejects(new Snapshot(clientOf(world)).image("latest", "amd64"), /other content/);
  repository.manifests.set(sha256("x"), repository.manifests.get(digest) + " ");
  await assert.rejects(clientOf(world).manifest(sha256("x")), /other content/);
});

worldTest("what a registry holds is validated", async (world) => {
  const repository = world.web.repository(`${REGISTRY}/app`);
  const withConfig = (text) =>
    JSON.stringify({ config: { mediaType: "a/b", ...repository.addBlob(text) }, layers: null });
  const CASES = [
    ["<html>", /something other than a manifest/],
    ['{"manifests": [{"digest": 1}]}', /a manifest whose manifests.0.mediaType is missing or wrong/],
    [withConfig('{"os": "freebsd"}'), /an image config whose architecture is missing or wrong/],
    [withConfig('{"os": "freebsd", "architecture": "amd64", "config": {"Labels": {"a": 1}}}'), /config.Labels.a/],
    [withConfig('{"os": "freebsd", "architecture": "amd64", "config": {"Labels": null, "Env": null}}')],
  ];
  for (const [text, complaint] of CASES) {
    repository.manifests.set(sha256(text), text);
    repository.tags.set("latest", sha256(text));
    const reading = new Snapshot(clientOf(world)).image("latest", "amd64");
    if (complaint) await assert.rejects(reading, complaint);
    else assert.deepEqual((await reading).labels, {});
  }
});
