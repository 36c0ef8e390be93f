import { USER } from "../../inventory/permissions.ts";
import { lastLines } from "../../runtime/backend.ts";
import type { Launch } from "../../runtime/spec.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { DETECT_SERVICES } from "../services/listing.ts";
import { execIn, type Gate } from "./gate.ts";

/** Prints `no init` unless a base's start scripts, or a program in its arguments, may read `PUID`. */
export const DETECT_INIT = `reads() { [ -e "$1" ] && { grep -rqs PUID "$1" || [ $? != 1 ]; }; }
(
  reads /etc/cont-init.d || reads /etc/s6-overlay || reads /daemonless/init.d && exit
  for word; do path=$(command -v -- "$word" || echo "$word"); [ -f "$path" ] && reads "$path" && exit; done
  echo no init
)`;

/** The words of the image's command, if its `PUID` may be only inherited. */
function doubtfulCommand({ subject: { image }, spec }: Launch): string[] {
  const command = [image?.settings.Entrypoint, image?.settings.Cmd].flat().join(" ");
  return spec.puid === "image" && !command.includes("PUID") ? command.match(/[\w./-]+/g) ?? [] : [];
}

/** The app starts, and a shell runs in it. A stack is only started. */
export const shellGate: Gate = {
  name: "shell",
  activity: "starting",
  async run(round) {
    await round.start();
    if (round.spec.compose) {
      round.supervise();
      if (round.spec.puid) round.seen.hasUser = (await execIn(round, ["/bin/sh", "-c", `id ${USER}`])).code === 0;
      return { verdict: "skip", message: "a stack has no one container to enter" };
    }
    // Asking here spares most images two more commands.
    const words = doubtfulCommand(round);
    const hasUser = `! id ${USER} >/dev/null 2>&1 || echo user`;
    const script = ["echo ok", hasUser, words.length > 0 ? DETECT_INIT : "", DETECT_SERVICES].join("\n");
    const { code, output } = await execIn(round, ["/bin/sh", "-c", script, "sh", ...words]);
    round.seen.hasUser = /^user$/m.test(output);
    round.seen.ignoresPuid = /^no init$/m.test(output);
    if (/^services$/m.test(output)) round.supervise();
    if (code === 0 && /^ok$/m.test(output)) return;
    throw new CertainFailure(`cannot run /bin/sh in it (exit code ${code})`, { details: lastLines(output) });
  },
};
