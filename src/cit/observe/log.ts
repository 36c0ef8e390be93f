import { LineSplitter } from "../../core/lines.ts";
import { until } from "../../core/poll.ts";
import type { Round } from "../round.ts";
import type { Observation } from "./observation.ts";

const LINES = 5000;
const START_MS = 10_000;

/** The first lines of a log that is known to have that many. */
async function firstLines({ app, signal }: Round): Promise<string[]> {
  const lines: string[] = [];
  const enough = new AbortController();
  const splitter = new LineSplitter((line) => lines.length < LINES ? lines.push(line) : enough.abort());
  await until(
    { deadline: performance.now() + START_MS, signal },
    (limit) =>
      app.followLog({ signal: AbortSignal.any([limit, enough.signal]), onText: (text) => splitter.write(text) })
        .catch((error: unknown) => enough.signal.aborted ? undefined : Promise.reject(error)),
  );
  return lines;
}

/** The app's log. Of a long one, its start and its end. */
export async function readLog(round: Round): Promise<Pick<Observation, "log" | "ownServices">> {
  const end = await round.app.lastLines(LINES, round.signal);
  const log = end.length < LINES || round.spec.compose ? end : [...await firstLines(round), ...end];
  return { log, ownServices: round.app.ownServices };
}
