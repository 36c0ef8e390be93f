import { hideAppValue } from "../../core/secrets.ts";
import { splitOnce } from "../../core/text.ts";

/** The cookies that one app has set, by name. A test talks to one host, so their domains and paths play no part. */
export type Cookies = Map<string, string>;

/** A shorter value is a setting such as a language, and masking it would garble the output. */
const SHORTEST_SESSION_ID = 16;

/** Notes the cookies of an answer, and forgets those that it deletes. */
export function storeCookies(cookies: Cookies, headers: readonly string[] = []): void {
  for (const header of headers) {
    const [name, value = ""] = splitOnce(header.split(";", 1)[0]!.trim(), "=");
    const [age, expires] = [/;\s*max-age=([^;]*)/i, /;\s*expires=([^;]*)/i].map((pattern) => pattern.exec(header)?.[1]);
    if (age ? Number(age) <= 0 : Date.parse(expires ?? "") <= Date.now()) cookies.delete(name);
    else cookies.set(name, value);
    if (value.length >= SHORTEST_SESSION_ID) hideAppValue(value);
  }
}

/** Request headers with the cookies, unless they already have some. */
export function withCookies(cookies: Cookies, headers: Readonly<Record<string, string>> = {}): Record<string, string> {
  if (cookies.size === 0 || Object.keys(headers).some((name) => name.toLowerCase() === "cookie")) return headers;
  return { ...headers, cookie: [...cookies].map((pair) => pair.join("=")).join("; ") };
}
