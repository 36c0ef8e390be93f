import { Failure } from "../../core/errors.ts";
import { env } from "../../core/system.ts";
import { unique } from "../../core/text.ts";
import type { PageFacts, PageRecord } from "../../project/schema/page_record.ts";
import type { Scores } from "../result.ts";
import type { Spec } from "../../runtime/spec.ts";
import { type ChangedArea, changedAreas } from "./areas.ts";
import { background, covered, deviation, edgeRatio, overlaps, pixelsIn, resize } from "./grey.ts";
import type { Grey, Rectangle, Size } from "./grey.ts";
import type { Frame } from "./page.ts";
import { decodePicture, type Picture } from "./png.ts";
import { compareParts, describeGone, newTroubles } from "./record.ts";
import { aligned, findShifts, type Shift } from "./shift.ts";
import { contentScore, ssim } from "./similarity.ts";

const DEFAULTS = { blank: 3, edge: 0.005, ssim: 0.95, content: 0.6 };
/** Stack traces score up to 0.21 against real baselines, and a fork's page scores 0.55 against its origin's. */
const OTHER_PAGE = 0.3;
/** A page with this SSIM has not moved. */
const UNMOVED = 0.9995;
/** Rewording changes the amount of detail by less than this factor. */
const REWORDING = 1.5;
const NO_SHIFT = [{ x: 0, y: 0 }];
const SHOWN_FINDINGS = 5;

/** What a page is held to. */
export interface Criteria {
  readonly baseline?: Picture;
  /** What the page was made of when its baseline was recorded. */
  readonly record?: PageRecord;
  /** Whether the app has another version than it had then. */
  readonly isNewVersion?: boolean;
  readonly blank: number;
  readonly edge: number;
  readonly ssim: number;
  /** Set only by the user. */
  readonly content?: number;
}

/** What one frame looks like, next to the baseline. */
export interface Measures {
  readonly scores: Scores;
  readonly size: Size;
  /** The frame and the baseline, as they were compared. */
  readonly compared?: readonly [Grey, Grey];
  readonly isStretched?: boolean;
  /** How much detail the frame has, where the baseline has 1. */
  readonly detail?: number;
  readonly shifts: readonly Shift[];
  readonly areas: readonly ChangedArea[];
}

/** What is wrong with a page. */
export interface Judgement {
  readonly problems: readonly string[];
  readonly warnings: readonly string[];
  /** The recorded controls that are missing. */
  readonly gone?: readonly Rectangle[];
  /** Whether something has happened that looking at the page for longer cannot undo. */
  readonly isFinal?: boolean;
}

function thresholdFromEnv(name: string, max: number): number | undefined {
  const text = env(name);
  if (text === undefined) return undefined;
  if (!(Number(text) >= 0 && Number(text) <= max)) {
    throw new Failure(`${name} is "${text}"; use a number from 0 to ${max}`);
  }
  return Number(text);
}

/** The thresholds: the config's, else the environment's, else the defaults. */
export function readCriteria(spec: Spec, expected: Pick<Criteria, "baseline" | "record" | "isNewVersion">): Criteria {
  return {
    ...expected,
    blank: thresholdFromEnv("VERIFY_BLANK_THRESHOLD", 255) ?? DEFAULTS.blank,
    edge: spec.edge_threshold ?? thresholdFromEnv("VERIFY_EDGE_THRESHOLD", 1) ?? DEFAULTS.edge,
    ssim: spec.ssim_threshold ?? thresholdFromEnv("VERIFY_SSIM_THRESHOLD", 1) ?? DEFAULTS.ssim,
    content: spec.content_threshold,
  };
}

function rounded(value: number, decimals: number): number {
  return Number(value.toFixed(decimals));
}

/** Why a low content score only warns: the user has already said that the page varies, or the baseline is stretched. */
function contentExcuse(criteria: Criteria, score: number, isStretched?: boolean): string | undefined {
  if (criteria.content !== undefined) return undefined;
  // Stretched, even the right page may score as low as a stack trace.
  if (isStretched) return "the baseline has another size";
  return criteria.ssim < DEFAULTS.ssim && score >= OTHER_PAGE ? "the SSIM threshold is loosened" : undefined;
}

