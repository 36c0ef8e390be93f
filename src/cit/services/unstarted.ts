import { activityOf, isInInit, type Process } from "./processes.ts";

/** How long a container must have run, or only waited, before that counts as evidence, in seconds. */
const PATIENCE_S = 5;

/** What is known of a container whose services have not been started. */
export interface Unstarted {
  readonly isInstalled: boolean;
  readonly processes: readonly Process[];
  /** Whether the container was started with an init, which may take long. */
  readonly hasInit: boolean;
  /** Whether an open port or another supervisor shows that an app runs. */
  readonly isAppSeen: boolean;
  readonly now: number;
  readonly idleS: number;
}

/** Whether a supervisor may still come, the services are leftovers beside a running app, or nothing runs at all. */
export function judgeUnstarted(
  { isInstalled, processes, hasInit, isAppSeen, now, idleS }: Unstarted,
): "awaited" | "leftovers" | "dead" {
  const activity = activityOf(processes);
  const mayCome = isInstalled && (activity === "unknown" ? hasInit : activity === "set-up" || isInInit(processes));
  if (mayCome) return "awaited";
  if (isAppSeen) return "leftovers";
  if (activity === "idle") return idleS >= PATIENCE_S ? "dead" : "awaited";
  return activity === "set-up" || now < PATIENCE_S ? "awaited" : "leftovers";
}
