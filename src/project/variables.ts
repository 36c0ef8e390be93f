/** The values of variables. */
export type Scope = Record<string, string | undefined>;

const VARIABLE = String
  .raw`\$(?<bare>\w+)|\$\{(?<name>\w+)(?:(?<operator>:?[-+?]|##?|%%?)(?<word>(?:[^{}]|\{[^{}]*\})*))?\}`;

/** `#` takes the shortest match of a pattern off the start, and `%` off the end. Doubled, they take the longest. */
function trimmed(value: string, { operator, pattern }: { operator: string; pattern: string }): string {
  const wildcards: Scope = { "*": ".*", "?": "." };
  const whole = new RegExp(`^${[...pattern].map((char) => wildcards[char] ?? RegExp.escape(char)).join("")}$`, "s");
  const lengths = Array.from({ length: value.length + 1 }, (_, length) => length);
  const cuts = (operator.length > 1 ? lengths.reverse() : lengths).map((length) => {
    const at = operator.startsWith("#") ? length : value.length - length;
    const [start, end] = [value.slice(0, at), value.slice(at)];
    return operator.startsWith("#") ? { taken: start, rest: end } : { taken: end, rest: start };
  });
  return cuts.find(({ taken }) => whole.test(taken))?.rest ?? value;
}

function substitute(
  groups: Scope,
  { scope, inner }: { scope: Scope; inner(text: string, scope: Scope): string },
): string {
  const { bare, name = bare!, operator = "", word = "" } = groups;
  const value = Object.hasOwn(scope, name) ? scope[name] : undefined;
  const isSet = operator.startsWith(":") ? Boolean(value) : value !== undefined;
  if (operator.endsWith("-")) return isSet ? value! : inner(word, scope);
  if (operator.endsWith("+")) return isSet ? inner(word, scope) : "";
  return /^[#%]/.test(operator) ? trimmed(value ?? "", { operator, pattern: inner(word, scope) }) : value ?? "";
}

/** Fills in variables and removes quotes, as the builder does for the words of a Containerfile's instruction. */
export function expand(text: string, scope: Scope): string {
  let quote = "";
  return text.replace(new RegExp(String.raw`\\[^]|["']|${VARIABLE}`, "g"), (match, ...rest) => {
    const isQuote = /^["']$/.test(match);
    if (match === quote || (!quote && isQuote)) {
      quote = quote ? "" : match;
      return "";
    }
    if (quote === "'" || isQuote) return match;
    if (match.startsWith("\\")) return quote && !/["$\\]$/.test(match) ? match : match.slice(1);
    return substitute(rest.at(-1), { scope, inner: expand });
  });
}

/** Fills in the variables of a shell command that the scope knows. The others are the shell's own. */
export function fillKnown(text: string, scope: Scope): string {
  return text.replace(new RegExp(VARIABLE, "g"), (match, ...rest) => {
    const groups = rest.at(-1) as Scope;
    return scope[groups.name ?? groups.bare!] === undefined ? match : substitute(groups, { scope, inner: fillKnown });
  });
}

/** Fills in variables as compose does, where `$$` stands for a dollar sign. */
export function interpolate(text: string, scope: Scope): string {
  return text.replace(
    new RegExp(String.raw`\$\$|${VARIABLE}`, "g"),
    (match, ...rest) => match === "$$" ? "$" : substitute(rest.at(-1), { scope, inner: interpolate }),
  );
}

/** Rewrites compose's text for another language: its plain parts in one way, and its variables in another. */
export function translateVariables(
  text: string,
  { plain, variable }: { plain(text: string): string; variable(name: string): string },
): string {
  let [result, copied] = ["", 0];
  for (const { 0: match, index, groups } of text.matchAll(new RegExp(String.raw`\$\$|${VARIABLE}`, "g"))) {
    const name = groups!.name ?? groups!.bare;
    // No variable's name starts with a digit.
    if (name === undefined || /^\d/.test(name)) continue;
    result += plain(text.slice(copied, index).replaceAll("$$", "$")) + variable(name);
    copied = index + match.length;
  }
  return result + plain(text.slice(copied).replaceAll("$$", "$"));
}

/** The names of the variables in compose's text. */
export function variablesIn(text: string): string[] {
  return translateVariables(text, { plain: () => "", variable: (name) => `${name} ` }).split(" ").slice(0, -1);
}

/** Fills in the defaults of `${NAME:-default}`. */
export function withDefaults(text: string): string {
  return text.replace(/\$\{\w+:?-([^{}]*)\}/g, "$1");
}

const ASSIGNMENT =
  /^[ \t\ufeff]*(?:export[ \t]+)?([\w.-]+)[ \t]*=(?:[ \t]*(?:"((?:\\[^]|[^"\\])*)"|(['`])([^]*?)\3)|(.*))/gm;
const ESCAPES: Scope = { n: "\n", r: "\r", t: "\t", '"': '"', "\\": "\\" };

/** The variables of a `.env` file, as compose reads them. Node's `parseEnv` would cut `p#ss` and `"a\"b"` short. */
export function parseEnvFile(text: string): Scope {
  return Object.fromEntries(
    text.matchAll(ASSIGNMENT).map(([, name, escaped, , literal, bare]) => [
      name,
      escaped?.replace(/\\(.)/g, (whole, char: string) => ESCAPES[char] ?? whole) ?? literal ??
        bare?.replace(/\s#.*/, "").trim(),
    ]),
  );
}
