// Turns a test's rounds into the one list of gates that every report shows.

import { sumOf, unique } from "../core/text.ts";
import { IF_MEANT, isInDoubt, withFindings } from "./findings.ts";
import { isLeftToRules, type RoundResult } from "./lane.ts";
import { rerunLine, restartLine, retestLine, upgradeLine } from "./rerun.ts";
import { firstFailure, type GateResult, theGate } from "./result.ts";
import type { Taken, UpgradeRounds } from "./run_rounds.ts";

/** What a test was asked to do about the upgrade. */
export interface UpgradeRequest {
  /** The reason to leave it out. */
  readonly skipUpgrade?: string;
  /** Set before a push. A registry that cannot be read then fails the upgrade gate. */
  readonly mustBeWhole?: boolean;
  /** Test the upgrade whatever the config says, and fail in the same way. */
  readonly upgrade?: boolean;
}

/** The round in which a test has failed, with the command that repeats it. */
export type FailedRound = RoundResult & { readonly rerun: string };

/** A test's gates, and the round to look at. */
interface Summary {
  readonly gates: readonly GateResult[];
  readonly failed?: FailedRound;
  readonly leftOut?: string;
  /** Set if it has failed only for want of the published image. */
  readonly isInconclusive: boolean;
}

/** A later round as one gate. `when` says how it differs from the first. */
function asGate(result: RoundResult, { name, when }: { name: string; when: string }): GateResult {
  const { seen: { failure }, ms } = result;
  if (!failure || isLeftToRules(result)) return { name, ms, verdict: "pass" };
  const message = `${when}, ${theGate(failure)} failed: ${failure.message}`;
  return { name, ms, verdict: "fail", message, details: failure.details };
}

function upgradeFrom({ from, published, upgrade }: UpgradeRounds): GateResult {
  const skip = (message: string): GateResult => ({ name: "upgrade", ms: published.ms, verdict: "skip", message });
  if (!upgrade) {
    return skip(`${from.name} does not start, so there is no data to upgrade: ${published.seen.failure?.message}`);
  }
  const ms = published.ms + upgrade.ms;
  const gate = asGate({ ...upgrade, ms }, { name: "upgrade", when: `on the data of ${from.name}` });
  if (gate.verdict === "fail") return { ...gate, details: [...gate.details ?? [], IF_MEANT] };
  return upgrade.lane.backend.volumes.length > 0 || upgrade.plan.spec.compose
    ? { ...gate, message: `from ${from.name}` }
    : skip("neither the image nor compose.yaml has a volume, so no data is carried over");
}

function upgradeGate({ upgrades, published }: Taken, { mustBeWhole, upgrade }: UpgradeRequest): GateResult {
  const gate = { name: "upgrade", ms: 0 };
  if (published?.failure && (mustBeWhole || upgrade)) {
    return { ...gate, verdict: "fail", message: published.failure.message, details: published.failure.details };
  }
  if (published?.failure) return { ...gate, verdict: "skip", message: published.reason };
  const each = upgrades.map(upgradeFrom);
  return firstFailure(each) ?? {
    ...gate,
    ms: sumOf(each.map(({ ms }) => ms)),
    verdict: each.some(({ verdict }) => verdict === "pass") ? "pass" : "skip",
    message: unique(each.map(({ message }) => message)).join("; ") || published?.reason,
  };
}

/** A test without an upgrade says so only where it could not compare the images either. */
function leftOutUpgrade({ published }: Taken, { skipUpgrade }: UpgradeRequest): GateResult | undefined {
  const message = skipUpgrade ?? (published?.failure && published.reason);
  return message ? { name: "upgrade", ms: 0, verdict: "skip", message } : undefined;
}

function laterGates(taken: Taken, request: UpgradeRequest): GateResult[] {
  const { first, restart, secondOwner, limits } = taken;
  if (first.seen.failure) return [];
  return [
    secondOwner && asGate(secondOwner, { name: "re-chown", when: "with another PUID" }),
    restart && asGate(restart, { name: "restart", when: "after a restart" }),
    first.plan.spec.upgrade ? !restart?.seen.failure && upgradeGate(taken, request) : leftOutUpgrade(taken, request),
    limits && asGate(limits, { name: "documented", when: "with the limits of compose.yaml" }),
  ].filter((gate) => typeof gate === "object");
}

function failedRound({ first, restart, secondOwner, upgrades }: Taken, { name }: GateResult): FailedRound | undefined {
  const seconds = ({ ms }: RoundResult): number => Math.ceil(ms / 1000);
  const { published, upgrade } = upgrades.at(-1) ?? {};
  if (name === "restart" && restart) return { ...restart, rerun: restartLine(first.plan, seconds(first)) };
  if (name === "upgrade") {
    return published && upgrade &&
      { ...upgrade, rerun: upgradeLine({ before: published.plan, after: upgrade.plan, seconds: seconds(published) }) };
  }
  const result = name === "re-chown" ? secondOwner ?? first : first;
  return { ...result, rerun: (result !== first && result.plan.spec.compose ? retestLine : rerunLine)(result.plan) };
}

/** The gates of the first round, and one for each later round, with the findings. */
export function summarise(taken: Taken, request: UpgradeRequest): Summary {
  const { first, published, findings } = taken;
  const firstGates = isLeftToRules(first)
    ? first.gates.map((gate): GateResult =>
      gate.verdict === "fail" ? { ...gate, verdict: "skip", details: undefined } : gate
    )
    : first.gates;
  const plain = [...firstGates, ...laterGates(taken, request)];
  // A registry that refuses a stranger refuses the push too.
  const isUnknown = !!published?.failure || (!!published?.isUnknown && !request.mustBeWhole);
  const why = published?.reason;
  const doubts = isUnknown && first.plan.subject.registry.known ? findings.filter(isInDoubt) : [];
  const noted = findings.map((finding) =>
    doubts.includes(finding)
      ? { ...finding, details: [...finding.details ?? [], `The published image may have this too, but: ${why}`] }
      : finding
  );
  const gates = withFindings(plain, noted);
  const failure = firstFailure(gates);
  const isCertain = findings.some((finding) => finding.result === "failure" && !doubts.includes(finding)) ||
    plain.some(({ name, verdict }) => verdict === "fail" && !(name === "upgrade" && isUnknown));
  const leftOut = `the upgrade was left out, so this is no whole pass: ${why}`;
  return {
    gates,
    failed: failure && failedRound(taken, failure),
    leftOut: isUnknown && first.plan.spec.upgrade ? leftOut : undefined,
    isInconclusive: !!failure && !isCertain,
  };
}
