import { normalize, resolve } from "node:path";
import { allFinished } from "../core/concurrency.ts";
import { stat } from "../core/files.ts";
import { log } from "../core/log.ts";
import { MASK, withoutSecrets } from "../core/secrets.ts";
import { givenArguments } from "../inventory/given_args.ts";
import type { Contents } from "../inventory/inventory.ts";
import type { BuildRecord, OwnPackages, UsedParent } from "../plan/build_record.ts";
import { pkgCalls } from "../project/commands.ts";
import { type Containerfile, triggeredSources, withMaskedArguments, withSources } from "../project/containerfile.ts";
import { fingerprint, hashApart, hashFiles, modesHash, shortHash } from "../project/fingerprint.ts";
import { affecting, type BuildInputs, effectiveArguments } from "../project/inputs.ts";
import { changeTime, changeTimes, sourceEntries } from "../project/sources.ts";
import { changesSince, headTime, ignoredPaths } from "../tools/git.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Build } from "./build.ts";
import { checkoutFaults, warnOfCopies } from "./checkout.ts";
import { imageOf, pinFor } from "./pinned_parents.ts";

/** A shorter value would be found by chance. */
const SHORTEST_TELLING_VALUE = 6;

/** The record is one argument of podman, and Linux allows 128 KiB for that. */
const LARGEST_PACKAGE_LIST = 64_000;

const MOST_IGNORED_PATHS = 50;

/** A build record before the image has its labels. */
export type Recorded = Omit<BuildRecord, "version" | "of">;

/** The inputs with the paths that `ONBUILD` steps take from the project. */
export function withTriggered(inputs: BuildInputs, triggered?: readonly string[]): BuildInputs {
  return { ...inputs, parsed: withSources(inputs.parsed, triggered) };
}

/** `images` has the image of each of the Containerfile's parents, where that is known. */
function usedParents(images: readonly (Image | undefined)[], build: Build): UsedParent[] {
  const { target, engine, inputs: { parsed }, pinned, unpulled } = build;
  const open = withMaskedArguments(parsed, target, engine).parents.map(({ reference }) => reference);
  return parsed.parents.flatMap((parent, index) => {
    const [image, pin] = [images[index], pinFor(parent, pinned)];
    if (!image) return [];
    return {
      // podman itself names the base in the manifest, and no other parent.
      reference: parent.isBase || open.includes(parent.reference) ? parent.reference : MASK,
      id: `sha256:${image.id}`,
      // The store's digest of an image that was built here is in no registry.
      digest: pin ? pin.digest : image.digest,
      architecture: image.architecture,
      layers: parent.isBase ? image.layers.length : undefined,
      storedCopyOf: unpulled.includes(parent.reference) ? new Date(image.created).toISOString() : undefined,
    };
  });
}

/** Notes what a target is built from. */
export async function describeInputs(build: Build): Promise<Recorded> {
  const { target: { arch, label, upstreamVersion }, engine, settings: { revision, templateFaults } } = build;
  const { dir, containerfile, parsed } = build.inputs;
  // A name that podman cannot look up is for the build to complain of.
  const images = await allFinished(parsed.parents.map((parent) => imageOf(parent, build).catch(() => undefined)));
  // Those of the last stage run only in another project's build.
  const triggers = parsed.text.replace(/^\s*FROM\s(?![^]*^\s*FROM\s)[^]*/im, "").split("\n");
  const triggered = triggeredSources([...triggers, ...images.flatMap((image) => image?.history ?? [])]).sort();
  const inputs = withTriggered(build.inputs, triggered);
  const given = givenArguments(inputs).map(([name]) => name);
  const masked = Object.fromEntries(given.map((name) => [name, MASK]));
  const changed = revision ? await changesSince(dir, revision) : undefined;
  warnOfCopies(build.target, build.inputs);
  const entries = sourceEntries(inputs);
  const files = await hashFiles(inputs, entries);
  const ignored = revision ? await ignoredPaths(dir) : [];
  const apart = hashApart(files, Object.keys(hashApart(files, ignored).paths).slice(0, MOST_IGNORED_PATHS));
  const faults = [...await checkoutFaults(inputs, entries), templateFaults.get(normalize(containerfile)) ?? []].flat();
  for (const fault of faults) log.warn(`${label} cannot be published, because ${fault}`);
  return {
    faults: faults.length > 0 ? faults : undefined,
    source: await fingerprint(inputs, files),
    modes: modesHash(entries),
    ignored: Object.keys(apart.paths).length > 0 ? apart : undefined,
    triggered: triggered.length > 0 ? triggered : undefined,
    builtOn: engine.arch === arch ? undefined : engine.arch,
    args: { ...withoutSecrets(effectiveArguments(inputs)), ...masked },
    given,
    upstream: upstreamVersion,
    committed: revision ? await headTime(dir) : undefined,
    uncommitted: changed && affecting(inputs, changed).length > 0,
    parents: usedParents(images, build),
  };
}

/** Nobody knows what podman read of a file that was written during the build, so no checkout may match that record. */
export function withEditsSince(recorded: Recorded, { target, inputs, editsSince: since }: Build): Recorded {
  const { dir, containerfile } = inputs;
  const times = changeTimes(withTriggered(inputs, recorded.triggered));
  const own = stat(resolve(dir, containerfile));
  if (own) times.push([containerfile, changeTime(own)]);
  // A time in the future comes from a wrong clock, and not from an edit.
  const [edited] = times.find(([, ms]) => ms > since && ms <= Date.now()) ?? [];
  if (!edited) return recorded;
  log.warn(`${edited} was changed while ${target.label} was built, so that image is outdated`);
  const spoil = (hash: string): string => shortHash([hash, since]);
  return {
    ...recorded,
    source: { ...recorded.source, files: spoil(recorded.source.files) },
    stages: recorded.stages?.map((stage) => ({ ...stage, key: spoil(stage.key) })),
    ignored: undefined,
    uncommitted: recorded.uncommitted === undefined ? undefined : true,
  };
}

/** Warns of each value from the command line that podman itself has kept in an image. */
export function warnOfKeptValues(image: Image, { target: { label }, inputs }: Build): void {
  const places = { environment: image.settings.Env ?? [], labels: Object.values(image.labels), history: image.history };
  for (const [name, value] of givenArguments(inputs).filter(([, value]) => value)) {
    const sought = value.length < SHORTEST_TELLING_VALUE ? `${name}=${value}` : value;
    const [place] = Object.entries(places).find(([, texts]) => texts.some((text) => text.includes(sought))) ?? [];
    if (!place) continue;
    log.warn(
      `${label} has the value of --build-arg ${name} in its ${place}, where anyone who pulls it can read it; if it is a secret, use it only in a builder stage`,
    );
  }
}

/** An image's own packages for its record, so that `outdated` need not fetch the image. */
export function ownPackages({ freebsd, repositories = [] }: Contents, parsed: Containerfile): OwnPackages | undefined {
  if (freebsd.some(({ isFromParent }) => isFromParent === undefined)) return undefined;
  const list = (fromParent: boolean): OwnPackages["installed"] =>
    freebsd.filter(({ isFromParent }) => isFromParent === fromParent)
      .map(({ name, version = "", repository = "" }) => [name, version, repository]);
  const upgrades = pkgCalls(parsed).some(({ verb }) => verb === "upgrade");
  const packages = {
    installed: list(false),
    inherited: upgrades ? list(true) : undefined,
    repositories: [...repositories],
  };
  return JSON.stringify(packages).length <= LARGEST_PACKAGE_LIST ? packages : undefined;
}
