import { resolve } from "node:path";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure } from "../../core/errors.ts";
import { isFile } from "../../core/files.ts";
import { pollUncut } from "../../core/poll.ts";
import { readContainerfile } from "../../project/containerfile.ts";
import { withDefaults } from "../../project/variables.ts";
import { lastLines } from "../../runtime/backend.ts";
import { execIn } from "../gates/gate.ts";
import type { Subject } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import { documentedService } from "../../project/project.ts";
import type { FailedHealthcheck, Observation } from "./observation.ts";

const LEAST_PATIENCE_S = 10;
const UNIT_S: Readonly<Record<string, number>> = { h: 3600, m: 60, s: 1 };
/** The exit codes of a program that is missing, or cannot be run. */
const CANNOT_RUN = [126, 127];

/** A health check, and whose it is. */
interface Healthcheck {
  readonly source: FailedHealthcheck["source"];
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
    { source: "compose" as const, argv: ofService, patienceS: Math.max(startS, LEAST_PATIENCE_S) },
    { source: "image" as const, argv: argvOf(ownTest(subject)), patienceS: LEAST_PATIENCE_S },
  ].filter(({ argv }) => argv.length > 0);
}

async function tryOut(round: Round, { source, argv, patienceS }: Healthcheck): Promise<FailedHealthcheck[]> {
  const deadline = Math.min(round.wait.deadline, round.upAt + patienceS * 1000);
  const { isPassed, detail, cannotRun } = await pollUncut(async () => {
    const { code, output } = await execIn(round, argv)
      .catch((error: unknown) => ({ code: 1, output: asFailure(error).message }));
    // The usual `|| exit 1` hides the shell's own code.
    const cannotRun = CANNOT_RUN.includes(code) || (code !== 0 && /^\S*sh: .*not found$/m.test(output));
    return {
      ok: code === 0 || cannotRun,
      isPassed: code === 0,
      cannotRun,
      detail: lastLines(output, 1)[0] ?? `exit code ${code}`,
    };
  }, { deadline, signal: round.signal });
  // The test's container lacks the variables that users set.
  return isPassed || (!cannotRun && argv.some((word) => word.includes("$")))
    ? []
    : [{ source, trouble: detail, cannotRun }];
}

/** The health checks that do not pass. */
export async function readHealthchecks(round: Round): Promise<Pick<Observation, "healthchecks">> {
  const each = await allFinished(healthchecksOf(round.subject).map((healthcheck) => tryOut(round, healthcheck)));
  return { healthchecks: each.flat() };
}
