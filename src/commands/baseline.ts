import { join } from "node:path";
import { selectBackends } from "../runtime/select.ts";
import { Tester } from "../cit/tester.ts";
import { formatRecord, recordFile } from "../cit/visual/record.ts";
import { type Recording, steadyRecord } from "../cit/visual/steady.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { Failure, UsageError } from "../core/errors.ts";
import { isFile, writeFile } from "../core/files.ts";
import { log, print } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { baselineFile, findBaseline } from "../project/test_files.ts";
import { announce } from "../report/test_console.ts";
import { findSubjects } from "../pipeline/testing.ts";
import type { Subject } from "../runtime/spec.ts";
import { findChromium } from "../tools/chromium.ts";
import { runFor, waitOption } from "./shared/options.ts";

async function recordOnce(tester: Tester, subject: Subject): Promise<Recording & { redirectedTo?: string }> {
  const result = await tester.test(subject, "podman");
  const { passed, pictures, page, redirectedTo, slug } = result;
  if (passed && pictures && page) return { png: pictures.actual, facts: page, redirectedTo };
  announce(result);
  const refused = join("cit-results", `${slug}-refused.png`);
  if (pictures) writeFile(join(subject.project.dir, refused), pictures.actual);
  throw new Failure(`no baseline was written for ${subject.label}`, {
    details: pictures && [`The picture is in ${refused}.`],
  });
}

/** `dbuild baseline`: records the page of each chosen variant as its baseline; with none chosen, that of the first. */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal });
  const [output, wait] = [args.value(FLAGS.output), waitOption(args)];
  const { plan } = run;
  const { missing } = findChromium();
  if (missing) throw new Failure(`cannot record a baseline: ${missing}`);
  if (plan.project.cit.mode === "command") {
    throw new Failure("cannot record a baseline: cit.mode is command, which has no page");
  }
  selectBackends(plan.project, { backend: "podman", engines: run.hosts.engines });
  const variants = args.has(FLAGS.variant) ? plan.variants : plan.variants.slice(0, 1);
  if (output && variants.length > 1) throw new UsageError("--output names one file; choose one variant");
  const targets = variants.flatMap((variant) => plan.targets.find((target) => target.variant === variant) ?? []);

  await using tester = new Tester({ recording: true, wait });
  for (const subject of await findSubjects({ ...run, plan: { ...plan, targets } })) {
    const first = await recordOnce(tester, subject);
    const record = { ...steadyRecord(first, await recordOnce(tester, subject)), app_version: subject.image?.version };
    const file = output ?? baselineFile(subject.variant?.tag);
    const path = output ?? join(plan.project.dir, file);
    const earlier = output ? isFile(output) && output : findBaseline(plan.project, subject.variant?.tag);
    writeFile(path, first.png);
    // The picture may have gone to a pipe, which has nothing beside it.
    if (isFile(path) && !path.startsWith("/dev/")) {
      writeFile(recordFile(path), formatRecord(record));
      const controls = counted(record.controls.length, "control");
      log.info(`${recordFile(file)} records the page's ${controls}; commit it with the picture`);
    }
    if (first.redirectedTo) {
      log.warn(`${plan.project.cit.screenshot ?? "/"} redirected to ${first.redirectedTo}, so ${file} shows that page`);
    }
    if (earlier) {
      log.info(earlier === file ? `replaced the earlier ${file}` : `${subject.label} no longer uses ${earlier}`);
    }
    print(file);
  }
  const lacking = plan.project.variants.map(({ tag }) => tag).filter((tag) => !findBaseline(plan.project, tag));
  if (lacking.length === 0 || output) return;
  const remedy = `dbuild baseline --variant ${lacking.join(",")} records them`;
  log.info(`these variants have no baseline: ${lacking.join(", ")}; ${remedy}`);
}
