// Says which round reads what. Each reader costs time, so a round reads only what some rule needs of it.

import { allFinished } from "../../core/concurrency.ts";
import type { Stopped } from "../../runtime/backend.ts";
import type { Round } from "../round.ts";
import type { RoundPlan } from "../rounds.ts";
import { readAccess } from "./access.ts";
import { readData } from "./data.ts";
import { readHealthchecks } from "./healthchecks.ts";
import { readLog } from "./log.ts";
import type { Observation } from "./observation.ts";
import { readPorts } from "./ports.ts";
import { readActivity } from "./processes.ts";
import { readSite } from "./site.ts";

interface Reader<Source> {
  isNeeded(plan: RoundPlan): boolean;
  read(round: Round, source: Source): Promise<Partial<Observation>>;
}

const isFirst = ({ name }: RoundPlan): boolean => name === "first";
const isFirstOrUpgrade = ({ name }: RoundPlan): boolean => name === "first" || name === "upgrade";
const hasOneApp = ({ spec }: RoundPlan): boolean => !spec.compose;
/** A stack has an ownership test only if a lasting service runs the image under test as it is. */
const entersImage = (plan: RoundPlan): boolean => hasOneApp(plan) || (!!plan.spec.puid && !!plan.subject.image);

/** These make the app work, so they come before its log is read. */
const VISITING: readonly Reader<void>[] = [{ isNeeded: (plan) => isFirst(plan) && plan.spec.upgrade, read: readSite }];

const WHILE_RUNNING: readonly Reader<void>[] = [
  { isNeeded: (plan) => isFirstOrUpgrade(plan) && hasOneApp(plan), read: readPorts },
  { isNeeded: (plan) => isFirst(plan) && hasOneApp(plan), read: readActivity },
  { isNeeded: (plan) => isFirst(plan) && hasOneApp(plan) && !plan.isBrief, read: readHealthchecks },
  { isNeeded: (plan) => (isFirst(plan) || plan.name === "second owner") && entersImage(plan), read: readAccess },
  { isNeeded: () => true, read: readLog },
];

const WHEN_STOPPED: readonly Reader<Stopped>[] = [
  { isNeeded: () => true, read: (_, { trouble, failedJobs }) => Promise.resolve({ stop: { trouble, failedJobs } }) },
  { isNeeded: isFirst, read: async (_, stopped) => ({ addedPaths: await stopped.addedPaths() }) },
  { isNeeded: ({ spec }) => spec.restart || spec.upgrade, read: readData },
];

async function observe<Source>(
  readers: readonly Reader<Source>[],
  { round, source }: { round: Round; source: Source },
): Promise<Partial<Observation>> {
  const needed = readers.filter(({ isNeeded }) => isNeeded(round.plan));
  return Object.assign({}, ...await allFinished(needed.map(({ read }) => read(round, source))));
}

/** What an app shows of itself once it has settled. */
export async function observeRunning(round: Round): Promise<Partial<Observation>> {
  const running = { round, source: undefined };
  return { ...await observe(VISITING, running), ...await observe(WHILE_RUNNING, running) };
}

/** What an app has left. */
export function observeStopped(round: Round, stopped: Stopped): Promise<Partial<Observation>> {
  return observe(WHEN_STOPPED, { round, source: stopped });
}
