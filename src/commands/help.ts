import { print } from "../core/log.ts";
import { type Args, findCommand } from "../cli/args.ts";
import { helpText } from "../cli/help.ts";

/** `dbuild help` */
export function run({ operands: [operand] }: Args): void {
  print(helpText(operand === undefined ? undefined : findCommand(operand)));
}
