import { plainText } from "../../core/blocks.ts";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure, Failures, problemsOf, UsageError } from "../../core/errors.ts";
import { log, print } from "../../core/log.ts";
import { confirm } from "../../core/prompt.ts";
import { listChoices, shortDigest, timestamp, unique } from "../../core/text.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import type { Plan } from "../../plan/plan.ts";
import { isSameVersion } from "../../plan/tags.ts";
import type { Variant } from "../../project/variants.ts";
import type { Rollback, Withdrawals, WithdrawnImage } from "../../registry/schemas.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import type { Release } from "../publish/artifacts.ts";
import { documentWriterFor } from "../attest/document_writer.ts";
import { checkMirrorLogin, destinationsOf } from "../publish/destinations.ts";
import { compareRelease, type RegistryState } from "../publish/gaps.ts";
import { ownSnapshot } from "../published.ts";
import { openPublisher, type PublishSettings, type RegistryRun, reportingMoves } from "../publish/publishing.ts";
import { clearOldHold } from "./records.ts";
import {
  type Images,
  isGoalOf,
  publishedRelease,
  releaseOf,
  variantImages,
  type VariantIn,
} from "../publish/releases.ts";
import { planSteps, type RollbackRequest } from "./rollback_plan.ts";
import { checkSignedTags } from "../attest/signed_tags.ts";
import { checkKeyPair } from "../attest/signer.ts";
import {
  changeWithdrawals,
  describeHold,
  hasSameGoal,
  holdOf,
  isOfVariant,
  rememberedImage,
  sparesFor,
  withdrawalsOf,
  withdrawnTest,
  withRollback,
} from "./withdrawals.ts";

/** How to roll back. */
interface RollbackOptions extends PublishSettings, RollbackRequest {
  readonly reason?: string;
  /** The operator vouches for an earlier image that this key has not signed. */
  readonly signPublished?: boolean;
  readonly dryRun: boolean;
  readonly yes: boolean;
}

/** What a rollback publishes, and what it records first. */
interface Planned {
  readonly release: Release;
  readonly rollback: Rollback;
  readonly withdrawn: readonly WithdrawnImage[];
  /** The variant's latest rollback when this one was planned. */
  readonly seen?: Rollback;
}

function onlyVariant({ variants }: Plan): Variant {
  if (variants.length === 1) return variants[0]!;
  throw new UsageError(`name one variant with --variant: ${listChoices(variants.map(({ tag }) => tag))}`);
}

function nameOf({ version = "no version", digest }: { version?: string; digest: string }): string {
  return `${version} (${shortDigest(digest)})`;
}

/** Whether the latest rollback is still to be finished, so that the same command again goes no further back. */
async function isUnfinished(
  where: VariantIn & { list: Withdrawals; current: Images },
  compare: (release: Release) => Promise<RegistryState>,
): Promise<boolean> {
  const { variant, list, current, plan } = where;
  const tagged = await allFinished(plan.project.architectures.map((arch) => taggedImage(where, arch)));
  if (tagged.some((image) => image && withdrawnTest(list, where)(image))) return true;
  const rollback = list.rollbacks[variant.tag];
  if (!isGoalOf(rollback, current)) return false;
  if (rollback?.status !== "unknown") return rollback?.status === "started";
  const { gaps, mirrorFailure } = await compare(await publishedRelease(where));
  return mirrorFailure !== undefined || gaps.some(({ tag }) => tag);
}

async function planRollback(
  where: VariantIn,
  { to, arch, reason: given, compare }: RollbackOptions & { compare(release: Release): Promise<RegistryState> },
): Promise<Planned> {
  const { plan: { project, repository }, variant: { tag } } = where;
  const [current, list] = await Promise.all([variantImages(where), withdrawalsOf(where)]);
  if (current.size === 0) throw new Failure(`${repository}:${tag} is not published`);
  const seen = list.rollbacks[tag];
  const earlier = await isUnfinished({ ...where, list, current }, compare) ? seen : undefined;
  const isThere = current.values().every(({ version }) => isSameVersion({ version }, { version: to }));
  const steps = earlier && (!to || isThere) ? [] : await planSteps({ ...where, list, current, to, arch });
  if (steps.every(({ withdrawn }) => withdrawn.length === 0)) {
    if (!earlier) throw new Failure("that release is the one that is published now");
    print(`finish the earlier rollback of ${repository}:${tag}`);
    return { release: await publishedRelease(where), rollback: earlier, withdrawn: [], seen };
  }
  const images = new Map(steps.flatMap(({ arch, restored }) => restored ? [[arch, restored] as const] : []));
  const restored = Object.fromEntries([...images].map(([arch, image]) => [arch, rememberedImage(project.name, image)]));
  const when = { time: timestamp(), reason: given && plainText(given) };
  const withdrawn = steps.flatMap(({ arch, withdrawn: [from, ...others] }) => {
    if (!from) return [];
    const goal = restored[arch];
    const target = goal ? nameOf(goal) : "no image, as it has no earlier one";
    print(`roll back ${repository}:${tag} (${arch}) from ${nameOf(from)} to ${target}`);
    for (const other of others) print(`  also withdraw ${nameOf(other)}`);
    const shared = { ...when, variant: tag, isLinux: project.isLinux, restored: goal };
    return [...others, from].map((image) => ({ ...image, ...shared }));
  });
  const dropped = unique([...seen?.dropped ?? [], ...current.keys()]).filter((arch) => !images.has(arch));
  const rollback = { ...when, status: "started" as const, restored, dropped };
  const release = await releaseOf(where, images, withRollback(list, { variant: tag, rollback, withdrawn }));
  return { release, rollback, withdrawn, seen };
}

