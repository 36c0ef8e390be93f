import { clamp, type Grey } from "./grey.ts";

const MOST_VERTICAL_SHIFTS = 3;
const BAND_ROWS = 16;

/** How far some of a page's content has moved since its baseline, in pixels. */
export interface Shift {
  readonly x: number;
  readonly y: number;
}

/** How much detail each row and each column holds. */
function profiles({ data, width, height }: Grey): { rows: Float32Array; columns: Float32Array } {
  const [rows, columns] = [new Float32Array(height), new Float32Array(width)];
  for (let y = 1; y < height; y++) {
    for (let x = 1, at = y * width + 1; x < width; x++, at++) {
      rows[y]! += Math.abs(data[at]! - data[at - width]!);
      columns[x]! += Math.abs(data[at]! - data[at - 1]!);
    }
  }
  return { rows, columns };
}

/** The offsets, up to a quarter of the page, at which two profiles overlap best. */
function bestOffsets(actual: Float32Array, baseline: Float32Array): number[] {
  const reach = actual.length >> 2;
  const overlaps = Array.from({ length: 2 * reach + 1 }, (_, index) => {
    let sum = 0;
    for (let at = 0; at < actual.length; at++) sum += Math.min(actual[at]!, baseline[at - index + reach] ?? 0);
    return sum;
  });
  const peaks = [...overlaps.keys()].filter((at) =>
    overlaps[at]! > (overlaps[at - 1] ?? 0) && overlaps[at]! >= (overlaps[at + 1] ?? 0)
  );
  return peaks.sort((a, b) => overlaps[b]! - overlaps[a]!).map((index) => index - reach).filter(Boolean);
}

/** The likely shifts of a page, no shift first. There are several, since a new line moves only what is below it. */
export function findShifts(actual: Grey, baseline: Grey): Shift[] {
  const [now, then] = [profiles(actual), profiles(baseline)];
  const downs = [0, ...bestOffsets(now.rows, then.rows).slice(0, MOST_VERTICAL_SHIFTS)];
  const rights = [0, ...bestOffsets(now.columns, then.columns).slice(0, 1)];
  return rights.flatMap((x) => downs.map((y) => ({ x, y })));
}

/** Moves each band of a picture by whichever of the shifts makes it most like `model`. */
export function aligned(picture: Grey, { model, shifts }: { model: Grey; shifts: readonly Shift[] }): Grey {
  const { width, height } = picture;
  const data = new Float32Array(picture.data.length);
  const shifted = (x: number, y: number, shift: Shift): number =>
    picture.data[clamp(y - shift.y, height) * width + clamp(x - shift.x, width)]!;
  for (let top = 0; top < height; top += BAND_ROWS) {
    const bottom = Math.min(top + BAND_ROWS, height);
    const errors = shifts.map((shift) => {
      let sum = 0;
      for (let y = top; y < bottom; y++) {
        for (let x = y % 2; x < width; x += 2) sum += Math.abs(shifted(x, y, shift) - model.data[y * width + x]!);
      }
      return sum;
    });
    const best = shifts[errors.indexOf(Math.min(...errors))]!;
    for (let y = top; y < bottom; y++) for (let x = 0; x < width; x++) data[y * width + x] = shifted(x, y, best);
  }
  return { width, height, data };
}
