import { type TestResult, theGate } from "../cit/result.ts";
import { log, verbosity } from "../core/log.ts";
import { counted, formatDuration, formatSize, shortened, unique } from "../core/text.ts";
import type { Difference } from "../diff/compare.ts";
import type { Assessment, Reason } from "../freshness/assessment.ts";
import type { BuiltImage } from "../plan/built.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan, Target } from "../plan/plan.ts";
import type { Cell } from "../core/blocks.ts";
import { summarise } from "../ci/step_summary.ts";
import { logBlocks } from "../report/terminal.ts";

const LONGEST_CELL = 72;

/** How a project's part in a run ended. */
export type Ending = { readonly kind: "done" } | { readonly kind: "failed" | "held back"; readonly why: string };

/** What becomes of a built image. One that is `unchanged` or `held` is not published, so its children take the published one. */
export type Fate = "passed" | "unchanged" | "held" | "failed";

/** An image that a run has built, and its tests. */
export interface ImageOutcome {
  readonly built: BuiltImage;
  readonly results: readonly TestResult[];
  readonly fate?: Fate;
  /** How it differs from the published one. */
  readonly difference?: Difference;
}

/** What a run did with one project, or under `--keep-going` with one variant. */
export interface ProjectOutcome {
  readonly name: string;
  /** Its name in the table. */
  readonly title: string;
  readonly path: string;
  readonly dir: string;
  readonly isAlone?: boolean;
  readonly plan: Plan;
  /** Why it took part. */
  readonly reasons: readonly string[];
  /** The same for one of its targets, or for its stack. */
  reasonsOf(target?: Target): readonly Reason[] | undefined;
  /** The variants that only needed repair, and whether any was made. */
  readonly incomplete: readonly { readonly tag: string }[];
  readonly isRepaired?: boolean;
  readonly ending: Ending;
  readonly images: ReadonlyMap<Target, ImageOutcome>;
  /** The targets whose own build, test or audit has failed. */
  readonly failedTargets: ReadonlySet<Target>;
  /** The tags that moved in its own registry, however it ended. A list's have no architecture. */
  readonly moved: readonly { readonly tag: string; readonly variant: string; readonly arch?: string }[];
}

/** What a run did with all of its projects. */
export interface RunOutcome {
  /** With all their selected targets. Those without an outcome needed nothing. */
  readonly members: readonly Pick<ProjectOutcome, "name" | "path" | "plan">[];
  readonly assessments?: readonly Assessment[];
  readonly outcomes: readonly ProjectOutcome[];
  readonly broken: readonly { readonly name: string; readonly error: string }[];
}

function failedGate({ gates }: TestResult): string | undefined {
  const gate = gates.find(({ verdict }) => verdict === "fail");
  return gate && theGate(gate);
}

/** Why a test has failed, on one line. */
export function failureOf(result: TestResult): string | undefined {
  const gate = result.gates.find(({ verdict }) => verdict === "fail");
  return gate && `${failedGate(result)}: ${gate.message}`;
}

function isKeptBack({ fate }: ImageOutcome): boolean {
  return fate === "unchanged" || fate === "held";
}

function gatesCell(results: readonly TestResult[]): Cell {
  const failed = results.flatMap((result) => failedGate(result) ?? []);
  if (failed.length > 0) return { text: `failed ${unique(failed).join(" and ")}`, tone: "fail" };
  const passed = results.flatMap(({ gates }) => gates).filter(({ verdict }) => verdict === "pass");
  const text = unique(passed.map(({ name, what }) => what ? "checks" : name)).join(", ");
  return text ? { text, tone: "pass" } : { text: "not tested", tone: "warn" };
}

function tagsOf({ moved }: ProjectOutcome, own: { tag: string; arch?: string }): string {
  return moved.filter(({ variant, arch = own.arch }) => variant === own.tag && (!own.arch || arch === own.arch))
    .map(({ tag }) => tag).join(", ");
}

