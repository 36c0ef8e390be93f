import { print } from "../../core/log.ts";
import { type Args, findCommand } from "../args.ts";
import { helpText } from "../help.ts";

/** `dbuild help` */
export function run({ operands: [operand] }: Args): void {
  print(helpText(operand === undefined ? undefined : findCommand(operand)));
}
