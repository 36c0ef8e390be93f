import type { Project } from "./project.ts";
import { isOn } from "./schema/metadata.ts";

/** Whether the metadata asks for a test in a jail. An app with sidecars cannot run alone in one. */
export function asksForJail({ metadata: { appjail } }: Project): boolean {
  return isOn(appjail) && !appjail.depends_on?.length;
}

/** Why AppJail cannot take this project's test, if it cannot. */
export function whyNoJail({ cit: { compose, mode } }: Project): string | undefined {
  if (compose) return "it cannot run a compose stack";
  return mode === "command" ? "it has no command mode" : undefined;
}
