import { Semaphore } from "../core/concurrency.ts";
import { UsageError } from "../core/errors.ts";
import { log, print, toJson } from "../core/log.ts";
import { writeStdout } from "../core/terminal.ts";
import { parseDuration } from "../core/text.ts";
import { historiesOf } from "../release/published.ts";
import { checkHasImages, failIfAny, forEachFolder, loadFleet, unreadableJson } from "../fleet/projects.ts";
import { withRegistries } from "../pipeline/run.ts";
import { historyAtom, historyBlocks, historyJson } from "../report/history.ts";
import { toMarkdown } from "../core/markdown.ts";
import { printBlocks } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { selectionOf } from "./shared/selection.ts";

const PROJECTS_AT_ONCE = 8;

function sinceOption(args: Args): number {
  const text = args.value(FLAGS.since);
  const ms = text === undefined ? Infinity : parseDuration(text);
  if (!ms) throw new UsageError(`--since is "${text}"; use hours, days or weeks, such as 12h, 30d or 2w`);
  return Date.now() - ms;
}

/** `dbuild history` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const since = sinceOption(args);
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const slots = new Semaphore(PROJECTS_AT_ONCE);
  const { done, broken: unread } = await withRegistries(
    signal,
    (registries) => forEachFolder(fleet.members, ({ plan }) => slots.run(() => historiesOf(plan, registries))),
  );
  const broken = [...unread, ...fleet.broken];
  if (done.flat().every(({ releases }) => releases.length === 0) && broken.length === 0) {
    log.info("no release is recorded; publish.history: true records them");
  }
  const histories = done.flat().map(({ releases, ...owner }) => (
    { ...owner, releases: releases.filter(({ time }) => !(Date.parse(time) < since)) }
  ));
  const format = args.value(FLAGS.historyFormat);
  if (format === "json") writeStdout(toJson({ ...historyJson(histories), ...unreadableJson({ ...fleet, broken }) }));
  else if (format === "atom") writeStdout(historyAtom(histories));
  else if (format === "markdown") print(toMarkdown(historyBlocks(histories)));
  else printBlocks(historyBlocks(histories));
  failIfAny(broken);
}
