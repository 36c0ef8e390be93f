/** A value that AppJail Director fills in from its `.env`. */
export class EnvReference {
  constructor(readonly text: string) {}
}

/** Text on one line, as a comment or a heading needs it. */
export function oneLine(text: string): string {
  return text.replace(/[\s\p{Cc}]+/gu, " ").trim();
}

/** A YAML scalar that every YAML version reads as exactly this text. */
export function yamlText(text: string): string {
  const isPlain = /^[A-Za-z_/][\w./=@-]*(:[\w./=@-]+)*$/.test(text) &&
    !/^(y|n|yes|no|on|off|true|false|null)$/i.test(text);
  if (isPlain) return text;
  // JSON is YAML, but for these, which YAML 1.1 takes for line breaks or refuses.
  return JSON.stringify(text).replace(
    /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function yamlLines(value: unknown): string[] {
  if (value instanceof EnvReference) {
    return [`!ENV ${/['\n]/.test(value.text) ? yamlText(value.text) : `'${value.text}'`}`];
  }
  if (typeof value === "string") return [yamlText(value)];
  if (typeof value !== "object" || value === null) return [value === null ? "" : String(value)];
  if (Array.isArray(value)) {
    if (value.length === 0) return ["[]"];
    return value.flatMap((item) => yamlLines(item).map((line, index) => `${index === 0 ? "-" : " "} ${line}`));
  }
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  if (entries.length === 0) return ["{}"];
  return entries.flatMap(([key, item]) => {
    const lines = yamlLines(item);
    const isBlock = typeof item === "object" && item !== null && !(item instanceof EnvReference) &&
      !/^(\[\]|\{\})$/.test(lines[0]!);
    return isBlock
      ? [`${yamlText(key)}:`, ...lines.map((line) => `  ${line}`)]
      : [`${yamlText(key)}: ${lines[0]}`.trimEnd()];
  });
}

/** Block YAML. Undefined values are left out, and null is a bare key. */
export function toYaml(value: unknown): string {
  return `${yamlLines(value).join("\n")}\n`;
}

/** Undefined in place of an empty list or map, so that `toYaml` leaves it out. */
export function unlessEmpty<T extends object>(items: T | undefined): T | undefined {
  return items && Object.keys(items).length > 0 ? items : undefined;
}

/** A value in a `.env` file. */
export function dotenvText(text: string): string {
  if (/^[\w./:@,+=-]*$/.test(text)) return text;
  return /['\\\n]/.test(text) ? `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"` : `'${text}'`;
}

/** A quoted word in a Containerfile. */
export function containerfileText(text: string): string {
  return `"${oneLine(text).replace(/["\\$]/g, "\\$&")}"`;
}

/** Markdown's inline code. */
export function code(text: string): string {
  const fence = "`".repeat(Math.max(0, ...(text.match(/`+/g) ?? []).map((run) => run.length)) + 1);
  return text && (fence.length > 1 ? `${fence} ${text} ${fence}` : `\`${text}\``);
}

/** Some words as inline code, with commas between them. */
export function codeList(words: readonly string[]): string {
  return words.map(code).join(", ");
}

/** A fenced Markdown block that no content can end early. */
export function fenced(text: string, language: string): string {
  const fence = "`".repeat(Math.max(2, ...(text.match(/`+/g) ?? []).map((run) => run.length)) + 1);
  return `${fence}${language}\n${text.trimEnd()}\n${fence}`;
}

/** Some files in Markdown, each under its name. */
export function listing(files: Readonly<Record<string, string>>): string {
  return Object.entries(files)
    .map(([name, text]) => `${code(name)}\n\n${fenced(text, /\.ya?ml$/.test(name) ? "yaml" : "text")}`).join("\n\n");
}

/** A Markdown table. */
export function table([head = [], ...rows]: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => oneLine(cell).replaceAll("|", "\\|")).join(" | ")} |`;
  return rows.length === 0 ? "" : [head, head.map(() => "---"), ...rows].map(line).join("\n");
}