/** Measures a frame. Against a record the baseline is first moved to where the page now is. */
export function measure({ png, masked: selected }: Frame, { baseline: expected, record }: Criteria): Measures {
  const masked = [...selected, ...record?.varying ?? []];
  const picture = decodePicture(png);
  // Covered with the background, a mask adds no detail that could make an empty page look full or two pages alike.
  const cover = masked.length > 0 && { areas: masked, value: background(picture.grey) };
  const unmasked = (grey: Grey): Grey => cover ? covered(grey, cover) : grey;
  const actual = unmasked(picture.grey);
  const edges = edgeRatio(actual);
  const scores = { blank_std: rounded(deviation(actual), 2), edge_ratio: rounded(edges, 6) };
  const size = { width: actual.width, height: actual.height };
  if (!expected) return { scores, size, shifts: NO_SHIFT, areas: [] };

  const stretched = resize(expected.grey, actual);
  const baseline = unmasked(stretched);
  const plain = ssim(actual, baseline);
  const shifts = plain < UNMOVED ? findShifts(actual, baseline) : NO_SHIFT;
  const moved = record && shifts.length > 1 ? aligned(baseline, { model: actual, shifts }) : baseline;
  const similarity = moved === baseline ? plain : Math.max(plain, ssim(actual, moved));
  const content = Math.max(...unique([baseline, moved]).map((other) => contentScore(actual, other)));
  return {
    scores: { ...scores, ssim: rounded(similarity, 4), content_score: rounded(content, 4) },
    size,
    compared: [actual, baseline],
    isStretched: stretched !== expected.grey,
    detail: record && content < DEFAULTS.content ? edges / edgeRatio(baseline) : undefined,
    shifts,
    areas: changedAreas({ actual: picture, baseline: expected }, { shifts, masked }),
  };
}

function judgePicture({ scores, isStretched }: Measures, criteria: Criteria, isReworded = false): Judgement {
  const { blank_std: spread = 0, edge_ratio: edges = 0, ssim = 1, content_score: content = 1 } = scores;
  const [problems, warnings]: [string[], string[]] = [[], []];
  if (spread < criteria.blank) problems.push(`the page is blank (deviation ${spread}, below ${criteria.blank})`);
  else if (edges <= criteria.edge) {
    problems.push(`the page is nearly empty (edge ratio ${edges}, not above ${criteria.edge})`);
  }
  if (ssim < criteria.ssim) problems.push(`the page differs from its baseline (SSIM ${ssim}, below ${criteria.ssim})`);
  const least = criteria.content ?? DEFAULTS.content;
  if (content < least && !(isReworded && criteria.content === undefined)) {
    const finding = `the page's content is not the baseline's (content score ${content}, below ${least})`;
    const excuse = contentExcuse(criteria, content, isStretched);
    if (excuse) warnings.push(`${finding}; this only warns because ${excuse}`);
    else problems.push(finding);
  }
  return { problems, warnings };
}

function few(findings: readonly string[]): string[] {
  const more = findings.length - SHOWN_FINDINGS;
  return more > 1 ? [...findings.slice(0, SHOWN_FINDINGS), `and ${more} more like that`] : [...findings];
}

function describeAreas(areas: readonly ChangedArea[]): string[] {
  const describe = ({ x, y, width, height, from, to }: ChangedArea): string =>
    `an area of ${width}×${height} at ${x},${y} has changed from ${from} to ${to}`;
  return few(areas.map(describe));
}

/** Whether some controls filled most of an area, so that their going explains its change. */
function wereAt(parts: readonly Rectangle[], area: Rectangle): boolean {
  return pixelsIn(parts.filter((part) => overlaps(part, area))) >= pixelsIn([area]) / 2;
}

/** Judges a page. Without a record, a changed area only warns, and its errors are left to the rules. */
export function judge(measures: Measures, { facts, criteria }: { facts: PageFacts; criteria: Criteria }): Judgement {
  const { record } = criteria;
  const { shifts, detail = 1 } = measures;
  if (!record) {
    const { problems, warnings } = judgePicture(measures, criteria);
    return { problems, warnings: [...warnings, ...describeAreas(measures.areas)] };
  }

  const controls = compareParts(record.controls, { seen: facts.controls, shifts });
  const headings = compareParts(record.headings, { seen: facts.headings, shifts });
  // On a sparse page one sentence is most of the content, so the parts around it say whether it is the same page.
  const isReworded = record.controls.length + record.headings.length > 0 && controls.areInPlace &&
    headings.areInPlace && detail > 1 / REWORDING && detail < REWORDING;
  const { problems, warnings } = judgePicture(measures, criteria, isReworded);
  const troubles = few(newTroubles(facts, record));
  // A release may drop a few controls on purpose.
  const isRedesign = criteria.isNewVersion && problems.length + troubles.length === 0 &&
    controls.gone.length < record.controls.length / 2;
  const isExcused = (area: Rectangle): boolean =>
    !!measures.isStretched || (!!isRedesign && wereAt(controls.gone, area));
  const gone = few(controls.gone.map(describeGone));
  const excused = describeAreas(measures.areas.filter(isExcused));
  const changed = describeAreas(measures.areas.filter((area) => !isExcused(area)));
  return {
    problems: [...troubles, ...isRedesign ? [] : gone, ...changed, ...problems],
    warnings: [...warnings, ...isRedesign ? gone : [], ...few(controls.renamed), ...excused],
    gone: controls.gone,
    isFinal: newTroubles({ ...facts, failed_requests: [] }, record).length > 0,
  };
}
