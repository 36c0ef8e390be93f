import { join } from "node:path";
import { isFile } from "../../core/files.ts";
import { maskSecrets } from "../../core/secrets.ts";
import { excerpt, withoutVariables } from "../../core/text.ts";
import { readUserFile } from "../../project/decode.ts";
import { type PageFacts, type PagePart, type PageRecord, pageRecordSchema } from "../../project/schema/page_record.ts";
import { validate } from "../../project/schema/validate.ts";
import { parseYaml } from "../../project/yaml.ts";
import { overlaps } from "./grey.ts";
import type { Shift } from "./shift.ts";

/** How far a part may be from where a shift puts it, in pixels. */
const SLACK = 40;

/** The record's path for a picture's. */
export function recordFile(picture: string): string {
  return picture.replace(/(\.png)?$/i, ".json");
}

/** A record as JSON with one entry a line, so that it reads well and its changes do too. */
export function formatRecord({ app_version, ...facts }: PageRecord): string {
  const lists = Object.entries(facts).map(([key, items]) => {
    const lines = items.map((item) => `    ${maskSecrets(JSON.stringify(item))}`).join(",\n");
    return `  "${key}": [${lines && `\n${lines}\n  `}]`;
  });
  const version = app_version ? `  "app_version": ${JSON.stringify(app_version)},\n` : "";
  return `{\n  "version": 1,\n${version}${lists.join(",\n")}\n}\n`;
}

/** The record beside a baseline, if there is one. */
export function readRecord(dir: string, picture: string): PageRecord | undefined {
  const file = recordFile(picture);
  const path = join(dir, file);
  return isFile(path) ? validate(pageRecordSchema, parseYaml(readUserFile(path, file), { file })) : undefined;
}

/** Icon fonts put characters of their own into names, which no other font can show. */
function withoutIcons(text: string): string {
  return text.replace(/\p{Co}/gu, "").trim();
}

function isNear(then: PagePart, { now, shifts }: { now: PagePart; shifts: readonly Shift[] }): boolean {
  const size = { width: then.width + 2 * SLACK, height: then.height + 2 * SLACK };
  return shifts.some(({ x, y }) => overlaps(now, { x: then.x + x - SLACK, y: then.y + y - SLACK, ...size }));
}

/** Says that a part is gone. */
export function describeGone(part: PagePart): string {
  return `${describePart(part)} is gone; it was at ${part.x},${part.y}`;
}

function describePart({ role, name: written }: PagePart): string {
  const name = withoutIcons(written);
  return name ? `the ${role} ${excerpt(name, 80)}` : `an unnamed ${role}`;
}

/** Each recorded part, and the one that has been found for it. */
type Pairs = ReadonlyMap<PagePart, PagePart | undefined>;

/** How the parts of a page compare with those of its record. */
interface PartsCompared {
  readonly gone: readonly PagePart[];
  readonly renamed: readonly string[];
  /** Whether every recorded part is there, under its name and at its place. */
  readonly areInPlace: boolean;
}

/** Finds each recorded part again: by role and name, and failing that by role and place. */
export function compareParts(
  recorded: readonly PagePart[],
  { seen, shifts }: { seen: readonly PagePart[]; shifts: readonly Shift[] },
): PartsCompared {
  const free = new Set(seen);
  const pair = (wanted: readonly PagePart[], fits: (then: PagePart, now: PagePart) => boolean): Pairs =>
    new Map(wanted.map((then) => {
      const found = free.values().find((now) => now.role === then.role && fits(then, now));
      if (found) free.delete(found);
      return [then, found];
    }));
  const unpaired = (pairs: Pairs): PagePart[] => [...pairs.keys()].filter((then) => !pairs.get(then));
  const hasName = (then: PagePart, now: PagePart): boolean =>
    withoutVariables(withoutIcons(then.name)) === withoutVariables(withoutIcons(now.name));
  const displaced = unpaired(pair(recorded, (then, now) => hasName(then, now) && isNear(then, { now, shifts })));
  const byPlace = pair(unpaired(pair(displaced, hasName)), (then, now) => isNear(then, { now, shifts }));
  return {
    gone: unpaired(byPlace),
    renamed: [...byPlace].flatMap(([then, now]) =>
      now ? [`${describePart(then)} is now called ${excerpt(withoutIcons(now.name), 80)}`] : []
    ),
    areInPlace: displaced.length === 0,
  };
}

/** The failed requests and uncaught errors of a page that its record does not have. */
export function newTroubles(facts: PageFacts, record: PageFacts): string[] {
  // The status stays as it is: a 401 that has become a 500 is news.
  const requestKey = (request: string): string => request.replace(/^.*(?=: )/, withoutVariables);
  const errorKey = (error: string): string => withoutVariables(error.replace(/ \(in \S+\)$/, ""));
  const unknown = (kind: "failed_requests" | "errors", key: (text: string) => string): string[] =>
    facts[kind].filter((item) => !record[kind].map(key).includes(key(item)));
  return [
    ...unknown("failed_requests", requestKey).map((request) => `a request failed: ${request}`),
    ...unknown("errors", errorKey).map((error) => `a script threw ${error}`),
  ];
}
