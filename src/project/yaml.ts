import {
  type Alias,
  CST,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  parseDocument,
  type YAMLMap,
} from "yaml";
import { Failure, type Location, type Problem } from "../core/errors.ts";

const DEEPEST_NESTING = 64;
const MOST_VALUES = 100_000;
const TOO_DEEP = `values are nested deeper than the limit of ${DEEPEST_NESTING}`;
const TOO_MANY_VALUES = `the file has more than the limit of ${MOST_VALUES} values`;
// Text that is copied from a web page brings these, and they look like any other space.
const NO_BREAK_SPACE = "this line has a no-break space where YAML needs a plain one";

/** A YAML value. A scalar stays the text that was typed, so `3.10` and `010` survive. */
export type Value = string | boolean | null | Value[] | { [key: string]: Value };

/** The keys and indexes that lead to a value. */
export type Path = readonly PropertyKey[];

/** A parsed file that remembers where each value stands. */
export interface YamlFile {
  readonly file: string;
  readonly value: Value;
  readonly warnings: readonly Problem[];
  /** The values that a repeated key has replaced. */
  readonly replaced: readonly { readonly path: Path; readonly value: Value }[];
  /** Where the value at `path`, or its key, stands; failing that, the nearest value around it. */
  locate(path: Path, part?: "key" | "value"): Location;
}

/** Whether a value is a map. */
export function isRecord(value: unknown): value is Record<string, Value> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function offsetOf(node: unknown): number {
  return (node as { range?: number[] } | null)?.range?.[0] ?? 0;
}

class Reader {
  readonly warnings: Problem[] = [];
  readonly replaced: YamlFile["replaced"][number][] = [];
  readonly offsets = new Map<string, { key: number; value: number }>();
  readonly #anchors = new Map<string, unknown>();
  readonly #targets = new Map<Alias, unknown>();
  #values = 0;

  constructor(private readonly at: (offset: number) => Location, private readonly booleans: boolean) {}

  #fail(node: unknown, message: string): never {
    throw new Failure(message, { location: this.at(offsetOf(node)) });
  }

  /** An alias means the last anchor of its name before it, and is first met in the order of the file. */
  #resolve(node: unknown): unknown {
    if (!isAlias(node)) {
      const anchor = (node as { anchor?: string } | null)?.anchor;
      if (anchor) this.#anchors.set(anchor, node);
      return node;
    }
    if (!this.#targets.has(node)) this.#targets.set(node, this.#anchors.get(node.source));
    return this.#targets.get(node) ?? this.#fail(node, `*${node.source} names no anchor; quote it if it is text`);
  }

  read(reference: unknown, path: Path, depth = 0): Value {
    const node = this.#resolve(reference);
    if (depth > DEEPEST_NESTING) this.#fail(node, TOO_DEEP);
    if (++this.#values > MOST_VALUES) {
      const expanded = `aliases expand to more than the limit of ${MOST_VALUES} values`;
      this.#fail(node, this.#targets.size > 0 ? expanded : TOO_MANY_VALUES);
    }
    if (isMap(node)) return this.#readMap(node, path, depth + 1);
    if (isSeq(node)) {
      return node.items.map((item, index) => {
        this.offsets.set([...path, index].join("\0"), { key: offsetOf(item), value: offsetOf(item) });
        return this.read(item, [...path, index], depth + 1);
      });
    }
    if (!isScalar(node)) return null;
    const text = String(node.value ?? "");
    if (node.type !== "PLAIN" || node.tag) return text;
    if (this.booleans && /^(true|false|yes|no|on|off)$/i.test(text)) return /^(true|yes|on)$/i.test(text);
    return /^(|~|null|Null|NULL)$/.test(text) ? null : text;
  }

  #readMap(map: YAMLMap, path: Path, depth: number): Value {
    const entries = new Map<string, Value>();
    const own = new Set<string>();
    for (const pair of map.items) {
      const keyNode = this.#resolve(pair.key);
      if (!isScalar(keyNode)) this.#fail(pair.key ?? map, "a key must be plain text; quote a value that starts with {");
      const key = String(keyNode.value ?? "");
      if (key.startsWith("\u00a0")) this.#fail(pair.key, NO_BREAK_SPACE);
      if (key === "<<" && keyNode.type === "PLAIN") {
        for (const source of isSeq(pair.value) ? pair.value.items : [pair.value]) {
          const merged = this.read(source, path, depth);
          if (!isRecord(merged)) this.#fail(source, "<< merges maps, and this is not one");
          for (const [name, value] of Object.entries(merged)) if (!entries.has(name)) entries.set(name, value);
        }
        continue;
      }
      if (own.has(key)) {
        this.replaced.push({ path: [...path, key], value: entries.get(key)! });
        const location = this.at(offsetOf(pair.key));
        this.warnings.push({ message: `${key} is repeated; this last value counts`, location });
      }
      own.add(key);
      this.offsets.set([...path, key].join("\0"), { key: offsetOf(pair.key), value: offsetOf(pair.value ?? pair.key) });
      entries.set(key, this.read(pair.value, [...path, key], depth));
    }
    return Object.fromEntries(entries);
  }
}

const SYNTAX_MESSAGES: Readonly<Record<string, string>> = {
  TAB_AS_INDENT: "a tab indents this line; YAML needs spaces",
  MULTIPLE_DOCS: "a second YAML document starts here; the file must hold one",
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

/** Counts the tokens of each kind first, because the parser needs a thousand times a file's size for one of tiny values. */
function hasTooManyTokens(text: string): boolean {
  const counts = new Map<string | null, number>();
  for (const token of text.length > MOST_VALUES ? new Lexer().lex(text) : []) {
    const kind = CST.tokenType(token);
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    // An entry of a map is one value, with two scalars and a few spaces.
    const perValue = kind === "space" ? 4 : kind === null || /scalar|newline/.test(kind) ? 2 : 1;
    if (counts.get(kind)! > perValue * MOST_VALUES) return true;
  }
  return false;
}

/** Parses YAML. With `booleans`, unquoted `true`, `no` and the like become booleans, as other tools read them. */
export function parseYaml(text: string, options: { file: string; booleans?: boolean }): YamlFile {
  const { file, booleans = false } = options;
  if (hasTooManyTokens(text)) throw new Failure(TOO_MANY_VALUES, { location: { file } });
  const lineCounter = new LineCounter();
  const at = (offset: number): Location => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  const document = parseDocument(text, { schema: "failsafe", uniqueKeys: false, prettyErrors: false, lineCounter });
  const error = document.errors.find(({ code }) => code in SYNTAX_MESSAGES) ?? document.errors[0];
  if (error) {
    const location = at(error.pos[0]);
    const hasOddSpace = /(^ *|[:-])\u00a0/.test(text.split("\n")[location.line! - 1] ?? "");
    const known = hasOddSpace ? NO_BREAK_SPACE : SYNTAX_MESSAGES[error.code];
    throw new Failure(known ?? `invalid YAML: ${error.message}`, { location });
  }

  const reader = new Reader(at, booleans);
  return {
    file,
    value: reader.read(document.contents, []),
    warnings: reader.warnings,
    replaced: reader.replaced,
    locate(path, part = "value"): Location {
      for (let length = path.length; length > 0; length--) {
        const offsets = reader.offsets.get(path.slice(0, length).join("\0"));
        if (offsets) return at(offsets[length === path.length ? part : "key"]);
      }
      return at(offsetOf(document.contents));
    },
  };
}
