import { toJson } from "../core/log.ts";
import { writeStdout } from "../core/terminal.ts";
import { configJsonSchema } from "../project/schema/json_schema.ts";

/** `dbuild schema` */
export function run(): void {
  writeStdout(toJson(configJsonSchema()));
}
