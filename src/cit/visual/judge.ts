import { Failure } from "../../core/errors.ts";
import { env } from "../../core/system.ts";
import type { Scores } from "../result.ts";
import type { Spec } from "../spec.ts";
import { background, covered, deviation, edgeRatio, type Grey, resize } from "./grey.ts";
import type { Frame } from "./page.ts";
import { decodeGrey } from "./png.ts";
import { contentScore, ssim } from "./similarity.ts";

const DEFAULTS = { blank: 3, edge: 0.005, ssim: 0.95, content: 0.6 };

/** What a page is held to. */
export interface Criteria {
  readonly baseline?: Grey;
  readonly blank: number;
  readonly edge: number;
  readonly ssim: number;
  /** Set only by the user. */
  readonly content?: number;
}

/** What was found in one frame. */
export interface Judgement {
  readonly scores: Scores;
  readonly problems: readonly string[];
  readonly warnings: readonly string[];
  /** The frame and the baseline, as they were compared. */
  readonly compared?: readonly [Grey, Grey];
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
export function readCriteria(spec: Spec, baseline?: Grey): Criteria {
  return {
    baseline,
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
function contentExcuse(criteria: Criteria, stretched: boolean): string | undefined {
  if (criteria.content !== undefined) return undefined;
  if (stretched) return "the baseline has another size";
  return criteria.ssim < DEFAULTS.ssim ? "the SSIM threshold is loosened" : undefined;
}

/** Measures a frame against the criteria. */
export function judge({ png, masked }: Pick<Frame, "png" | "masked">, criteria: Criteria): Judgement {
  const whole = decodeGrey(png);
  // Covered with the background, a mask adds no detail that could make an empty page look full or two pages alike.
  const cover = masked.length > 0 && { areas: masked, value: background(whole) };
  const unmasked = (picture: Grey): Grey => cover ? covered(picture, cover) : picture;
  const actual = unmasked(whole);
  const [spread, edges] = [deviation(actual), edgeRatio(actual)];
  const scores = { blank_std: rounded(spread, 2), edge_ratio: rounded(edges, 6) };
  const problems: string[] = [];
  if (spread < criteria.blank) {
    problems.push(`the page is blank (deviation ${scores.blank_std}, below ${criteria.blank})`);
  } else if (edges <= criteria.edge) {
    problems.push(`the page is nearly empty (edge ratio ${scores.edge_ratio}, not above ${criteria.edge})`);
  }
  if (!criteria.baseline) return { scores, problems, warnings: [] };

  const stretched = resize(criteria.baseline, actual);
  const baseline = unmasked(stretched);
  const [similarity, content] = [rounded(ssim(actual, baseline), 4), rounded(contentScore(actual, baseline), 4)];
  if (similarity < criteria.ssim) {
    problems.push(`the page differs from its baseline (SSIM ${similarity}, below ${criteria.ssim})`);
  }
  const warnings: string[] = [];
  const least = criteria.content ?? DEFAULTS.content;
  if (content < least) {
    const finding = `the page's content is not the baseline's (content score ${content}, below ${least})`;
    const excuse = contentExcuse(criteria, stretched !== criteria.baseline);
    if (excuse) warnings.push(`${finding}; this only warns because ${excuse}`);
    else problems.push(finding);
  }
  return {
    scores: { ...scores, ssim: similarity, content_score: content },
    problems,
    warnings,
    compared: [actual, baseline],
  };
}
