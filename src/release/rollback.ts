import { allFinished } from "../core/concurrency.ts";
import { Failure, UsageError } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { confirm } from "../core/prompt.ts";
import { listChoices, shortDigest, timestamp } from "../core/text.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import type { Hold } from "../registry/schemas.ts";
import type { PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { Release } from "./artifacts.ts";
import { authorFor } from "./author.ts";
import { destinationsOf } from "./destinations.ts";
import { compareRelease, type RegistryState } from "./gaps.ts";
import { openPublisher, type PublishSettings, type RegistryRun, reportingMoves } from "./publishing.ts";
import { readHold, writeHold } from "./records.ts";
import { type Images, inPlaceOf, publishedRelease, releaseOf, variantImages, type VariantIn } from "./releases.ts";
import { chooseRestored } from "./rollback_choice.ts";
import { signedTags } from "./signer.ts";
import { ownSnapshot } from "./timelines.ts";
import { describeHold, heldImage, holdOn } from "./withdrawn.ts";

/** How to roll back. */
export interface RollbackOptions extends PublishSettings {
  /** A version or a digest. By default, the previous release. */
  readonly to?: string;
  readonly reason?: string;
  readonly dryRun: boolean;
  readonly yes: boolean;
}

/** What a rollback publishes, and the hold that it leaves first. One that only finishes an earlier rollback has none. */
interface Rollback {
  readonly release: Release;
  readonly hold?: Hold;
}

function onlyVariant({ variants }: Plan): Variant {
  if (variants.length === 1) return variants[0]!;
  throw new UsageError(`name one variant with --variant: ${listChoices(variants.map(({ tag }) => tag))}`);
}

function nameOf({ labels, manifest }: PublishedImage): string {
  return `${labelOf(labels, "version") ?? "no version"} (${shortDigest(manifest.digest)})`;
}

/** The hold for a move from `current` to `restored`. What an earlier rollback has withdrawn stays so. */
function holdFor(
  name: string,
  { current, restored, earlier, reason }: { current: Images; restored: Images; earlier?: Hold; reason?: string },
): Hold {
  const moving = [...current].filter(([arch, { manifest }]) => restored.get(arch)!.manifest.digest !== manifest.digest);
  if (moving.length === 0) throw new Failure("that release is the one that is published now");
  const images = [...current].map(([arch, image]) => {
    const target = heldImage(name, restored.get(arch)!);
    // An architecture that never got the bad release must not get it later either. Its source hash would differ.
    const own = moving.some(([other]) => other === arch)
      ? heldImage(name, image)
      : { ...heldImage(name, moving[0]![1]), source: undefined };
    const before = holdOn(earlier, { arch, digest: image.manifest.digest })?.withdrawn ?? [];
    const withdrawn = [...before.filter(({ digest }) => ![own.digest, target.digest].includes(digest)), own];
    return [arch, { restored: target, withdrawn }] as const;
  });
  return { time: timestamp(), reason, images: Object.fromEntries(images) };
}

/** Without a key, a signed tag may only move to an image that was signed for it before. */
async function checkSignatures(release: Release, snapshot: Snapshot): Promise<void> {
  const lacking = await allFinished(release.flatMap(({ tags, manifest, images }) =>
    tags.map(async (tag) => {
      const isSigned = async ({ digest }: { digest: string }): Promise<boolean> =>
        (await signedTags(snapshot, { digest })).includes(tag);
      const held = await snapshot.manifest(tag);
      if (!held || !await isSigned(held)) return [];
      const signed = await allFinished([manifest, ...images.map((image) => image.manifest)].map(isSigned));
      return signed.includes(false) ? [tag] : [];
    })
  ));
  if (lacking.flat().length === 0) return;
  throw new Failure(
    `the earlier release has no signature for ${
      lacking.flat().join(", ")
    }, so a signature policy would refuse it; pass --sign-by-sigstore-private-key`,
  );
}

/** A mirror that cannot be read may lack anything. */
function mayLackTags({ gaps, mirrorFailure }: RegistryState): boolean {
  return mirrorFailure !== undefined || gaps.some(({ tag }) => tag);
}

async function planRollback(
  where: VariantIn,
  { to, reason, compare }: RollbackOptions & { compare(release: Release): Promise<RegistryState> },
): Promise<Rollback> {
  const { plan, variant: { tag }, snapshot } = where;
  const [current, earlier] = await Promise.all([variantImages(where), readHold(snapshot, tag)]);
  if (current.size === 0) throw new Failure(`${plan.repository}:${tag} is not published`);
  // The same command after a failure must not go back one release further.
  const standing = await publishedRelease(where);
  const isUnfinished = standing.some(({ withdrawn }) => withdrawn?.length) && mayLackTags(await compare(standing));
  const restored = isUnfinished && !to ? undefined : await chooseRestored(where, { current, to });
  const isSame = restored?.entries().every(([arch, { manifest }]) =>
    earlier?.images[arch]?.restored.digest === manifest.digest
  );
  if (!restored || (isUnfinished && isSame)) {
    print(`finish the earlier rollback of ${plan.repository}:${tag}`);
    return { release: standing };
  }
  const hold = holdFor(plan.project.name, { current, restored, earlier, reason });
  for (const [arch, image] of restored) {
    print(`roll back ${plan.repository}:${tag} (${arch}) from ${nameOf(current.get(arch)!)} to ${nameOf(image)}`);
  }
  const images = new Map([...restored].map(([arch, image]) => [arch, inPlaceOf(current.get(arch)!, image)]));
  const withdrawn = Object.values(hold.images).flatMap((own) => own.withdrawn.map(({ digest }) => digest));
  return { release: await releaseOf(where, { images, withdrawn }), hold };
}

/** Puts an earlier release of a variant back, through the steps of any release, and leaves a hold. */
export async function rollBack(run: RegistryRun, options: RollbackOptions): Promise<void> {
  const { plan, registries, skips } = run;
  const where = { plan, variant: onlyVariant(plan), snapshot: ownSnapshot(run) };
  const destinations = destinationsOf(plan, { ...options, skips });
  const compare = (release: Release): Promise<RegistryState> =>
    compareRelease(release, { plan, destinations, registries });
  const { release, hold } = await planRollback(where, { ...options, compare });
  if (!options.signer) await checkSignatures(release, where.snapshot);
  const { gaps, mirrorFailure } = await compare(release);
  for (const { tag, isOnMirror } of gaps) {
    if (tag) print(`  move ${isOnMirror ? destinations.mirror : destinations.primary}:${tag}`);
  }
  if (mirrorFailure) print(`  move the same tags on ${destinations.mirror}, which cannot be read now`);
  if (options.dryRun) return;
  if (!options.yes && !await confirm("Roll back?", registries.session.signal)) {
    throw new Failure("nothing was rolled back; answer y, or pass --yes");
  }
  const publisher = await openPublisher(run, { ...options, allowOlder: true });
  // The hold comes first, so that any later run finishes the rollback, and none undoes it.
  if (hold) {
    const images = Object.values(hold.images).flatMap(({ restored, withdrawn }) => [restored, ...withdrawn]);
    await writeHold(publisher.primary, {
      variant: where.variant.tag,
      hold,
      digests: images.map(({ digest }) => digest),
    });
  }
  await reportingMoves(publisher, { ...options, work: () => publisher.publish(release, { author: authorFor(run) }) });
  log.ok(`:${where.variant.tag} is rolled back, and held until its source or version changes or dbuild resume is run`);
}

/** Lifts the holds on a plan's variants. */
export async function resume(run: RegistryRun, { dryRun }: { dryRun: boolean }): Promise<void> {
  const { plan } = run;
  const snapshot = ownSnapshot(run);
  const lifted = await allFinished(plan.variants.map(async (variant) => {
    const images = [...await variantImages({ plan, variant, snapshot })];
    const hold = await readHold(snapshot, variant.tag);
    const own = images.map(([arch, { manifest: { digest } }]) => holdOn(hold, { arch, digest })).find(Boolean);
    if (!own) return false;
    print(`resume ${plan.repository}:${variant.tag}, which was ${describeHold(own)}`);
    // Few registries let a client delete a tag.
    const empty = {
      hold: { time: timestamp(), images: {} },
      digests: images.map(([, { manifest }]) => manifest.digest),
    };
    if (!dryRun) await writeHold(snapshot.client, { variant: variant.tag, ...empty });
    return true;
  }));
  if (!lifted.includes(true)) log.ok("nothing is held");
}
