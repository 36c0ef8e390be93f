import { isUnattended } from "../ci/detect.ts";
import { Failure } from "../core/errors.ts";
import { inGroup, log, print } from "../core/log.ts";
import { confirm } from "../core/prompt.ts";
import { isRoot } from "../core/system.ts";
import { Workspace } from "../core/workspace.ts";
import { asksForJail, whyNoJail } from "../project/jails.ts";
import type { Project } from "../project/project.ts";
import { findBaseline } from "../project/test_files.ts";
import { systemName } from "../tools/uname.ts";
import { installExecutable } from "./steps/executable.ts";
import { setSysctls, setUpPf } from "./steps/network.ts";
import { installPackages, patchOcijail, useLatestPackages } from "./steps/packages.ts";
import type { Needs, Step } from "./steps/step.ts";
import { chooseStorageDriver, cleanState, mountDescriptors } from "./steps/storage.ts";

const STEPS: readonly Step[] = [
  installExecutable,
  useLatestPackages,
  chooseStorageDriver,
  installPackages,
  patchOcijail,
  mountDescriptors,
  setUpPf,
  setSysctls,
  cleanState,
];

/** The optional tools that a project's tests use. */
export function projectNeeds(project: Project): Pick<Needs, "compose" | "browser" | "appjail"> {
  const { cit: { compose = false, mode }, variants } = project;
  const hasBaseline = [undefined, ...variants.map(({ tag }) => tag)].some((tag) => findBaseline(project, tag));
  return {
    compose,
    browser: mode ? mode === "screenshot" : hasBaseline,
    appjail: asksForJail(project) && !whyNoJail(project),
  };
}

/** Turns a FreeBSD host into one that can build and test. */
export async function prepareHost(
  needs: Needs,
  options: { dryRun: boolean; yes: boolean; signal: AbortSignal },
): Promise<void> {
  const { signal } = options;
  const plan = STEPS.map((step) => step.describe(needs));
  if (options.dryRun) return plan.forEach((line) => print(line));
  const system = await systemName();
  if (system !== "FreeBSD") {
    throw new Failure(`only FreeBSD can be prepared, and this is ${system}; --dry-run shows the steps`);
  }
  if (!isRoot()) throw new Failure("preparing a host needs root; run it with doas or sudo");
  if (!options.yes && !isUnattended()) {
    log.warn({ message: "this changes the host. It will:", details: plan });
    if (!await confirm("Go on?", signal)) throw new Failure("nothing was changed; --yes goes on without asking");
  }
  using workspace = Workspace.create();
  await inGroup("Prepare", async () => {
    for (const step of STEPS) {
      signal.throwIfAborted();
      const changes = await Array.fromAsync(step.apply(needs, { workspace, signal }));
      changes.forEach((change) => log.ok(change));
      if (changes.length === 0) log.info(`nothing to do: ${step.describe(needs)}`);
    }
  });
}
