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

/** With this many characters, lines are enough however few they are. */
export const LONGEST_EXCERPT = 2 * 1024 * 1024;

/** Remembers the last lines that it was given. */
export class Tail {
  readonly #lines: string[] = [];
  #characters = 0;

  constructor(private readonly size: number) {}

  add(line: string): void {
    this.#lines.push(line);
    this.#characters += line.length;
    while (this.#lines.length > this.size || this.#characters - (this.#lines[0]?.length ?? 0) >= LONGEST_EXCERPT) {
      this.#characters -= this.#lines.shift()!.length;
    }
  }

  get lines(): string[] {
    return [...this.#lines];
  }
}
