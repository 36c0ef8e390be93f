/** The values of variables. */
export type Scope = Record<string, string | undefined>;

const VARIABLE = String.raw`\$(?<bare>\w+)|\$\{(?<name>\w+)(?:(?<operator>:?[-+?])(?<word>(?:[^{}]|\{[^{}]*\})*))?\}`;

function substitute(
  groups: Scope,
  { scope, inner }: { scope: Scope; inner(text: string, scope: Scope): string },
): string {
  const { bare, name = bare!, operator = "", word = "" } = groups;
  const value = Object.hasOwn(scope, name) ? scope[name] : undefined;
  const isSet = operator.startsWith(":") ? Boolean(value) : value !== undefined;
  if (operator.endsWith("-")) return isSet ? value! : inner(word, scope);
  if (operator.endsWith("+")) return isSet ? inner(word, scope) : "";
  return value ?? "";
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

/** Fills in variables as compose does, where `$$` stands for a dollar sign. */
export function interpolate(text: string, scope: Scope): string {
  return text.replace(
    new RegExp(String.raw`\$\$|${VARIABLE}`, "g"),
    (match, ...rest) => match === "$$" ? "$" : substitute(rest.at(-1), { scope, inner: interpolate }),
  );
}
