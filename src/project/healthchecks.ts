import { documentedService, type Project } from "./project.ts";
import { withDefaults } from "./variables.ts";

const UNIT_S: Readonly<Record<string, number>> = { h: 3600, m: 60, s: 1 };

/** A health check, and whose it is. */
export interface Healthcheck {
  readonly source: "compose" | "image";
  readonly argv: readonly string[];
  /** Its source and its program, which tell it from that of another release and hold no secret. */
  readonly name: string;
  readonly startPeriodS: number;
}

function healthcheckOf(source: Healthcheck["source"], test: readonly string[], startPeriodS = 0): Healthcheck[] {
  const [form, ...words] = test;
  if (form === "NONE") return [];
  const command = form === "CMD" || form === "CMD-SHELL" ? words : test;
  const argv = form === "CMD-SHELL" ? ["/bin/sh", "-c", words.join(" ")] : command;
  const program = command.join(" ").split(/\s+/).find((word) => /^[\w./-]+$/.test(word));
  return command.length > 0 ? [{ source, argv, name: `${source} ${program}`, startPeriodS }] : [];
}

/** The health checks of a project's compose service, and the image's `own`. */
export function healthchecksOf(project: Project, own: readonly string[] = []): Healthcheck[] {
  const { test = [], start_period = "", disable } = documentedService(project)?.healthcheck ?? {};
  const startPeriodS = [...start_period.matchAll(/([\d.]+)(h|m(?!s)|s)/g)]
    .reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_S[unit!]!, 0);
  const words = disable ? [] : test.map((word) => withDefaults(word).replaceAll("$$", "$"));
  return [...healthcheckOf("compose", words, startPeriodS), ...healthcheckOf("image", own)];
}
