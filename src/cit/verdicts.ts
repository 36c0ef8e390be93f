import { createHash } from "node:crypto";
import { resolve } from "node:path";
import type { Skips } from "../ci/skips.ts";
import { CacheEntry } from "../core/cache.ts";
import { isFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { verdictById } from "../migrations/verdicts.ts";
import { labelOf } from "../core/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { COMPOSE_FILES } from "../project/locate.ts";
import { parseReference } from "../project/names.ts";
import { findBaseline, findTestStack } from "../project/test_files.ts";
import type { Variant } from "../project/variants.ts";
import type { Image } from "../tools/podman/images.ts";
import type { BackendName } from "../runtime/backend.ts";
import type { TestResult } from "./result.ts";
import { recordFile } from "./visual/record.ts";

const BACKENDS: readonly BackendName[] = ["podman", "appjail"];

/** What is known of an image's tests. */
export type TestState = "passed" | "failed" | "untested";

/** An image, and a name of it that tells its project. */
interface NamedImage {
  readonly image: Image;
  readonly reference: string;
}

/** How an image did on one backend, and the gates that it passed. */
interface RememberedTest {
  readonly passed: boolean;
  readonly gates: readonly string[];
  /** Set for a whole pass: what `termsOf` gave for it. */
  readonly terms?: string;
  readonly comparedWith?: readonly string[];
  /** Those of the image that took the test, which may since have got its SBOM. */
  readonly layers?: readonly string[];
}

/**
 * Not by the image's ID, which the `created` label changes with each build from the cache.
 * Another project has other gates, even for the same layers. One entry for each backend, so that a pass on one cannot wipe out a failure on another.
 */
function entryOf({ image, reference }: NamedImage, backend: BackendName): CacheEntry<RememberedTest> {
  const { architecture, layers, settings, labels } = image;
  const { User, Env, Entrypoint, Cmd, ExposedPorts, Volumes, WorkingDir, StopSignal } = settings;
  const steering = (["variant", "port", "healthUrl"] as const).map((name) => labelOf(labels, name));
  const run = [User, Env, Entrypoint, Cmd, ExposedPorts, Volumes, WorkingDir, StopSignal];
  const key = [parseReference(reference).name, backend, architecture, layers, run, steering];
  return new CacheEntry("verdicts-2", JSON.stringify(key));
}

function verdictOf(named: NamedImage, backend: BackendName): RememberedTest | undefined {
  return entryOf(named, backend).value ?? verdictById(named.image.id, backend);
}

function verdictsOf(named: NamedImage): [BackendName, RememberedTest][] {
  return BACKENDS.flatMap((backend) => {
    const verdict = verdictOf(named, backend);
    return verdict ? [[backend, verdict]] : [];
  });
}

/** A hash of all that decides a test, apart from the image. A pass under other terms is no evidence. */
export function termsOf(
  { project, registry }: Pick<Plan, "project" | "registry">,
  { variant, skips }: { variant?: Variant; skips: Skips },
): string {
  const baseline = findBaseline(project, variant?.joins ?? variant?.tag);
  const files = [baseline, baseline && recordFile(baseline), findTestStack(project), ...COMPOSE_FILES]
    .map((file) => file && resolve(project.dir, file)).filter((path) => path !== undefined).filter(isFile);
  const settings = [project.cit, variant?.puid, registry.prefix, Boolean(skips.upgrade)];
  const text = JSON.stringify(settings, (_, value: unknown) => value instanceof RegExp ? String(value) : value);
  return files.reduce((hash, path) => hash.update(Deno.readFileSync(path)), createHash("sha256").update(text))
    .digest("hex");
}

/** Whether a test's verdict takes the place of the one on record. */
function replaces(before: RememberedTest | undefined, { passed, leftOut, quick, isInconclusive }: TestResult): boolean {
  // A pass says nothing of the tests that it has left out.
  return passed ? !leftOut || (!before && !quick) : !isInconclusive;
}

/** Remembers how an image did on one backend. This is a cache, so failing to write it fails nothing. */
export function rememberVerdict(named: NamedImage, result: TestResult, terms: string): void {
  const { backend, passed, leftOut, comparedWith } = result;
  if (!replaces(verdictOf(named, backend), result)) return;
  const gates = result.gates.filter(({ verdict }) => verdict === "pass").map(({ name }) => name);
  const verdict = {
    passed,
    gates,
    terms: passed && !leftOut ? terms : undefined,
    comparedWith,
    layers: named.image.layers,
  };
  const problem = entryOf(named, backend).write(verdict);
  if (problem && !passed) log.warn(`dbuild push will not know this verdict: ${problem}`);
}

/** Whether an image has passed the whole test under these terms. Only podman can give it all of that test. */
export function hasWholePass(named: NamedImage, terms: string): boolean {
  return testStateOf(named) === "passed" && verdictOf(named, "podman")?.terms === terms;
}

/** Whether an image's test has compared it with another, or that other is the image itself under any labels. */
export function isTestedAgainst(named: NamedImage, other: Pick<Image, "id" | "layers">): boolean {
  const { comparedWith = [], layers } = verdictOf(named, "podman") ?? {};
  return comparedWith.includes(other.id) ||
    [layers, named.image.layers].some((own) => own?.join() === other.layers.join());
}

/** How an image did in its latest test on each backend. */
export function testStateOf(named: NamedImage): TestState {
  const verdicts = verdictsOf(named);
  if (verdicts.length === 0) return "untested";
  return verdicts.every(([, { passed }]) => passed) ? "passed" : "failed";
}

/** The gates that an image passed on each backend. */
export function gatesPassedBy(named: NamedImage): Record<string, readonly string[]> {
  return Object.fromEntries(verdictsOf(named).map(([backend, { gates }]) => [backend, gates]));
}

/** Gives the verdicts of an image to one that differs from it only by its SBOM files. */
export function inheritVerdicts({ from, to }: { from: NamedImage; to: Image }): void {
  for (const [backend, verdict] of verdictsOf(from)) entryOf({ ...from, image: to }, backend).write(verdict);
}
