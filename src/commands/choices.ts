import { writeFile } from "../core/files.ts";
import { toJson } from "../core/log.ts";
import { choicesOf } from "../generate/choices/read.ts";
import { projectAt } from "../fleet/projects.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { printJson } from "../report/terminal.ts";

/** `dbuild choices` */
export function run(args: Args): void {
  const choices = choicesOf(projectAt(Deno.cwd())).map((choice) => (
    { ...choice, options: choice.options.map(({ profile: _, ...option }) => option) }
  ));
  const out = args.value(FLAGS.choicesOut) ?? "-";
  if (out === "-") printJson({ choices });
  else writeFile(out, toJson({ choices }));
}
