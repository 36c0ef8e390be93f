import { Failure, messageOf } from "./errors.ts";
import { excerpt } from "./text.ts";

const TIME_LIMIT_MS = 2000;
const TOKEN = /\\[^]|\[\^?\]?(?:\\[^]|[^\]\\])*\]|\(\?P<|\(\?P=\w+\)|\(\?#[^)]*\)|\{,\d+\}/g;

function translateToken(token: string): string {
  if (token === "\\A") return "(?<![^])";
  if (token === "\\Z" || token === "\\z") return "(?![^])";
  if (token === "(?P<") return "(?<";
  if (token.startsWith("(?P=")) return `\\k<${token.slice("(?P=".length, -1)}>`;
  if (token.startsWith("(?#")) return "";
  if (token.startsWith("{,")) return `{0${token.slice(1)}`;
  return token.replace(/^(\[\^?)\](?=.)/s, "$1\\]");
}

/** Compiles a regex written for Python's `re`, with `^` and `$` matching at each line. Throws a SyntaxError. */
export function compilePattern(source: string): RegExp {
  const [leader = "", flags = ""] = /^\(\?([aimsu]+)\)/.exec(source) ?? [];
  const kept = [..."is"].filter((flag) => flags.includes(flag)).join("");
  return new RegExp(source.slice(leader.length).replace(TOKEN, translateToken), `m${kept}`);
}

/** Why `source` does not compile, or undefined when it does. */
export function patternError(source: string): string | undefined {
  try {
    compilePattern(source);
    return undefined;
  } catch (error) {
    return messageOf(error).replace(/^.*: /s, "").toLowerCase();
  }
}

/** Makes a search for a user's regex that fails, instead of hanging, when the regex backtracks without end. */
export async function boundedSearch(source: string): Promise<(text: string) => RegExpExecArray | null> {
  const { withinTime } = await import("./time_limit.ts");
  const pattern = compilePattern(source);
  return (text) => {
    try {
      return withinTime(TIME_LIMIT_MS, () => pattern.exec(text));
    } catch {
      throw new Failure(`the pattern ${excerpt(source)} took over ${TIME_LIMIT_MS / 1000} s to match; simplify it`);
    }
  };
}