/** The time is that of building and testing. */
function imageRow(target: Target, outcome: ProjectOutcome): Cell[] {
  const made = outcome.images.get(target);
  if (!made) return [target.label, "", "", { text: "not built", tone: "fail" }, "not pushed", ""];
  const { built: { image, ms = 0 }, results } = made;
  return [
    target.label,
    labelOf(image.labels, "version") ?? "none",
    formatSize(image.size),
    gatesCell(results),
    tagsOf(outcome, { tag: target.variant.tag, arch: target.arch }) || (isKeptBack(made) ? made.fate! : "not pushed"),
    formatDuration(results.reduce((sum, result) => sum + result.ms, ms)),
  ];
}

function resultCell({ plan, ending, images, moved, incomplete, isRepaired }: ProjectOutcome): Cell {
  const tags = shortened(moved.map(({ tag }) => tag).join(", "), LONGEST_CELL);
  if (ending.kind === "done" && plan.targets.length === 0 && incomplete.length > 0) {
    return isRepaired ? { text: `repaired ${tags}`.trim(), tone: "pass" } : { text: "not repaired", tone: "warn" };
  }
  if (ending.kind === "done" && images.size > 0 && images.values().every(isKeptBack)) {
    const fates = unique(images.values().map(({ fate }) => fate)).join(" and ");
    return { text: tags ? `${fates}; repaired ${tags}` : fates, tone: "warn" };
  }
  if (ending.kind === "done") {
    return {
      text: tags ? `published ${tags}` : plan.targets.length > 0 ? "passed, not pushed" : "passed",
      tone: "pass",
    };
  }
  const gates = [...images.values()].flatMap(({ results }) => results)
    .flatMap((result) => result.passed ? [] : `${failedGate(result)} of ${result.label}`);
  const why = shortened(gates.join(", ") || ending.why.replace(/:$/, ""), LONGEST_CELL);
  if (ending.kind === "failed") return { text: `failed: ${why}${tags && `; it has published ${tags}`}`, tone: "fail" };
  return { text: tags ? `published ${tags}; then ${why}` : `held back: ${why}`, tone: "warn" };
}

function reasonCell(reasons: readonly string[]): string {
  const [first = "", ...others] = unique(reasons);
  return shortened(first, LONGEST_CELL) + (others.length > 0 ? `, and ${counted(others.length, "other reason")}` : "");
}

/** The table with which `ci-run` ends: a row for each image of a single project, or else for each project. */
export function summaryTable({ members, assessments = [], outcomes, broken }: RunOutcome): Cell[][] {
  if (outcomes.some(({ isAlone }) => isAlone)) {
    const head = ["Variant", "Version", "Size", "Gates passed", "Tags", "Time"];
    const repairs = (own: ProjectOutcome): Cell[][] =>
      own.incomplete.map((
        { tag },
      ) => [`:${tag}`, "", "", own.isRepaired ? "repaired" : "not repaired", tagsOf(own, { tag }), ""]);
    return [
      head,
      ...outcomes.flatMap((own) => [...own.plan.targets.map((target) => imageRow(target, own)), ...repairs(own)]),
    ];
  }
  const held = new Set(assessments.flatMap(({ status, plan }) => status === "held" ? [plan.repository] : []));
  const idleCell = ({ repository, project }: Plan): Cell =>
    held.has(repository) ? { text: "held", tone: "warn" } : project.variants.length > 0 ? "current" : "has no image";
  const busy = new Set(outcomes.map(({ path }) => path));
  return [
    ["Project", "Why it was built", "Result"],
    ...members.filter(({ path }) => !busy.has(path)).map(({ name, plan }) => [name, "", idleCell(plan)]),
    ...outcomes.map((outcome) => [outcome.title, reasonCell(outcome.reasons), resultCell(outcome)]),
    ...broken.map((
      { name, error },
    ): Cell[] => [name, "", { text: `unreadable: ${shortened(error, LONGEST_CELL)}`, tone: "fail" }]),
  ];
}

/** Ends a run with its table, in the log and on the CI system's summary page. */
export function showSummary(outcome: RunOutcome): void {
  const table = summaryTable(outcome);
  if (table.length === 1) return;
  if (verbosity() !== "quiet") log.relay("");
  logBlocks([{ table }]);
  summarise("Summary", table);
}
