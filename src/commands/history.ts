import { UsageError } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { writeStdout } from "../core/terminal.ts";
import { isDigest, parseDuration } from "../core/text.ts";
import { parseReference, remoteName } from "../project/names.ts";
import type { Registries } from "../registry/registries.ts";
import { historiesIn, historiesOf, type ImageHistory } from "../release/published.ts";
import { checkHasImages, failIfAny, type Fleet, forFewAtOnce, loadFleet, unreadableJson } from "../fleet/projects.ts";
import { openRegistries } from "../pipeline/run.ts";
import { historyAtom, historyBlocks, historyJson } from "../report/history.ts";
import { toMarkdown } from "../core/markdown.ts";
import { printBlocks, printJson } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { sourceOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

function sinceOption(args: Args): number {
  const text = args.value(FLAGS.since);
  const ms = text === undefined ? Infinity : parseDuration(text);
  if (!ms) throw new UsageError(`--since is "${text}"; use hours, days or weeks, such as 12h, 30d or 2w`);
  return Date.now() - ms;
}

/** What was read, and the projects of a fleet that could not be. */
interface Found {
  readonly histories: readonly ImageHistory[];
  readonly fleet?: Fleet;
}

async function ofProjects(args: Args, registries: Registries): Promise<Found> {
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const { done, broken } = await forFewAtOnce(fleet.members, ({ plan }) => historiesOf(plan, registries));
  return { histories: done.flat(), fleet: { ...fleet, broken: [...broken, ...fleet.broken] } };
}

async function ofImage(image: string, args: Args, registries: Registries): Promise<Found> {
  const name = image.includes("/") ? remoteName(image) : undefined;
  if (!name) throw new UsageError(`"${image}" names no image in a registry; use a name such as ghcr.io/example/app`);
  const flag = [FLAGS.projects, FLAGS.variant, FLAGS.os].find((flag) => args.has(flag));
  if (flag) throw new UsageError(`--${flag.name} is for projects; an image's tag chooses its variant`);
  const { own, arch } = await sourceOptions(args, registries);
  const at = parseReference(image).tag || isDigest(name.at) ? name.at : undefined;
  const histories = await historiesIn(registries.snapshot(name.repository, own), at);
  return { histories: histories.filter((history) => !arch || history.arch === arch) };
}

/** `dbuild history` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const since = sinceOption(args);
  const [image] = args.operands;
  using registries = openRegistries(signal);
  const { histories: all, fleet } =
    await (image === undefined ? ofProjects(args, registries) : ofImage(image, args, registries));
  const broken = fleet?.broken ?? [];
  if (all.every(({ releases }) => releases.length === 0) && broken.length === 0) {
    log.info("no release is recorded; publish.history: true records them");
  }
  const histories = all.map(({ releases, ...owner }) => (
    { ...owner, releases: releases.filter(({ time }) => !(Date.parse(time) < since)) }
  ));
  const format = args.value(FLAGS.historyFormat);
  if (format === "json") printJson({ ...historyJson(histories), ...fleet && unreadableJson(fleet) });
  else if (format === "atom") writeStdout(historyAtom(histories));
  else if (format === "markdown") print(toMarkdown(historyBlocks(histories)));
  else printBlocks(historyBlocks(histories));
  failIfAny(broken);
}
