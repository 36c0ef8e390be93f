// From observations to findings, and from findings to a verdict. Nothing here starts or prints anything.

import { maskSecrets } from "../core/secrets.ts";
import { type Ignore, inForce } from "../project/schema/ignore.ts";
import type { ImageFacts, Observations } from "./observe/observation.ts";
import type { GateResult } from "./result.ts";
import { RULES } from "./rules/list.ts";
import { wrongPage } from "./rules/pages.ts";
import type { Found, Rule } from "./rules/rule.ts";

const SHOWN_FINDINGS = 10;
const OLD_NOTE = "; the published image has this too";

/** The advice for a difference from the published image. */
export const IF_MEANT = "If this change is meant, put [skip upgrade] into the commit message.";

/** Something that a rule has found in an image. */
interface Finding {
  readonly id: string;
  readonly rule: Rule;
  readonly gate: string;
  readonly message: string;
  readonly details?: readonly string[];
  /** Set if it is a difference from the published image. */
  readonly isChange?: boolean;
}

/** A finding, and what it does to the test. */
export interface JudgedFinding extends Finding {
  readonly result: "ignored" | "warning" | "failure";
  /** Whether the published image has it too. */
  readonly isOld: boolean;
  /** Its message as the rule gave it, without the notes on how it was judged. */
  readonly ownMessage: string;
}

/** A published image to compare the new one with. */
export interface Comparison {
  /** As in `the published 1.2`. */
  readonly name: string;
  readonly facts: ImageFacts;
  /** Its own round, and the new image with its upgrade from that. Unset unless both have passed. */
  readonly rounds?: { readonly image: Observations; readonly published: Observations };
}

function findingOf(rule: Rule, { key, gate = rule.gate, ...found }: Found): Finding {
  return { ...found, id: key === undefined ? rule.name : `${rule.name}:${key}`, rule, gate };
}

function isFailingChange({ rule, isChange }: Finding): boolean {
  return rule.severity === "change" && !!isChange;
}

function changesOf(rule: Rule, image: Observations, { name, facts, rounds }: Comparison): Finding[] {
  const changes = rule.compareImages?.(image, facts) ?? (rounds && rule.compare?.(rounds.image, rounds.published));
  return (changes ?? []).map((found) => ({
    ...findingOf(rule, { ...found, message: `compared with ${name}, ${found.message}` }),
    isChange: true,
  }));
}

/** What the rules find in an image, each thing once. */
export function findingsOf(image: Observations, comparisons: readonly Comparison[] = []): Finding[] {
  const all = Object.values(RULES).flat().flatMap((rule) => [
    ...rule.find?.(image).map((found) => findingOf(rule, found)) ?? [],
    ...comparisons.flatMap((comparison) => changesOf(rule, image, comparison)),
  ]);
  return [...Map.groupBy(all, ({ id }) => id).values()].map((same) => same.find(isFailingChange) ?? same[0]!);
}

/** The one place that decides what a finding does. `old` are the findings of the published image. */
export function judgeFindings(
  findings: readonly Finding[],
  { old, ignore, failOnWarning }: { old: readonly Finding[]; ignore?: readonly Ignore[]; failOnWarning?: boolean },
): JudgedFinding[] {
  const ignored = new Set(inForce(ignore).map(({ id }) => id));
  const known = new Set(old.map(({ id }) => id));
  return findings.map((finding) => {
    const { id, rule: { name, severity } } = finding;
    // Only the key may come from the app. Users paste the id as it is shown, so `ignore` takes that form too.
    const shown = name + maskSecrets(id.slice(name.length));
    const isOld = known.has(id);
    const fails = severity === "always" || ((severity === "fail" || isFailingChange(finding)) && !isOld);
    const isFailure = fails || failOnWarning;
    const message = finding.message + (isOld ? OLD_NOTE : "") + (isFailure && !fails ? " (--fail-on-warning)" : "");
    const result = isFailure ? "failure" : "warning";
    const isIgnored = ignored.has(id) || ignored.has(shown);
    return {
      ...finding,
      id: shown,
      message,
      ownMessage: finding.message,
      isOld,
      result: isIgnored ? "ignored" : result,
    };
  });
}

