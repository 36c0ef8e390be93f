import { USER } from "../../inventory/permissions.ts";
import { lastLines } from "../../runtime/backend.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { DETECT_SERVICES } from "../services/listing.ts";
import { execIn, type Gate } from "./gate.ts";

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
    const script = `echo ok\n! id ${USER} >/dev/null 2>&1 || echo user\n${DETECT_SERVICES}`;
    const { code, output } = await execIn(round, ["/bin/sh", "-c", script]);
    round.seen.hasUser = /^user$/m.test(output);
    if (/^services$/m.test(output)) round.supervise();
    if (code === 0 && /^ok$/m.test(output)) return;
    throw new CertainFailure(`cannot run /bin/sh in it (exit code ${code})`, { details: lastLines(output) });
  },
};
