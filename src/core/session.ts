import { messageOf } from "./errors.ts";
import { log } from "./log.ts";
import type { Workspace } from "./workspace.ts";

/** What every piece of one run shares. */
export interface Session {
  /** Aborts when the user stops the run. */
  readonly signal: AbortSignal;
  readonly workspace: Workspace;
}

/** Removes something that the run created. A failure is left to the next run's sweep, and hides no earlier error. */
export async function cleanUp(session: Session, removal: () => Promise<unknown>): Promise<void> {
  try {
    await removal();
  } catch (error) {
    session.workspace.keepForSweep();
    log.warn(`clean-up is left to the next run: ${messageOf(error).replace(/:$/, "")}`);
  }
}
