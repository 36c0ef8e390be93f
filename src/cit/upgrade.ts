import { resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import type { Finished } from "../core/process.ts";
import { cleanUp } from "../core/session.ts";
import { unique } from "../core/text.ts";
import { labelOf } from "../plan/labels.ts";
import type { Target } from "../plan/plan.ts";
import type { Volume } from "../project/volumes.ts";
import { Refused } from "../registry/access.ts";
import { RegistryClient } from "../registry/client.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import { podmanOutput } from "../tools/podman/engine.ts";
import { type Image, inspectImage, pullImage, removeImage } from "../tools/podman/images.ts";
import { withRetries } from "../tools/retries.ts";
import { referenceTo } from "../tools/skopeo.ts";
import { PodmanBackend } from "./backends/podman.ts";
import { gatesFor } from "./gates/list.ts";
import type { Evidence, GateResult } from "./result.ts";
import { runGates } from "./run_gates.ts";
import { resolveSpec, type Spec, type Subject } from "./spec.ts";
import { Trial } from "./trial.ts";

/** How an upgrade test ended, with what was seen of the new image if it failed. */
export interface UpgradeResult {
  readonly gate: Omit<GateResult, "name" | "ms">;
  readonly evidence?: Evidence;
}

/** What the tester lends to an upgrade test. */
export interface UpgradeJob {
  readonly subject: Subject;
  readonly spec: Spec;
  /** Takes the new image through its gates. */
  runGates(trial: Trial): Promise<GateResult[]>;
}

function skip(message: string): UpgradeResult {
  return { gate: { verdict: "skip", message } };
}

/** The published image of the same tag, in the engine's store; or the reason why there is none. */
async function fetchPublished(
  { engine, registry, project }: Subject,
  { target, held }: { target: Target; held: AsyncDisposableStack },
): Promise<Image | string> {
  if (!registry.known) return "no registry is named, so nothing is published";
  const client = new RegistryClient(`${registry.prefix}/${project.name}`, {
    session: engine.session,
    own: registry,
    privilege: engine.privilege,
  });
  const { tag } = target.variant;
  let published: PublishedImage | undefined;
  try {
    published = await new Snapshot(client).variantImage({ tag, ...target });
  } catch (error) {
    // Registries do not tell a stranger whether a repository is private or does not exist.
    if (error instanceof Refused && !client.repository.basicAuth) {
      return `${client.name}:${tag} is not published, or cannot be read without a login`;
    }
    throw error;
  }
  if (!published) return `${client.name}:${tag}${target.suffix} is not published yet`;
  const id = published.manifest.config!.digest;
  const stored = await inspectImage(engine, id);
  if (stored) return stored;
  // By digest, so that no tag in the store moves.
  const reference = referenceTo(client.repository, published.manifest.digest);
  const action = `pull ${reference}`;
  const pull = (): Promise<Finished> => pullImage(engine, { reference, authFile: client.repository.authFile });
  held.defer(() => cleanUp(engine.session, () => removeImage(engine, reference)));
  podmanOutput(action, await withRetries(pull, { action, signal: engine.session.signal }));
  return await inspectImage(engine, reference) ??
    Promise.reject(new Failure(`${reference} was removed as soon as it was pulled`));
}

/** The spec's volumes, with a name for each anonymous one and for each `VOLUME`, so that they outlast a container. */
function lastingVolumes({ volumes }: Spec, images: readonly (Image | undefined)[]): Volume[] {
  const declared = unique(
    images.flatMap((image) => Object.keys(image?.settings.Volumes ?? {})).map((path) => resolve("/", path)),
  );
  const unmounted = declared.filter((path) => !volumes.some(({ target }) => resolve(target) === path)).map((
    target,
  ): Volume => ({ target }));
  return [...volumes, ...unmounted].map((volume, index) => ({
    ...volume,
    source: volume.source ?? `upgrade-${index}`,
  }));
}

function firstFailure(gates: readonly GateResult[]): GateResult | undefined {
  return gates.find(({ verdict }) => verdict === "fail");
}

/** Starts the published image on fresh volumes, stops it cleanly, and then tests the new image on its data. */
export async function testUpgrade({ subject, spec, runGates: runNewGates }: UpgradeJob): Promise<UpgradeResult> {
  const { target } = subject;
  if (!target || spec.compose || spec.mode === "command") return skip("a stack or a command has no upgrade test");
  await using held = new AsyncDisposableStack();
  const published = await fetchPublished(subject, { target, held });
  if (typeof published === "string") return skip(published);
  const what = `the published ${labelOf(published.labels, "version") ?? "image"}`;

  const volumes = lastingVolumes(spec, [published, subject.image]);
  const old = { ...subject, image: published, label: `${subject.label} (published)` };
  const asked = resolveSpec(old, { puid: spec.puid, mode: spec.mode === "screenshot" ? "health" : spec.mode });
  // The ready line, the checks and the baseline describe the new version.
  const oldSpec = { ...asked, volumes, ready: undefined, checks: [], status: undefined };
  const backend = new PodmanBackend(old, oldSpec);
  const before = held.use(new Trial(old, oldSpec, backend));
  const gates = gatesFor(oldSpec).filter(({ name }) => name !== "ownership" && name !== "re-chown");
  const broken = firstFailure(await runGates(before, { gates, onGate() {}, keepLog: false }));
  if (broken) return skip(`${what} does not start, so there is no data to upgrade: ${broken.message}`);
  await before.stopCleanly();

  const newSpec = { ...spec, volumes };
  const after = held.use(new Trial(subject, newSpec, new PodmanBackend(subject, newSpec, backend)));
  const results = await runNewGates(after);
  const failed = firstFailure(results);
  if (!failed) return { gate: { verdict: "pass", message: `from ${what}` } };
  const message = `on the data of ${what}, the ${failed.name} gate failed: ${failed.message}`;
  return { gate: { verdict: "fail", message, details: failed.details }, evidence: after.evidence };
}
