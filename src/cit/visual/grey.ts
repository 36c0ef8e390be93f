import { sumOf } from "../../core/text.ts";

/** In pixels. */
export interface Size {
  readonly width: number;
  readonly height: number;
}

/** A grey picture, row by row, from 0 to 255. */
export interface Grey extends Size {
  readonly data: Float32Array;
}

/** A part of a page. */
export interface Rectangle extends Size {
  readonly x: number;
  readonly y: number;
}

/** The pixels that some rectangles hold between them. */
export function pixelsIn(areas: readonly Size[]): number {
  return sumOf(areas.map(({ width, height }) => width * height));
}

/** The nearest place to `index` in a row or column of some length. */
export function clamp(index: number, length: number): number {
  return Math.min(Math.max(index, 0), length - 1);
}

/** Whether two rectangles share a pixel. */
export function overlaps(a: Rectangle, b: Rectangle): boolean {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

/** The standard deviation of the grey values. An empty page has none. */
export function deviation({ data }: Grey): number {
  let sum = 0;
  let squares = 0;
  for (let at = 0; at < data.length; at++) {
    sum += data[at]!;
    squares += data[at]! ** 2;
  }
  return Math.sqrt(Math.max(0, squares / data.length - (sum / data.length) ** 2));
}

/** The share of pixels whose Sobel magnitude exceeds 0.1, scaled as in scikit-image. */
export function edgeRatio({ data, width, height }: Grey): number {
  const limit = 2 * (0.1 * 255 * 4) ** 2;
  let edges = 0;
  for (let y = 1; y < height - 1; y++) {
    for (let at = y * width + 1, end = at + width - 2; at < end; at++) {
      const falling = data[at + width + 1]! - data[at - width - 1]!;
      const rising = data[at - width + 1]! - data[at + width - 1]!;
      const across = falling + rising + 2 * (data[at + 1]! - data[at - 1]!);
      const down = falling - rising + 2 * (data[at + width]! - data[at - width]!);
      if (across * across + down * down > limit) edges++;
    }
  }
  return edges / data.length;
}

/** The most common grey value: a page's background. */
export function background({ data }: Grey): number {
  const counts = new Uint32Array(256);
  for (let at = 0; at < data.length; at++) counts[Math.round(data[at]!)]!++;
  return counts.indexOf(Math.max(...counts));
}

/** A copy with the rectangles filled with one value. */
export function covered(picture: Grey, { areas, value }: { areas: readonly Rectangle[]; value: number }): Grey {
  const data = picture.data.slice();
  for (const { x, y, width, height } of areas) {
    const [left, right] = [Math.max(x, 0), Math.min(x + width, picture.width)];
    for (let row = Math.max(y, 0); row < Math.min(y + height, picture.height) && left < right; row++) {
      data.fill(value, row * picture.width + left, row * picture.width + right);
    }
  }
  return { ...picture, data };
}

/** Stretches a picture to another size, bilinearly. */
export function resize(source: Grey, { width, height }: Size): Grey {
  if (source.width === width && source.height === height) return source;
  const position = (index: number, from: number, to: number): number => clamp((index + 0.5) * from / to - 0.5, from);
  const between = (from: number, to: number, share: number): number => from + (to - from) * share;
  const data = new Float32Array(width * height);
  for (let y = 0; y < height; y++) {
    const row = position(y, source.height, height);
    const [above, below] = [Math.floor(row) * source.width, Math.ceil(row) * source.width];
    for (let x = 0; x < width; x++) {
      const column = position(x, source.width, width);
      const left = Math.floor(column);
      const right = Math.ceil(column);
      const top = between(source.data[above + left]!, source.data[above + right]!, column - left);
      const bottom = between(source.data[below + left]!, source.data[below + right]!, column - left);
      data[y * width + x] = between(top, bottom, row % 1);
    }
  }
  return { width, height, data };
}
