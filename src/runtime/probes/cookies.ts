import type { Cookie, CookieJar } from "tough-cookie";
import { hideAppValue } from "../../core/secrets.ts";

/** A shorter value is a setting such as a language, and masking it would garble the output. */
const SHORTEST_SESSION_ID = 16;
/** An app's address changes from round to round, and its users may have a proxy with TLS. So only paths count. */
const ORIGIN = "https://localhost";

/** The cookies that one app has set. The library is loaded with the first of them. */
export class Cookies {
  constructor(private jar?: CookieJar) {}

  /** Notes the cookies of the answer for a path, and forgets those that it deletes. */
  async store(path: string, headers: readonly string[] = []): Promise<void> {
    for (const header of headers) {
      const { Cookie, CookieJar } = await import("tough-cookie");
      const cookie = Cookie.parse(header, { loose: true });
      if (!cookie) continue;
      cookie.domain = null;
      (this.jar ??= new CookieJar()).setCookieSync(cookie, ORIGIN + path, { ignoreError: true });
      if (cookie.value.length >= SHORTEST_SESSION_ID) hideAppValue(cookie.value);
    }
  }

  /** The header that a request for a path carries, if any. */
  headersFor(path: string): Record<string, string> {
    const cookie = this.jar?.getCookieStringSync(ORIGIN + path);
    return cookie ? { cookie } : {};
  }

  /** Those of every path. */
  all(): Cookie[] {
    return this.jar?.getCookiesSync(ORIGIN, { allPaths: true }) ?? [];
  }

  clone(): Cookies {
    return new Cookies(this.jar?.cloneSync());
  }
}
