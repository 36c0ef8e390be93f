// `ci-run --if-outdated` over the web in memory. Only podman and skopeo have stand-ins, each of which can fail.
import { generateKeyPairSync } from "node:crypto";
import { Memo } from "../../src/core/cache.ts";
import { partFor } from "../../src/run/choose.ts";
import { assessFleet, chooseOutdated } from "../../src/run/assessing.ts";
import { isHeld, openPublisher, publishImages } from "../../src/release/publishing.ts";
import { repairVariants } from "../../src/release/repair.ts";
import { rememberVerdict } from "../../src/cit/verdicts.ts";
import { Failure } from "../../src/core/errors.ts";
import { rememberSystem } from "../../src/inventory/built.ts";
import { MirrorFailure, Publisher } from "../../src/release/publisher.ts";
import { Signer } from "../../src/release/signer.ts";
import { SigstoreKey } from "../../src/release/sigstore_key.ts";
import { Skopeo } from "../../src/tools/skopeo.ts";

const SIGNATURE = "dev.cosignproject.cosign/signature";
const keys = new Map();
// The model checks every signature after every write.
const verified = new Memo();

/** A signer with a new key. */
export function newSigner() {
  const name = `key${keys.size}`;
  keys.set(name, new SigstoreKey(generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey));
  return Object.defineProperty(new Signer({ sigstoreKeyFile: name }), "sigstoreKey", {
    value: Promise.resolve(keys.get(name)),
  });
}

const signaturesOf = (repository, digest) => repository.read(`${digest.replace(":", "-")}.sig`)?.layers ?? [];

/** Whether podman's policy would accept an image under a name. */
export function isSigned(repository, { digest, reference, signer }) {
  return signaturesOf(repository, digest).some(({ digest: blob, annotations }) => {
    const payload = repository.blobs.get(blob);
    const [name, signature] = [signer.signing.sigstoreKeyFile, annotations[SIGNATURE]];
    return payload.includes(`"${reference}"`) &&
      verified.get(name + blob + signature, () => keys.get(name).hasSigned(payload, signature));
  });
}

/** Puts the stand-ins for podman and skopeo into a world. */
export function useTools(world) {
  const { web } = world;
  Deno.writeTextFileSync(`${Deno.env.get("PATH")}/skopeo`, "#!/bin/sh\nexit 1\n", { mode: 0o755 });
  Deno.env.set("DBUILD_COMMIT_MESSAGE", "Nothing to skip");
  const finished = (ok) => ({ code: ok ? 0 : 1, stdout: "", tail: [] });
  const withImages = (
    repository,
    digest,
  ) => [...repository.read(digest).manifests?.map((entry) => entry.digest) ?? [], digest];

  Publisher.prototype.upload = async function (built) {
    let digest;
    const { name } = this.primary;
    if (!await web.viaTool("PUT", `podman:${name}`, () => digest = world.upload({ repository: name }, built))) {
      throw new Failure("cannot push");
    }
    return digest;
  };
  Skopeo.prototype.trySigning = () => Promise.resolve();
  Skopeo.prototype.copy = async ({ from, to, digest }) => {
    const [source, copy] = [from, to].map(({ name }) => web.repository(name));
    return finished(
      await web.viaTool("PUT", `skopeo:${to.name}`, () => {
        for (const at of withImages(source, digest)) {
          const { config = [], layers = [] } = source.read(at);
          for (const blob of [config, layers].flat()) copy.addBlob(source.blobs.get(blob.digest));
          copy.put(source.manifests.get(at));
        }
      }),
    );
  };
  Skopeo.prototype.sign = async ({ name }, { digest, tag, signing }) => {
    const repository = web.repository(name);
    for (const at of withImages(repository, digest)) {
      const payload = JSON.stringify({
        critical: { identity: { "docker-reference": `${name}:${tag}` }, image: { "docker-manifest-digest": at } },
      });
      const annotations = { [SIGNATURE]: keys.get(signing.sigstoreKeyFile).sign(payload) };
      const store = () => {
        const layers = [...signaturesOf(repository, at), {
          mediaType: "a/b",
          ...repository.addBlob(payload),
          annotations,
        }];
        repository.put(JSON.stringify({ layers }), `${at.replace(":", "-")}.sig`);
      };
      if (!await web.viaTool("PUT", `skopeo:${name}`, store)) return finished(false);
    }
    return finished(true);
  };
}

/** Builds, tests and publishes the targets of a plan. */
export async function buildAndPush(world, plan, { build, ...settings } = {}) {
  const run = { plan, registries: world.registries(), skips: {} };
  const images = await Promise.all(plan.targets.map((target) => world.build(plan, target, build)));
  for (const built of images) {
    rememberSystem(built.image, { freebsd: [] });
    rememberVerdict(built, { backend: "podman", passed: true, gates: [] });
  }
  const publisher = await openPublisher(run, settings);
  const held = await Promise.all(images.map((built) => isHeld(run, { built, publisher })));
  await publishImages(run, {
    ...settings,
    images: images.filter((_, index) => !held[index]),
    withList: true,
    publisher,
  });
}

/** One daily run. Returns the actions that it chose. */
export async function dailyRun(world, { selection, ...options } = {}) {
  const settings = { ...options, ifOutdated: true };
  const [fleet, registries] = [await world.fleet(selection), world.registries()];
  const { choice } = await chooseOutdated(fleet, { ...settings, registries });
  let outage;
  const deferred = (error) => error instanceof MirrorFailure ? outage = error : Promise.reject(error);
  for (const { plan } of fleet.members) {
    const [repairs, rebuilds] = ["repair", "rebuild"].map((action) => partFor(plan, { choice, action }));
    await repairVariants({ plan, registries, skips: {} }, { ...settings, variants: repairs.variants }).catch(deferred);
    if (rebuilds.targets.length > 0) await buildAndPush(world, rebuilds, settings).catch(deferred);
  }
  if (outage) throw outage;
  return [...choice.values()].map(({ action }) => action).join();
}

/** The status and reasons of a project's images, a line for each. */
export async function standing(world, { name = "app", selection, ...options } = {}) {
  const all = await assessFleet(await world.fleet(selection), { ...options, registries: world.registries() });
  return all.filter(({ plan }) => plan.project.name === name).map(({ status, reasons, unwatched }) =>
    [
      status,
      ...reasons.map(({ kind, message }) => `${kind}: ${message}`),
      ...options.withUnwatched ? unwatched.map(({ message }) => `(${message})`) : [],
    ].join(" ")
  ).join("\n");
}
