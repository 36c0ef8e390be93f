import { writeStdout } from "../core/terminal.ts";
import { manPage } from "../cli/reference/man.ts";

/** `dbuild man` */
export function run(): void {
  writeStdout(manPage());
}
