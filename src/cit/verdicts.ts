import { CacheEntry } from "../core/cache.ts";
import { log } from "../core/log.ts";
import { verdictById } from "../migrations/verdicts.ts";
import { labelOf } from "../plan/labels.ts";
import { parseReference } from "../project/names.ts";
import type { Image } from "../tools/podman/images.ts";
import type { BackendName } from "../runtime/backend.ts";
import type { TestResult } from "./result.ts";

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
  return new CacheEntry(
    "verdicts-2",
    JSON.stringify([parseReference(reference).name, backend, architecture, layers, run, steering]),
  );
}

function verdictsOf(named: NamedImage): [BackendName, RememberedTest][] {
  return BACKENDS.flatMap((backend) => {
    const verdict = entryOf(named, backend).value ?? verdictById(named.image.id, backend);
    return verdict ? [[backend, verdict]] : [];
  });
}

/** Remembers how an image did on one backend. This is a cache, so failing to write it fails nothing. */
export function rememberVerdict(
  named: NamedImage,
  { backend, passed, gates }: Pick<TestResult, "backend" | "passed" | "gates">,
): void {
  const names = gates.filter(({ verdict }) => verdict === "pass").map(({ name }) => name);
  const problem = entryOf(named, backend).write({ passed, gates: names });
  if (problem && !passed) log.warn(`dbuild push will not know this verdict: ${problem}`);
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
