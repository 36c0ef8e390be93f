import { bezkrovnySsim } from "ssim.js/dist/bezkrovnySsim.js";
import { defaults } from "ssim.js/dist/defaults.js";
import type { Grey } from "./grey.ts";

const WINDOW = 7;
const SCALE = 8;
const OFFSETS = [0, 4, -4, 8, -8, 12, -12, 16, -16, 20, -20, 24, -24];
const C1 = (0.01 * 255) ** 2;
const C2 = (0.03 * 255) ** 2;
// The variance, at the small scale, above which a window holds more than a background.
const DETAIL = 5 ** 2;

/** Whole-picture SSIM, within 0.01 of scikit-image's. The pictures are of one size. */
export function ssim(a: Grey, b: Grey): number {
  const matrix = (picture: Grey): Parameters<typeof bezkrovnySsim>[0] => ({
    ...picture,
    data: picture.data as unknown as number[],
  });
  const { data } = bezkrovnySsim(matrix(a), matrix(b), { ...defaults, windowSize: WINDOW });
  return data.reduce((sum, value) => sum + value, 0) / data.length;
}

/** Averages blocks of `SCALE`² pixels, from row `top` for `rows` rows. */
function shrink(picture: Grey, { top, rows }: { top: number; rows: number }): Grey {
  const [width, height] = [Math.floor(picture.width / SCALE), Math.floor(rows / SCALE)];
  const data = new Float32Array(width * height);
  for (let y = 0; y < height * SCALE; y++) {
    const [from, to] = [(top + y) * picture.width, Math.floor(y / SCALE) * width];
    for (let x = 0; x < width * SCALE; x++) data[to + Math.floor(x / SCALE)]! += picture.data[from + x]! / SCALE ** 2;
  }
  return { width, height, data };
}

function ssimWhereDetailed(a: Grey, b: Grey): number {
  const count = WINDOW ** 2;
  let total = 0;
  let windows = 0;
  for (let y = 0; y + WINDOW <= a.height; y++) {
    for (let x = 0; x + WINDOW <= a.width; x++) {
      let sumA = 0, sumB = 0, squaresA = 0, squaresB = 0, products = 0;
      for (let row = y; row < y + WINDOW; row++) {
        for (let at = row * a.width + x, end = at + WINDOW; at < end; at++) {
          const p = a.data[at]!, q = b.data[at]!;
          sumA += p, sumB += q, squaresA += p * p, squaresB += q * q, products += p * q;
        }
      }
      const meanA = sumA / count, meanB = sumB / count;
      const varianceA = squaresA / count - meanA ** 2, varianceB = squaresB / count - meanB ** 2;
      if (Math.max(varianceA, varianceB) <= DETAIL) continue;
      const covariance = products / count - meanA * meanB;
      total += (2 * meanA * meanB + C1) * (2 * covariance + C2) /
        ((meanA ** 2 + meanB ** 2 + C1) * (varianceA + varianceB + C2));
      windows++;
    }
  }
  return windows === 0 ? 1 : total / windows;
}

/**
 * SSIM over only those places where either picture has detail, so that a shared empty background earns nothing.
 * It works at a small scale and takes the best vertical offset, so that a shifted line of text costs little.
 */
export function contentScore(a: Grey, b: Grey): number {
  let best = -1;
  for (const offset of OFFSETS) {
    const rows = a.height - Math.abs(offset);
    if (offset !== 0 && rows < SCALE * WINDOW) continue;
    const score = ssimWhereDetailed(
      shrink(a, { top: Math.max(offset, 0), rows }),
      shrink(b, { top: Math.max(-offset, 0), rows }),
    );
    best = Math.max(best, score);
    if (best > 0.995) break;
  }
  return best;
}
