import { annotation } from "../../ci/github.ts";
import { describeFinding, Failure } from "../../core/errors.ts";
import { log, print, toJson } from "../../core/log.ts";
import { maskSecrets } from "../../core/secrets.ts";
import { writeStdout } from "../../core/terminal.ts";
import { lint } from "../../generate/lint.ts";
import { resolveRegistry } from "../../project/registry.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";

/** `dbuild lint` */
export async function run(args: Args): Promise<void> {
  const remarks = lint(Deno.cwd(), await resolveRegistry(Deno.cwd(), args.value(FLAGS.registry)));
  const format = args.value(FLAGS.lintFormat);
  if (format === "json") {
    writeStdout(toJson({ findings: remarks.map(({ level, message, location }) => ({ level, ...location, message })) }));
  } else if (format === "github") {
    remarks.forEach((remark) => writeStdout(`${maskSecrets(annotation(remark.level, remark))}\n`));
  } else {
    for (const { level, message, location } of remarks) {
      print(describeFinding({ location, message: `${level}: ${message}` }));
    }
  }
  const errors = remarks.filter(({ level }) => level === "error").length;
  const tally = `errors: ${errors}, warnings: ${remarks.length - errors}`;
  if (errors > 0) throw new Failure(tally);
  log.ok(tally);
}
