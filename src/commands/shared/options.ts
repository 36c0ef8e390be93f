import { isPullRequest } from "../../ci/detect.ts";
import { Failure, UsageError } from "../../core/errors.ts";
import { isFile, removeResult } from "../../core/files.ts";
import { env, SIGNING_VARIABLES } from "../../core/system.ts";
import type { BuildOptions } from "../../pipeline/building.ts";
import { hasImages } from "../../pipeline/images.ts";
import type { PublishSettings, RegistryRun } from "../../release/publish/publishing.ts";
import { planAt, projectAt } from "../../fleet/projects.ts";
import { openProjectRun, openRegistries, type ProjectRun, type RunOptions } from "../../pipeline/run.ts";
import type { SourceOptions } from "./operands.ts";
import type { TestOptions } from "../../pipeline/testing.ts";
import { readUserFile } from "../../project/decode.ts";
import { homeAt } from "../../project/project.ts";
import { resolveRegistry } from "../../project/registry.ts";
import { parseBoolean } from "../../project/schema/fields.ts";
import { Signer } from "../../release/attest/signer.ts";
import type { Registries } from "../../registry/registries.ts";
import type { Args } from "../../cli/args.ts";
import type { Flag } from "../../cli/definition.ts";
import { FLAGS } from "../../cli/flags.ts";
import { hostSelection, selectionOf } from "./selection.ts";

/** Where the flags say to work, and what may be done there. */
export function runOptions(args: Args, { signal, readOnly }: { signal: AbortSignal; readOnly?: boolean }): RunOptions {
  return {
    hosts: hostSelection(args),
    readOnly: readOnly ?? args.has(FLAGS.dryRun),
    noPush: args.has(FLAGS.noPush),
    signal,
  };
}

/** Opens a run on the current project, as the global flags choose. */
export function runFor(
  args: Args,
  options: { signal: AbortSignal; readOnly?: boolean },
): Promise<ProjectRun & Disposable> {
  const chosen = { ...selectionOf(args), ...runOptions(args, options) };
  return openProjectRun(projectAt(Deno.cwd(), chosen), chosen);
}

/** How to read what a command's operands name. */
export async function sourceOptions(args: Args, registries: Registries): Promise<SourceOptions> {
  const { registry, arch } = selectionOf(args);
  return { registries, own: await resolveRegistry(homeAt(Deno.cwd()), registry), arch, hosts: hostSelection(args) };
}

/** The seconds that `--wait` gives. */
export function waitOption(args: Args): number | undefined {
  const text = args.value(FLAGS.wait);
  if (text === undefined) return undefined;
  if (/^[\d.]+$/.test(text) && Number(text) > 0 && Number(text) <= 86_400) return Number(text);
  throw new UsageError(`--wait is "${text}"; use a number of seconds above 0, up to 86400`);
}

function parallelism(args: Args): number | undefined {
  if (!args.has(FLAGS.parallel)) return undefined;
  const count = Number(args.value(FLAGS.parallel) ?? Infinity);
  if (count < 1) throw new UsageError("--parallel is 0; use 1 or more");
  return count;
}

/** The flags of building. With `fresh`, the defaults trust nothing that an earlier run left in the store. */
export function buildOptions(args: Args, { fresh }: { fresh: boolean }): BuildOptions {
  return {
    noCache: args.has(FLAGS.noCache),
    reuseLayers: !fresh || args.has(FLAGS.reuseLayers),
    pull: args.value(FLAGS.pull) ?? (fresh ? "newer" : "missing"),
    parallel: parallelism(args) ?? (args.has(FLAGS.projects) ? undefined : 1),
  };
}

/** The flags of testing. */
export function testOptions(args: Args): TestOptions {
  return {
    backend: args.value(FLAGS.backend),
    parallel: parallelism(args),
    failOnWarning: args.has(FLAGS.failOnWarning),
    upgrade: args.has(FLAGS.upgrade),
    thorough: args.has(FLAGS.thorough),
    quick: args.has(FLAGS.quick),
    keep: args.has(FLAGS.keep),
    wait: waitOption(args),
    strict: args.has(FLAGS.strict),
    puid: args.has(FLAGS.puid) ? parseBoolean(args.value(FLAGS.puid) ?? "true") : undefined,
    json: args.value(FLAGS.resultJson),
    junit: args.value(FLAGS.junit),
    report: args.value(FLAGS.report),
  };
}

function secretIn(args: Args, flag: Flag): string | undefined {
  const path = args.value(flag);
  if (path === undefined) return undefined;
  if (!isFile(path)) throw new Failure(`--${flag.name} is ${path}, which does not exist`);
  return readUserFile(path, path);
}

/** The key that the flags give, or else the environment; undefined when there is none. */
function signerOf(args: Args): Signer | undefined {
  const [gpgKey, keyFile] = [args.value(FLAGS.signBy), args.value(FLAGS.signBySigstore)];
  if (gpgKey && keyFile) throw new UsageError("give --sign-by or --sign-by-sigstore-private-key, not both");
  const sigstoreKey = secretIn(args, FLAGS.signBySigstore) ?? env(SIGNING_VARIABLES.key);
  if (gpgKey === undefined && sigstoreKey === undefined) {
    if (args.has(FLAGS.signPassphrase)) throw new UsageError("--sign-passphrase-file needs a key to sign with");
    return undefined;
  }
  // As for skopeo, only the first line counts.
  const [given, fallback = ""] = [secretIn(args, FLAGS.signPassphrase), env(SIGNING_VARIABLES.passphrase)]
    .map((text) => text?.split(/\r?\n/)[0]);
  if (gpgKey !== undefined) return new Signer({ gpgKey, passphrase: given });
  return new Signer({ sigstoreKey, passphrase: given ?? fallback }, keyFile ?? SIGNING_VARIABLES.key);
}

/** Whether `--sign-published` is given. */
export function signPublishedOption(args: Args): boolean {
  if (args.has(FLAGS.signPublished) && !signerOf(args)) {
    throw new UsageError("--sign-published needs a key to sign with");
  }
  return args.has(FLAGS.signPublished);
}

/** The flags of publishing. */
export function publishOptions(args: Args): PublishSettings {
  const json = args.value(FLAGS.pushedJson);
  // An earlier push's result must not pass for this one's, however early this one fails.
  if (json && !args.has(FLAGS.dryRun)) removeResult(json);
  return {
    signer: signerOf(args),
    json,
    ifOutdated: args.has(FLAGS.ifOutdated),
    allowOlder: args.has(FLAGS.allowOlder),
    attach: args.has(FLAGS.attach),
    failOnWarning: args.has(FLAGS.failOnWarning),
  };
}

/** Does the work of a command that changes the current project's releases, and needs no podman. */
export async function withReleases(
  args: Args,
  { signal, work }: { signal: AbortSignal; work(run: RegistryRun): Promise<void> },
): Promise<void> {
  const plan = await planAt(Deno.cwd(), selectionOf(args));
  if (isPullRequest()) throw new Failure("nothing is published from a pull request");
  if (!hasImages(plan, args.command!.name)) return;
  using registries = openRegistries(signal);
  await work({ plan, registries, skips: {} });
}
