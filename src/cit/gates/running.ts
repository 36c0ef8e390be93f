import { sleep } from "../../core/poll.ts";
import { AppEnded, type Trial } from "../trial.ts";
import type { Gate } from "./gate.ts";

/** Throws unless the app is running at this moment. */
export async function confirmRunning(trial: Trial): Promise<void> {
  const state = await trial.app.state(trial.signal);
  if (!state.running) throw new AppEnded(state.description);
}

/** The app has stayed up for `cit.settle` seconds, and still runs after the gates before this one. */
export const runningGate: Gate = {
  name: "running",
  activity: "it should have kept running",
  async run(trial) {
    await sleep(trial.startedAt + trial.spec.settle * 1000 - performance.now(), trial.signal);
    await confirmRunning(trial);
  },
};
