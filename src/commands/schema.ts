import { configJsonSchema } from "../project/schema/json_schema.ts";
import { printJson } from "../report/terminal.ts";

/** `dbuild schema` */
export function run(): void {
  printJson(configJsonSchema());
}
