import { writeFile } from "../core/files.ts";
import { toJson } from "../core/log.ts";
import { writeStdout } from "../core/terminal.ts";
import { choicesOf } from "../generate/choices/read.ts";
import { projectAt } from "../fleet/projects.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";

/** `dbuild choices` */
export function run(args: Args): void {
  const choices = choicesOf(projectAt(Deno.cwd())).map((choice) => (
    { ...choice, options: choice.options.map(({ profile: _, ...option }) => option) }
  ));
  const out = args.value(FLAGS.choicesOut) ?? "-";
  if (out === "-") writeStdout(toJson({ choices }));
  else writeFile(out, toJson({ choices }));
}
