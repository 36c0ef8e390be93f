// Says which round reads what. Each reader costs time, so a round reads only what some rule needs of it.

import { allFinished } from "../../core/concurrency.ts";
import type { Stopped } from "../../runtime/backend.ts";
import type { Round } from "../round.ts";
import { readAccess } from "./access.ts";
import { readData } from "./data.ts";
import { readHealthchecks } from "./healthchecks.ts";
import { readLog } from "./log.ts";
import type { Observation } from "./observation.ts";
import { readActivity, readPorts, readSite } from "./running.ts";

type Seen = Partial<Observation>;

async function together(readings: readonly (Promise<Seen> | false | undefined)[]): Promise<Seen> {
  return Object.assign({}, ...await allFinished(readings.filter((reading) => reading instanceof Promise)));
}

/** What an app shows of itself once it has settled. */
export async function observeRunning(round: Round): Promise<Seen> {
  const { name, subject, spec, isBrief } = round.plan;
  const [isFirst, hasOneApp] = [name === "first", !spec.compose];
  // A stack has an ownership test only if a lasting service runs the image under test as it is.
  const entersImage = hasOneApp || (!!spec.puid && !!subject.image);
  // This makes the app work, so it comes before its log is read.
  const visited = isFirst && spec.upgrade ? await readSite(round) : {};
  const read = await together([
    (isFirst || name === "upgrade") && hasOneApp && readPorts(round),
    isFirst && hasOneApp && readActivity(round),
    isFirst && hasOneApp && !isBrief && readHealthchecks(round),
    (isFirst || name === "second owner") && entersImage && readAccess(round),
    name !== "limits" && readLog(round),
  ]);
  return { ...visited, ...read };
}

/** What an app has left. */
export async function observeStopped(round: Round, stopped: Stopped): Promise<Seen> {
  const { name, spec } = round.plan;
  const read = await together([
    name === "first" && stopped.addedPaths().then((addedPaths) => ({ addedPaths })),
    (spec.restart || spec.upgrade) && readData(round),
  ]);
  return { stop: { trouble: stopped.trouble, failedJobs: stopped.failedJobs }, ...read };
}
