import { unique } from "../../core/text.ts";
import { clamp, overlaps, type Rectangle } from "./grey.ts";
import type { Picture } from "./png.ts";
import type { Shift } from "./shift.ts";

const CELL = 8;
/** How many cells something may move, or grow, apart from the page's shifts. */
const SLACK = 4;
/** The least area that counts, in cells: about 64×64 pixels. A button with a longer label stays below it. */
const LEAST_CELLS = 60;
/** Blocks of cells, as columns and rows, that no text fills. An area must contain one of them. */
const SOLID_BLOCKS = [[4, 4], [12, 2]] as const;
/** About the distance between white and a pale pink. Neighbouring greys of a theme stay below it. */
const LEAST_DISTANCE = 45;

/** A solid part of the page whose colour has changed. */
export interface ChangedArea extends Rectangle {
  readonly from: string;
  readonly to: string;
}

/** Whether two colours look different, by the "red mean" weighting of RGB. */
function differ(a: number, b: number): boolean {
  if (a === b) return false;
  const red = ((a >> 16) + (b >> 16)) / 512;
  const [r, g, bl] = [(a >> 16) - (b >> 16), (a >> 8 & 255) - (b >> 8 & 255), (a & 255) - (b & 255)];
  return (2 + red) * r * r + 4 * g * g + (3 - red) * bl * bl > LEAST_DISTANCE ** 2;
}

/** A picture as a grid of each cell's main colour, in which text all but vanishes. */
class Cells {
  readonly #colours: Int32Array;

  constructor(private readonly picture: Picture, readonly columns: number, readonly rows: number) {
    this.#colours = new Int32Array(columns * rows).fill(-1);
  }

  /** The colour at a point, given in cells. A picture of another size is stretched. */
  sample(column: number, row: number): number {
    const { width, height } = this.picture.grey;
    return this.picture.colourAt(Math.floor(column / this.columns * width), Math.floor(row / this.rows * height));
  }

  at(column: number, row: number): number {
    const index = row * this.columns + column;
    if (this.#colours[index]! < 0) {
      const samples = Int32Array.from(
        { length: 16 },
        (_, n) => this.sample(column + (n % 4 + 0.5) / 4, row + ((n >> 2) + 0.5) / 4),
      );
      this.#colours[index] = samples.sort()[8]!;
    }
    return this.#colours[index]!;
  }

  /** The commonest colour, from a coarse sample. */
  background(): number {
    const samples = Array.from(
      { length: 400 },
      (_, n) => this.sample((n % 20 + 0.5) / 20 * this.columns, (n + 0.5) / 400 * this.rows),
    );
    return [...Map.groupBy(samples, (colour) => colour)].sort(([, a], [, b]) => b.length - a.length)[0]![0];
  }

  /** Whether a colour occurs near a cell. What lies beyond the picture is taken to continue its edge. */
  hasNear(colour: number, { column, row }: { column: number; row: number }): boolean {
    for (let y = row - SLACK; y <= row + SLACK; y++) {
      for (let x = column - SLACK; x <= column + SLACK; x++) {
        if (!differ(colour, this.at(clamp(x, this.columns), clamp(y, this.rows)))) return true;
      }
    }
    return false;
  }
}

function isChanged(
  [actual, baseline]: readonly [Cells, Cells],
  cell: { column: number; row: number; shifts: readonly Shift[]; background: number },
): boolean {
  const { column, row, shifts, background } = cell;
  if (!differ(actual.sample(column + 0.5, row + 0.5), baseline.sample(column + 0.5, row + 0.5))) return false;
  const isExplained = (own: Cells, other: Cells, direction: number): boolean =>
    shifts.some(({ x, y }) => {
      const there = { column: column + direction * Math.round(x / CELL), row: row + direction * Math.round(y / CELL) };
      // What a shift moves across the lower edge cannot be compared.
      return there.row >= other.rows || other.hasNear(own.at(column, row), there);
    });
  // A gap that has opened shows the background, which is no change as long as what stood there has only moved.
  const isNew = differ(actual.at(column, row), background) && !isExplained(actual, baseline, -1);
  return isNew || !isExplained(baseline, actual, 1);
}

/** Takes the cells that touch `start`, directly or through others, out of the set. */
function takeGroup(cells: Set<number>, { start, columns }: { start: number; columns: number }): Set<number> {
  const group = new Set([start]);
  cells.delete(start);
  for (const cell of group) {
    const beside = [cell % columns > 0 ? cell - 1 : -1, (cell + 1) % columns > 0 ? cell + 1 : -1];
    for (const next of [...beside, cell - columns, cell + columns]) if (cells.delete(next)) group.add(next);
  }
  return group;
}

function solidCell(group: ReadonlySet<number>, columns: number): number | undefined {
  return group.values().find((corner) =>
    SOLID_BLOCKS.some(([wide, high]) =>
      corner % columns + wide <= columns &&
      Array.from({ length: wide * high }).every((_, n) => group.has(corner + Math.floor(n / wide) * columns + n % wide))
    )
  );
}

/** The solid areas whose colour is new or gone, largest first. Text, and content that has only moved, give none. */
export function changedAreas(
  { actual, baseline }: { actual: Picture; baseline: Picture },
  { shifts, masked }: { shifts: readonly Shift[]; masked: readonly Rectangle[] },
): ChangedArea[] {
  const [columns, rows] = [Math.floor(actual.grey.width / CELL), Math.floor(actual.grey.height / CELL)];
  const grids = [new Cells(actual, columns, rows), new Cells(baseline, columns, rows)] as const;
  const changed = new Set<number>();
  const background = grids[1].background();
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const cell = { x: column * CELL, y: row * CELL, width: CELL, height: CELL };
      if (masked.some((area) => overlaps(area, cell))) continue;
      if (isChanged(grids, { column, row, shifts, background })) changed.add(row * columns + column);
    }
  }
  const areas: ChangedArea[] = [];
  for (const start of changed) {
    const group = takeGroup(changed, { start, columns });
    const solid = group.size >= LEAST_CELLS ? solidCell(group, columns) : undefined;
    if (solid === undefined) continue;
    const xs = unique(group.values().map((cell) => cell % columns));
    const ys = unique(group.values().map((cell) => Math.floor(cell / columns)));
    const colourIn = (grid: Cells): string =>
      `#${grid.at(solid % columns + 1, Math.floor(solid / columns) + 1).toString(16).padStart(6, "0")}`;
    const place = { x: Math.min(...xs) * CELL, y: Math.min(...ys) * CELL };
    const size = { width: xs.length * CELL, height: ys.length * CELL };
    areas.push({ ...place, ...size, from: colourIn(grids[1]), to: colourIn(grids[0]) });
  }
  return areas.sort((a, b) => b.width * b.height - a.width * a.height);
}
