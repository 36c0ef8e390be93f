import { LineSplitter, LONGEST_EXCERPT } from "../../core/lines.ts";
import { until } from "../../core/poll.ts";
import { sumOf } from "../../core/text.ts";
import type { Round } from "../round.ts";
import type { Observation } from "./observation.ts";

const LOG_LINES = 5000;
const LOG_START_MS = 10_000;

/** The first lines of a log that is known to have that many. */
async function firstLines({ app, signal }: Round): Promise<string[]> {
  const lines: string[] = [];
  const enough = new AbortController();
  let characters = 0;
  const splitter = new LineSplitter((line) => {
    characters += line.length;
    if (lines.length < LOG_LINES && characters < LONGEST_EXCERPT) lines.push(line);
    else enough.abort();
  });
  const wait = { deadline: performance.now() + LOG_START_MS, signal: AbortSignal.any([signal, enough.signal]) };
  await until(wait, (signal) => app.followLog({ signal, onText: (text) => splitter.write(text) }))
    .catch((error: unknown) => enough.signal.aborted && !signal.aborted ? undefined : Promise.reject(error));
  return lines;
}

/** The app's log. Of a long one, its start and its end. */
export async function readLog(round: Round): Promise<Pick<Observation, "log" | "ownServices">> {
  const end = await round.app.lastLines(LOG_LINES, round.signal);
  const isWhole = end.length < LOG_LINES && sumOf(end.map(({ length }) => length)) < LONGEST_EXCERPT;
  const log = isWhole || round.spec.compose ? end : [...await firstLines(round), ...end];
  return { log, ownServices: round.app.ownServices };
}
