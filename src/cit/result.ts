import { stripVTControlCharacters } from "node:util";
import { maskSecrets } from "../core/secrets.ts";
import type { JudgedFinding } from "./findings.ts";
import type { Mode } from "../project/schema/cit.ts";
import type { PageFacts, PagePart } from "../project/schema/page_record.ts";
import type { BackendName } from "../runtime/backend.ts";
import type { Rectangle, Size } from "./visual/grey.ts";

/** How a gate ended. `timeout` and `port` belong to the ready gate, and neither is a failure. */
export type Verdict = "pass" | "fail" | "skip" | "timeout" | "port";

/** The outcome of one gate. */
export interface GateResult {
  readonly name: string;
  /** What it checks, if the project declared it. */
  readonly what?: string;
  readonly verdict: Verdict;
  readonly ms: number;
  /** What it saw, or why it failed. */
  readonly message?: string;
  readonly details?: readonly string[];
  readonly warnings?: readonly string[];
  /** The lines of config that would ignore its findings. Their ids were masked when they were judged. */
  readonly toIgnore?: readonly string[];
}

/** What the screenshot gate measured. */
export interface Scores {
  readonly blank_std?: number;
  readonly edge_ratio?: number;
  readonly ssim?: number;
  readonly content_score?: number;
}

/** What the screenshot gate saw, as PNG files. */
export interface Pictures {
  readonly actual: Uint8Array;
  readonly baseline?: Uint8Array;
  readonly difference?: Uint8Array;
  /** The size of `actual`, and the places of it at which a solid area has changed or a control is missing. */
  readonly size: Size;
  readonly areas: readonly Rectangle[];
}

/** What the gates gather besides their verdicts. */
export interface Evidence {
  scores?: Scores;
  pictures?: Pictures;
  /** What the page is made of, and what went wrong in the browser. */
  page?: PageFacts;
  /** What is wrong with the page, one by one. */
  pageProblems?: readonly string[];
  /** Where the browser ended, if not at the page that it was sent to. */
  redirectedTo?: string;
  state?: string;
  processes?: readonly string[];
  log?: readonly string[];
  /** The command that starts the container as the test did. */
  rerun?: string;
  /** The commands that enter the containers which were kept. */
  kept?: readonly string[];
}

/** The outcome of testing one subject on one backend. */
export interface TestResult extends Readonly<Evidence> {
  readonly label: string;
  /** A name for its files: the tag, architecture and backend. */
  readonly slug: string;
  readonly variant?: string;
  readonly backend: BackendName;
  readonly image: string;
  readonly imageId?: string;
  readonly mode: Mode;
  /** Why the mode is lower than the one asked for. */
  readonly lowered?: string;
  /** Whether the slow tests were left out. */
  readonly quick?: boolean;
  /** What it has left out that the config does not switch off. A pass without this is a whole one. */
  readonly leftOut?: string;
  /** The IDs of the published images that it was compared with. */
  readonly comparedWith?: readonly string[];
  /** Set if it has failed only for want of the published image, which says nothing of this one. */
  readonly isInconclusive?: boolean;
  readonly timestamp: string;
  readonly ms: number;
  readonly gates: readonly GateResult[];
  readonly findings: readonly JudgedFinding[];
  readonly passed: boolean;
}

/** A result with the secrets masked in all text that may have come from the app or a step. */
export function masked(result: TestResult): TestResult {
  const mask = (text: string): string => maskSecrets(stripVTControlCharacters(text));
  const maskPart = (part: PagePart): PagePart => ({ ...part, name: mask(part.name) });
  const { gates, findings, page, pageProblems, redirectedTo, processes, log } = result;
  return {
    ...result,
    gates: gates.map(({ what, message, details, warnings, ...gate }) => ({
      ...gate,
      what: what && mask(what),
      message: message && mask(message),
      details: details?.map(mask),
      warnings: warnings?.map(mask),
    })),
    findings: findings.map(({ message, ownMessage, details, ...finding }) => ({
      ...finding,
      message: mask(message),
      ownMessage: mask(ownMessage),
      details: details?.map(mask),
    })),
    page: page && {
      controls: page.controls.map(maskPart),
      headings: page.headings.map(maskPart),
      failed_requests: page.failed_requests.map(mask),
      errors: page.errors.map(mask),
    },
    pageProblems: pageProblems?.map(mask),
    redirectedTo: redirectedTo && mask(redirectedTo),
    processes: processes?.map(mask),
    log: log?.map(mask),
  };
}

/** Whether a test failed at its screenshot gate. */
export function pageFailed({ gates }: TestResult): boolean {
  return gates.some(({ name, verdict }) => name === "screenshot" && verdict === "fail");
}

/** A gate's name for people, which every output uses: `port`, or `check "GET / contains Welcome"`. */
export function titleOf({ name, what }: Pick<GateResult, "name" | "what">): string {
  return what === undefined ? name : `${name.split(" ")[0]} "${what}"`;
}

/** The same in a sentence: `the port gate`, or `the check "GET / contains Welcome"`. */
export function theGate(gate: Pick<GateResult, "name" | "what">): string {
  return `the ${titleOf(gate)}${gate.what === undefined ? " gate" : ""}`;
}

/** The first gate that has failed. */
export function firstFailure(gates: readonly GateResult[]): GateResult | undefined {
  return gates.find(({ verdict }) => verdict === "fail");
}
