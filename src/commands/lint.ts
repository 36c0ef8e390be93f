import { annotation } from "../ci/github.ts";
import { allFinished } from "../core/concurrency.ts";
import { describeProblem, Failure } from "../core/errors.ts";
import { log, print, relocated, verbosity } from "../core/log.ts";
import { maskSecrets } from "../core/secrets.ts";
import { writeStdout } from "../core/terminal.ts";
import { lint } from "../generate/lint/lint.ts";
import type { Remark } from "../generate/lint/rule.ts";
import { findFolders } from "../fleet/projects.ts";
import { type Said, sharedBlocks, sharedBy } from "../report/shared.ts";
import { logBlocks, printJson } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { selectionOf } from "./shared/selection.ts";

async function remarksOf(args: Args): Promise<(Remark & Partial<Said>)[]> {
  const registry = args.value(FLAGS.registry);
  if (!args.has(FLAGS.projects)) return await lint(Deno.cwd(), registry);
  const each = await allFinished(
    findFolders(selectionOf(args)).map(async ({ path, dir, name }) =>
      (await lint(path, registry)).map((remark) => ({
        ...remark.location ? relocated(remark, dir) : { ...remark, location: { file: dir } },
        project: name,
        text: describeProblem({
          message: `${remark.level}: ${remark.message}`,
          location: remark.location && { file: remark.location.file },
        }),
      }))
    ),
  );
  return each.flat();
}

function printRemarks(remarks: readonly (Remark & Partial<Said>)[]): void {
  const said = remarks.flatMap(({ project, text }) => project && text ? [{ project, text }] : []);
  // A quiet run leaves it to the summary to name the warnings that many projects share.
  const summarised = verbosity() === "quiet" ? sharedBy(said) : new Map();
  for (const { level, message, location, text } of remarks) {
    if (level === "error" || !summarised.has(text)) {
      print(describeProblem({ location, message: `${level}: ${message}` }));
    }
  }
  logBlocks(sharedBlocks(said), { needsAttention: true });
}

/** `dbuild lint` */
export async function run(args: Args): Promise<void> {
  const remarks = await remarksOf(args);
  const format = args.value(FLAGS.lintFormat);
  if (format === "json") {
    printJson({ findings: remarks.map(({ level, message, location }) => ({ level, ...location, message })) });
  } else if (format === "github") {
    remarks.forEach((remark) => writeStdout(`${maskSecrets(annotation(remark.level, remark))}\n`));
  } else {
    printRemarks(remarks);
  }
  const errors = remarks.filter(({ level }) => level === "error").length;
  const tally = `errors: ${errors}, warnings: ${remarks.length - errors}`;
  if (errors > 0) throw new Failure(tally);
  log.ok(tally);
}
