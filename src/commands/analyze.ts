import { analyse } from "../analyze/analysis.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { asFailure, Failure, reasonOf, UsageError } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Description } from "../inventory/description.ts";
import { readDatabase } from "../inventory/system.ts";
import { type FileOwner, readOwners } from "../pkg/database.ts";
import { analysisBlocks, analysisJson } from "../report/analysis.ts";
import { printBlocks, printJson } from "../report/terminal.ts";
import { planAt } from "../fleet/projects.ts";
import { openRegistries } from "../pipeline/run.ts";
import { describeOperand, fromStore, type SourceOptions } from "./shared/operands.ts";
import { sourceOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

const DEFAULT_THRESHOLD_MB = 5;

function thresholdOption(args: Args): number {
  const text = args.value(FLAGS.thresholdMb);
  if (text !== undefined && !/^(\d+\.?\d*|\.\d+)$/.test(text)) {
    throw new UsageError(`--threshold-mb is "${text}"; use a number such as 5`);
  }
  return Number(text ?? DEFAULT_THRESHOLD_MB) * 2 ** 20;
}

/** The image of the first selected variant: the one that was built last, or else the published one. */
async function ownImage(args: Args, options: SourceOptions): Promise<Description> {
  const { targets: [target], repository, project } = await planAt(Deno.cwd(), selectionOf(args));
  if (!target) throw new Failure(`${project.name} builds no image; name one to analyze`);
  const { buildRef, variant: { tag }, suffix } = target;
  const published = `${repository}:${tag}${suffix}`;
  const local = [buildRef, `localhost/${project.name}:build-${tag}`, `localhost/${project.name}:${tag}`];
  for (const reference of options.prefers === "store" ? local : []) {
    const found = await fromStore(reference, options);
    if (found) return found;
  }
  return (await describeOperand(published, options).catch((error: unknown) => {
    throw new Failure(`${reasonOf(asFailure(error))}; run dbuild build first, or name an image`);
  }))[0]!;
}

/** `dbuild analyze` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const threshold = thresholdOption(args);
  using registries = openRegistries(signal);
  const prefers = args.has(FLAGS.pullFirst) ? "registry" : "store";
  const options = { ...await sourceOptions(args, registries), isBare: true, prefers } as const;
  const [operand] = args.operands;
  const { image, open } = operand ? (await describeOperand(operand, options))[0]! : await ownImage(args, options);
  if (!open) throw new UsageError(`${operand} is a file; name an image`);
  using layout = await open();
  const files = await layout.files();
  const readPackages = (): Promise<Map<string, FileOwner> | undefined | void> =>
    readDatabase(files, { workspace: registries.session.workspace, read: readOwners }).catch((error: unknown) =>
      log.warn(asFailure(error))
    );
  const owners = args.has(FLAGS.skipContainer) ? undefined : await readPackages() ?? new Map();
  const analysis = analyse(image, { config: layout.config, files, owners, threshold });
  if (args.has(FLAGS.infoJson)) printJson(analysisJson(analysis));
  else printBlocks(analysisBlocks(analysis));
}
