import { buildRecordOf } from "../../plan/build_record.ts";
import { lastLines } from "../../runtime/backend.ts";
import { DETECT_SERVICES } from "../services/census.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { execIn, type Gate } from "./gate.ts";

/** The app starts, and a shell runs in it. A stack is only started. */
export function shellGate(env: Readonly<Record<string, string>>): Gate {
  return {
    name: "shell",
    activity: "starting",
    async run(trial) {
      const { project, image } = trial.subject;
      const foreign = image && buildRecordOf(project.name, image)?.foreign;
      if (foreign) {
        trial.warn(
          `is an image for ${image.architecture}, but has programs for another architecture: ${foreign.join(", ")}`,
        );
      }
      await trial.start(env);
      if (trial.spec.compose) {
        trial.supervise();
        return { verdict: "skip", message: "a stack has no one container to enter" };
      }
      // Looking for services here spares an image without any a second command.
      const { code, output } = await execIn(trial, ["/bin/sh", "-c", `echo ok\n${DETECT_SERVICES}`]);
      if (/^services$/m.test(output)) trial.supervise();
      if (code === 0 && /^ok$/m.test(output)) return;
      throw new CertainFailure(`cannot run /bin/sh in it (exit code ${code})`, { details: lastLines(output) });
    },
  };
}
