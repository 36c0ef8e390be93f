import { decode, type DecodedPng, encode } from "fast-png";
import { readBaselinePng, unusableBaseline } from "../../project/baseline_png.ts";
import type { Grey } from "./grey.ts";

/** BT.709 weights, as in scikit-image, on which users' thresholds rest. Transparency shows a white page. */
function luminance(red: number, green: number, blue: number, opacity: number): number {
  return (0.2125 * red + 0.7154 * green + 0.0721 * blue) * opacity + 255 * (1 - opacity);
}

function packed(red: number, green: number, blue: number, opacity: number): number {
  const white = 255 * (1 - opacity);
  return (red * opacity + white) << 16 | (green * opacity + white) << 8 | (blue * opacity + white);
}

/** One value for each sample, also where several share a byte. */
function unpack({ data, depth, width, height }: DecodedPng): ArrayLike<number> {
  if (depth >= 8) return data;
  const stride = Math.ceil(width * depth / 8);
  return Uint8Array.from({ length: width * height }, (_, at) => {
    const bit = at % width * depth;
    return data[Math.floor(at / width) * stride + (bit >> 3)]! >> (8 - depth - bit % 8) & (1 << depth) - 1;
  });
}

/** A decoded picture. */
export interface Picture {
  readonly grey: Grey;
  /** The colour of a pixel as 0xRRGGBB, over a white page. */
  colourAt(x: number, y: number): number;
}

/** Decodes a PNG of any colour type and depth. */
export function decodePicture(bytes: Uint8Array): Picture {
  const png = decode(bytes);
  const { width, height, channels, palette } = png;
  const samples = unpack(png);
  const top = 2 ** png.depth - 1;
  const scale = 255 / top;
  const step = channels < 3 ? 0 : 1;
  const read = (pixel: number, combine: typeof luminance): number => {
    const at = pixel * channels;
    if (channels === 1 && palette) {
      const [red = 0, green = 0, blue = 0, alpha = 255] = palette[samples[at]!] ?? [];
      return combine(red, green, blue, alpha / 255);
    }
    const opacity = channels % 2 === 0 ? samples[at + channels - 1]! / top : 1;
    return combine(samples[at]! * scale, samples[at + step]! * scale, samples[at + 2 * step]! * scale, opacity);
  };
  const data = new Float32Array(width * height);
  for (let pixel = 0; pixel < data.length; pixel++) data[pixel] = read(pixel, luminance);
  return { grey: { width, height, data }, colourAt: (x, y) => read(y * width + x, packed) };
}

/** Reads a baseline, refusing one that is too large before it is decoded. `file` is its name in messages. */
export function readBaseline(path: string, file: string): { png: Uint8Array; picture: Picture } {
  const png = readBaselinePng(path, file);
  try {
    return { png, picture: decodePicture(png) };
  } catch (error) {
    throw unusableBaseline(file, error);
  }
}

/** A faded copy of `actual` with what differs from `baseline` in red. */
export function differencePng(actual: Grey, baseline: Grey): Uint8Array {
  const RED = 255;
  const palette = Array.from({ length: 256 }, (_, index) => index === RED ? [220, 30, 60] : [index, index, index]);
  const data = new Uint8Array(actual.data.length);
  for (let at = 0; at < data.length; at++) {
    data[at] = Math.abs(actual.data[at]! - baseline.data[at]!) > 16 ? RED : 190 + actual.data[at]! / 4;
  }
  const { width, height } = actual;
  return encode({ width, height, data, depth: 8, channels: 1, palette }, { zlib: { level: 1 } });
}
