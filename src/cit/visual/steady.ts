// Finds what a page shows at every start, from two starts of it.
import { Failure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import type { PageFacts, PagePart, PageRecord } from "../../project/schema/page_record.ts";
import { pixelsIn, type Rectangle } from "./grey.ts";
import { decodePicture, type Picture } from "./png.ts";

const TILE = 16;
/** Beyond this share of the page, a baseline would prove little. */
const MOST_VARYING = 0.25;

/** The page of one start. */
export interface Recording {
  readonly png: Uint8Array;
  readonly facts: PageFacts;
}

function tileDiffers([first, second]: readonly [Picture, Picture], { x, y, width, height }: Rectangle): boolean {
  for (let row = y; row < y + height; row++) {
    for (let column = x; column < x + width; column++) {
      if (first.colourAt(column, row) !== second.colourAt(column, row)) return true;
    }
  }
  return false;
}

/** The runs of tiles in which two pictures differ. */
function differingAreas(pictures: readonly [Picture, Picture]): Rectangle[] {
  const { width, height } = pictures[0].grey;
  const areas: Rectangle[] = [];
  for (let y = 0; y < height; y += TILE) {
    for (let x = 0; x < width; x += TILE) {
      const tile = { x, y, width: Math.min(TILE, width - x), height: Math.min(TILE, height - y) };
      if (!tileDiffers(pictures, tile)) continue;
      const last = areas.at(-1);
      if (last?.y === y && last.x + last.width === x) {
        areas[areas.length - 1] = { ...last, width: last.width + tile.width };
      } else areas.push(tile);
    }
  }
  return areas;
}

/** The record of what two starts have in common. Whatever went wrong in either is usual for the page. */
export function steadyRecord(first: Recording, second: Recording): PageRecord {
  const shared = (kind: "controls" | "headings"): PagePart[] =>
    first.facts[kind].filter(({ role, name }) =>
      second.facts[kind].some((other) => other.role === role && other.name === name)
    );
  const either = (kind: "failed_requests" | "errors"): string[] =>
    unique([...first.facts[kind], ...second.facts[kind]]).sort();
  const pictures = [decodePicture(first.png), decodePicture(second.png)] as const;
  const varying = differingAreas(pictures);
  const share = pixelsIn(varying) / pictures[0].grey.data.length;
  if (share > MOST_VARYING) {
    const advice = "cover what varies with cit.mask, or give it time with cit.screenshot_wait";
    throw new Failure(`${Math.round(share * 100)}% of the page differs between two starts; ${advice}`);
  }
  return {
    controls: shared("controls"),
    headings: shared("headings"),
    failed_requests: either("failed_requests"),
    errors: either("errors"),
    ...varying.length > 0 && { varying },
  };
}