/** What the published image has shown in its brief round, with the log and the later rounds of its whole test. */
function withLaterRounds(brief: Observations, whole?: Observations): Observations {
  if (!whole || whole.image?.id !== brief.image?.id) return brief;
  const first = {
    ...brief.first,
    activity: whole.first.activity ?? brief.first.activity,
    log: [...brief.first.log ?? [], ...whole.first.log ?? []],
  };
  return { ...brief, first, settled: whole.first, restart: whole.restart, secondOwner: whole.secondOwner };
}

/** Judges all that a test has seen. `retaken` is what the published image has shown in the same test, if it took that. */
export function judgeImage(
  image: Observations,
  comparisons: readonly Comparison[],
  { retaken, failOnWarning }: { retaken?: Observations; failOnWarning?: boolean },
): JudgedFinding[] {
  const fuller = comparisons.map(({ rounds, ...comparison }) => ({
    ...comparison,
    rounds: rounds && { ...rounds, published: withLaterRounds(rounds.published, retaken) },
  }));
  const old = [...comparisons.map(({ rounds }) => rounds?.published), retaken]
    .flatMap((published) => published ? findingsOf(published) : []);
  return judgeFindings(findingsOf(image, fuller), { old, ignore: image.spec.ignore, failOnWarning });
}

/** Whether a finding could turn out to be old, or no change, if the published image took the same test. */
export function isInDoubt({ rule, result, isOld, isChange }: JudgedFinding): boolean {
  return result !== "ignored" && !isOld && (isChange ? !!rule.needsEqualRun : rule.severity === "fail");
}

function remediesOf(all: readonly JudgedFinding[]): Pick<GateResult, "details" | "toIgnore"> {
  // Its own details say how to accept the new page. Ignoring it would switch the comparison off.
  const failures = all.filter(({ rule }) => rule !== wrongPage);
  if (failures.length === 0) return {};
  const remedies = new Set(failures.map(({ rule }) => rule.remedy));
  const ids = failures.map(({ id }) => JSON.stringify(id));
  const entries = ids.flatMap((id) => [`    - id: ${id}`, "      reason: why it does not matter"]);
  return {
    details: [...remedies, ...failures.every(({ isChange }) => isChange) ? [IF_MEANT] : []],
    toIgnore: ["cit:", "  ignore:", ...entries],
  };
}

/** Gates with their findings: each failure fails its gate, and each warning goes with it. */
export function withFindings(gates: readonly GateResult[], findings: readonly JudgedFinding[]): GateResult[] {
  const byGate = Map.groupBy(findings.filter(({ result }) => result !== "ignored"), ({ gate }) => gate);
  const added = [...byGate.keys()].filter((name) => !gates.some((gate) => gate.name === name));
  return [...gates, ...added.map((name): GateResult => ({ name, verdict: "pass", ms: 0 }))].map((gate) => {
    const { failure = [], warning = [] } = Object.groupBy(byGate.get(gate.name) ?? [], ({ result }) => result);
    const warned = warning.length > 0 ? { ...gate, warnings: warning.map(({ message }) => message) } : gate;
    const [first, ...others] = failure.slice(0, SHOWN_FINDINGS);
    if (!first || gate.verdict === "fail") return warned;
    const more = failure.length - SHOWN_FINDINGS;
    const advice = remediesOf([first, ...others]);
    const details = [
      ...first.details ?? [],
      ...others.map(({ message }) => `Also: ${message}`),
      ...more > 0 ? [`And ${more} more.`] : [],
      ...advice.details ?? [],
    ];
    return { ...warned, verdict: "fail", message: first.message, details, toIgnore: advice.toIgnore };
  });
}