/** Another run has changed what a rollback was planned on. Running it again could go further back than was meant. */
class Overtaken extends Failure {
  constructor({ plan, variant }: VariantIn) {
    super(
      `the rollback has stopped, because another run has changed ${plan.repository}:${variant.tag} in the meantime; ` +
        "run dbuild repair, and see with dbuild outdated what is published now",
    );
  }
}

/** Throws if the list has got another rollback of the variant. */
function checkGoal(where: VariantIn, { rollback, seen }: Planned, list: Withdrawals): void {
  const latest = list.rollbacks[where.variant.tag];
  if (!hasSameGoal(rollback, latest) && !hasSameGoal(seen, latest)) throw new Overtaken(where);
}

/** Also throws if the variant's tags have got an image that is not withdrawn. */
async function checkNotOvertaken(where: VariantIn, planned: Planned, snapshot: Snapshot): Promise<void> {
  const now = { ...where, snapshot };
  const list = await withdrawalsOf(now);
  checkGoal(where, planned, list);
  await allFinished(where.plan.project.architectures.map(async (arch) => {
    const [before, image] = await Promise.all([taggedImage(where, arch), taggedImage(now, arch)]);
    const expected = [before?.manifest.digest, planned.rollback.restored[arch]?.digest];
    if (image && !expected.includes(image.manifest.digest) && !withdrawnTest(list, now)(image)) {
      throw new Overtaken(where);
    }
  }));
}

/** Puts an earlier release of a variant back, through the steps of any release, and withdraws those that it passes. */
export async function rollBack(run: RegistryRun, options: RollbackOptions): Promise<void> {
  const { plan, registries, skips } = run;
  const where = { plan, variant: onlyVariant(plan), snapshot: ownSnapshot(run) };
  const variant = where.variant.tag;
  const destinations = destinationsOf(plan, { ...options, skips });
  const compare = (release: Release): Promise<RegistryState> =>
    compareRelease(release, { plan, destinations, registries });
  const planned = await planRollback(where, { ...options, compare });
  const { release, rollback, withdrawn } = planned;
  if (!options.dryRun) await checkKeyPair(plan.project, options.signer);
  await checkSignedTags(release, { snapshot: where.snapshot, project: plan.project, destinations });
  const { gaps, mirrorFailure } = await compare(release);
  if (!options.signPublished && gaps.some(({ needs }) => needs === "trust")) {
    throw new Failure(
      "this key has not signed the earlier release, so nothing shows that it passed dbuild's tests; " +
        "pass --sign-published if you vouch for it",
    );
  }
  for (const { tag, isOnMirror } of gaps) {
    if (tag) print(`  move ${isOnMirror ? destinations.mirror : destinations.primary}:${tag}`);
  }
  if (mirrorFailure) print(`  move the same tags on ${destinations.mirror}, which cannot be read now`);
  if (options.dryRun) return;
  if (!options.yes && !await confirm("Roll back?", registries.session.signal)) {
    throw new Failure("nothing was rolled back; answer y, or pass --yes");
  }
  const publisher = await openPublisher(run, { ...options, allowOlder: true });
  const record = (status: Rollback["status"]): Promise<void> =>
    changeWithdrawals(where, (list) => {
      checkGoal(where, planned, list);
      return withRollback(list, { variant, rollback: { ...rollback, status }, withdrawn });
    });
  const beforeMoving = (snapshot = new Snapshot(publisher.primary)): Promise<void> =>
    checkNotOvertaken(where, planned, snapshot);
  await beforeMoving();
  // The goal comes first, so that any later run finishes the rollback, and none undoes it.
  await record("started");
  const writer = documentWriterFor(run, { trustsRegistry: options.signPublished });
  const work = (): Promise<void> => publisher.publish(release, { writer, beforeMoving });
  await reportingMoves(publisher, { ...options, work }).catch(async (error: unknown) => {
    // The publisher's advice is to run it again, which is wrong for a rollback that has been overtaken.
    const cause = error instanceof Failure && await beforeMoving().catch(asFailure);
    throw cause instanceof Overtaken ? cause : error;
  });
  // Only now, since half a login must not keep the bad image on the project's own registry too.
  await checkMirrorLogin(run);
  await record("finished").catch((error: unknown) => {
    if (error instanceof Overtaken) throw error;
    const advice = "every tag has moved, but the rollback is not recorded as finished";
    const to = Object.values(rollback.restored)[0]?.digest;
    throw new Failures([...problemsOf(asFailure(error)), { message: `${advice}; run it again with --to ${to}` }]);
  });
  log.ok(`:${variant} is rolled back. No run publishes the withdrawn release again, unless you run dbuild resume`);
}

/** Takes the releases of a plan's variants off the list of withdrawn ones. */
export async function resume(run: RegistryRun, { dryRun }: { dryRun: boolean }): Promise<void> {
  const { plan } = run;
  let count = 0;
  for (const variant of plan.variants) {
    const where = { plan, variant, snapshot: new Snapshot(ownSnapshot(run).client) };
    const own = (await withdrawalsOf(where)).images.filter((entry) => isOfVariant(entry, where));
    count += own.length;
    for (const text of unique(own.map((entry) => describeHold(holdOf([entry], undefined)!)))) {
      print(`resume ${plan.repository}:${variant.tag}, which was ${text}`);
    }
    if (dryRun || own.length === 0) continue;
    await clearOldHold(where.snapshot, variant.tag, await sparesFor(where));
    await changeWithdrawals(where, ({ images, rollbacks: { [variant.tag]: _, ...rollbacks } }) => ({
      images: images.filter((entry) => !isOfVariant(entry, where)),
      rollbacks,
    }));
  }
  if (count === 0) log.ok("nothing is held");
}
