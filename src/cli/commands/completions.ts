import { writeStdout } from "../../core/terminal.ts";
import type { Args } from "../args.ts";
import { COMPLETIONS } from "../reference/completions.ts";

/** `dbuild completions` */
export function run({ operands: [operand] }: Args): void {
  writeStdout(COMPLETIONS[operand as keyof typeof COMPLETIONS]());
}
