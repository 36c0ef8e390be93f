import { join } from "node:path";
import { selectBackends } from "../cit/backends/select.ts";
import { Tester } from "../cit/tester.ts";
import { Failure, UsageError } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import { print } from "../core/log.ts";
import { baselineFile } from "../project/test_files.ts";
import { announce } from "../report/test_console.ts";
import { findChromium } from "../tools/chromium.ts";
import type { Run } from "./run.ts";
import { findSubjects } from "./testing.ts";

/** Records the page of each chosen variant as its baseline; with none chosen, that of the first. */
export async function recordBaselines(run: Run, { output, all }: { output?: string; all: boolean }): Promise<void> {
  const { plan } = run;
  const { missing } = findChromium();
  if (missing) throw new Failure(`cannot record a baseline: ${missing}`);
  if (plan.project.cit.mode === "command") {
    throw new Failure("cannot record a baseline: cit.mode is command, which has no page");
  }
  selectBackends(plan.project, { backend: "podman", engines: run.builders.engines });
  const variants = all ? plan.variants : plan.variants.slice(0, 1);
  if (output && variants.length > 1) throw new UsageError("--output names one file; choose one variant");
  const targets = variants.flatMap((variant) => plan.targets.find((target) => target.variant === variant) ?? []);

  await using tester = new Tester({ recording: true });
  for (const subject of await findSubjects({ ...run, plan: { ...plan, targets } })) {
    const result = await tester.test(subject, "podman");
    if (!result.passed || !result.pictures) {
      announce(result);
      throw new Failure(`no baseline was written for ${subject.label}`);
    }
    const file = output ?? baselineFile(subject.variant?.tag);
    writeFile(output ?? join(plan.project.dir, file), result.pictures.actual);
    print(file);
  }
}
