import { resolve } from "node:path";
import { asFailure } from "../../core/errors.ts";
import { isFile } from "../../core/files.ts";
import { pollUncut } from "../../core/poll.ts";
import { readContainerfile } from "../../project/containerfile.ts";
import { withDefaults } from "../../project/variables.ts";
import { lastLines } from "../../runtime/backend.ts";
import { execIn } from "../gates/gate.ts";
import type { Subject } from "../../runtime/spec.ts";
import type { Trial } from "../trial.ts";
import { documentedService } from "./service.ts";

const LEAST_PATIENCE_S = 10;
const UNIT_S: Readonly<Record<string, number>> = { h: 3600, m: 60, s: 1 };
/** The exit codes of a program that is missing, or cannot be run. */
const CANNOT_RUN = [126, 127];

/** A health check, and whose it is. */
interface Healthcheck {
  readonly owner: string;
  readonly argv: readonly string[];
  readonly patienceS: number;
}

function argvOf([form, ...words]: readonly string[] = []): readonly string[] {
  if (form === "CMD-SHELL") return ["/bin/sh", "-c", words.join(" ")];
  return form === "CMD" ? words : form === "NONE" || !form ? [] : [form, ...words];
}

function ownTest({ image, project, target }: Subject): readonly string[] | undefined {
  if (image?.healthcheck || !target || !isFile(resolve(project.dir, target.variant.containerfile))) {
    return image?.healthcheck;
  }
  // An OCI image has no place for it, and only the Containerfile still tells.
  return readContainerfile(project.dir, target).healthcheck;
}

/** The health checks of a subject's image and of its compose service. */
function healthchecksOf(subject: Subject): Healthcheck[] {
  const { test, start_period = "", disable } = documentedService(subject.project)?.healthcheck ?? {};
  const startS = [...start_period.matchAll(/([\d.]+)(h|m(?!s)|s)/g)]
    .reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_S[unit!]!, 0);
  const ofService = argvOf(disable ? [] : test).map((word) => withDefaults(word).replaceAll("$$", "$"));
  return [
    { owner: "the healthcheck of compose.yaml", argv: ofService, patienceS: Math.max(startS, LEAST_PATIENCE_S) },
    { owner: "the image's HEALTHCHECK", argv: argvOf(ownTest(subject)), patienceS: LEAST_PATIENCE_S },
  ].filter(({ argv }) => argv.length > 0);
}

async function troubleWith(trial: Trial, { argv, patienceS }: Healthcheck): Promise<string | undefined> {
  const deadline = Math.min(trial.wait.deadline, performance.now() + patienceS * 1000);
  const { isPassed, detail, cannotRun } = await pollUncut(async () => {
    const { code, output } = await execIn(trial, argv)
      .catch((error: unknown) => ({ code: 1, output: asFailure(error).message }));
    // The usual `|| exit 1` hides the shell's own code.
    const cannotRun = CANNOT_RUN.includes(code) || (code !== 0 && /^\S*sh: .*not found$/m.test(output));
    return {
      ok: code === 0 || cannotRun,
      isPassed: code === 0,
      cannotRun,
      detail: lastLines(output, 1)[0] ?? `exit code ${code}`,
    };
  }, { deadline, signal: trial.signal });
  // The test's container lacks the variables that users set.
  return isPassed || (!cannotRun && argv.some((word) => word.includes("$"))) ? undefined : detail;
}

/** Warns of a health check that cannot pass, with which users' tools would restart a good app or never start it. */
export async function warnOfHealthchecks(trial: Trial): Promise<void> {
  if (trial.subject.isQuiet || trial.spec.compose || trial.starts > 1) return;
  for (const healthcheck of healthchecksOf(trial.subject)) {
    const trouble = await troubleWith(trial, healthcheck);
    if (trouble) trial.warn(`cannot pass ${healthcheck.owner}: ${trouble}`);
  }
}
