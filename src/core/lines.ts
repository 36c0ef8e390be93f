import { maskSecrets, safeCut } from "./secrets.ts";

/** Longer lines are handed on in pieces, so that an endless one cannot fill the memory. */
export const LONGEST_LINE = 8192;

/** Turns writes that split anywhere into whole lines with the secrets masked. */
export class LineSplitter {
  #pending = "";

  constructor(private readonly onLine: (line: string) => void) {}

  write(text: string): void {
    // A lone CR ends a line too: CI runners read it that way. A final one waits for its LF.
    const lines = (this.#pending + text).split(/\r?\n|\r(?=[^\n])/);
    const unfinished = lines.pop() ?? "";
    for (const line of lines) this.onLine(maskSecrets(this.#emitExcess(line)));
    this.#pending = this.#emitExcess(unfinished);
  }

  end(): void {
    if (this.#pending) this.write("\n");
  }

  #emitExcess(line: string): string {
    while (line.length > LONGEST_LINE) {
      const cut = safeCut(line, LONGEST_LINE);
      if (cut === 0) break;
      this.onLine(maskSecrets(line.slice(0, cut)));
      line = line.slice(cut);
    }
    return line;
  }
}

/** Remembers the last lines that it was given. */
export class Tail {
  #lines: string[] = [];

  constructor(private readonly size: number) {}

  add(line: string): void {
    this.#lines.push(line);
    if (this.#lines.length >= 2 * this.size) this.#lines = this.lines;
  }

  get lines(): string[] {
    return this.#lines.slice(-this.size);
  }
}
