import { writeStdout } from "../core/terminal.ts";
import type { Args } from "../cli/args.ts";
import { COMPLETIONS } from "../cli/reference/completions.ts";

/** `dbuild completions` */
export function run({ operands: [operand] }: Args): void {
  writeStdout(COMPLETIONS[operand as keyof typeof COMPLETIONS]());
}
