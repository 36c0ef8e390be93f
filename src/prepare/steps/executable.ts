import { isFile, readText, writeFile } from "../../core/files.ts";
import { executablePath } from "../../core/launcher.ts";
import { log } from "../../core/log.ts";
import type { Step } from "./step.ts";

const BINARY = "/usr/local/bin/dbuild";
const MAN_PAGE = "/usr/local/share/man/man1/dbuild.1";

function holds(path: string, content: Uint8Array): boolean {
  return isFile(path) && Buffer.compare(Deno.readFileSync(path), content) === 0;
}

/** Installs this very program. Another run may be using the old file, so it is replaced by a rename. */
export const installExecutable: Step = {
  describe: () => `install this executable as ${BINARY}, with its man page`,
  async *apply({ manPage }) {
    const source = executablePath();
    const content = source ? Deno.readFileSync(source) : undefined;
    if (!content) log.warn(`not installing ${BINARY}: this dbuild runs from its source, not as one file`);
    if (content && !holds(BINARY, content)) {
      writeFile(BINARY, content, { mode: 0o755 });
      yield `installed ${BINARY}`;
    }
    if (readText(MAN_PAGE) !== manPage) {
      writeFile(MAN_PAGE, manPage, { mode: 0o644 });
      yield `installed ${MAN_PAGE}`;
    }
  },
};
