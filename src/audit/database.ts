import { createHash } from "node:crypto";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { CacheEntry, Memo } from "../core/cache.ts";
import { unpacked } from "../core/compression.ts";
import { Failure } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { readLimited, showUrl } from "../core/http.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { formatAge } from "../core/text.ts";
import { fetchCached, Offline } from "../core/cached_fetch.ts";
import { Advisories } from "../pkg/advisories.ts";
import type { Advisory } from "../pkg/vuxml.ts";

const PUBLIC_DATABASE = "https://vuxml.freebsd.org/freebsd/vuln.xml.xz";
const CACHE = "advisories-1";
const DAY_MS = 86_400_000;
/** Both packed and unpacked. The database has about 10 MiB. */
const LARGEST_DATABASE = 64 * 2 ** 20;
const HURRY_MS = 5000;
const OLDEST_FOR_GATE_DAYS = 7;

async function parse(content: Blob, what: string): Promise<Advisory[]> {
  const { parseVuxml } = await import("../pkg/vuxml.ts");
  return await parseVuxml(unpacked(content, { limit: LARGEST_DATABASE, what }), what);
}

async function fromFile(path: string): Promise<Advisory[]> {
  const what = `the vulnerability database ${path}`;
  if (!isFile(path)) throw new Failure(`${what} does not exist`);
  const content = await readLimited(Deno.openSync(path).readable, { limit: LARGEST_DATABASE, what });
  const hash = createHash("sha256").update(content).digest("hex");
  const entry = new CacheEntry<{ hash: string; advisories: Advisory[] }>(CACHE, path);
  const cached = entry.value;
  if (cached?.hash === hash) return cached.advisories;
  const advisories = await parse(new Blob([content]), what);
  entry.write({ hash, advisories });
  return advisories;
}

/** What the database is needed for. */
interface Need {
  readonly signal: AbortSignal;
  /** It only adds detail, so a server gets a few seconds and no second try. */
  readonly hurry?: boolean;
  /** It decides whether an image is published, so an old copy will not do. */
  readonly isGate?: boolean;
}

async function fromWeb(url: string, { signal, hurry, isGate }: Need): Promise<Advisory[]> {
  try {
    return await fetchCached({
      url,
      kind: CACHE,
      limit: LARGEST_DATABASE,
      freshMs: DAY_MS,
      hurryMs: hurry ? HURRY_MS : undefined,
      signal,
      parse: (content) => parse(content, `the vulnerability database ${showUrl(url)}`),
    });
  } catch (error) {
    if (!(error instanceof Offline)) throw error;
    const { cached, message } = error as Offline<Advisory[]>;
    if (!cached) throw new Failure(`there is no vulnerability database: ${message}; DBUILD_VULNDB can name another`);
    const age = formatAge(cached.ageMs);
    if (isGate && Math.abs(cached.ageMs) > OLDEST_FOR_GATE_DAYS * DAY_MS) {
      const limit = `${OLDEST_FOR_GATE_DAYS} days`;
      throw new Failure(`the cached vulnerability database is ${age} old, and the limit is ${limit}: ${message}`);
    }
    log.warn(`using a cached vulnerability database that is ${age} old: ${message}`);
    return cached.value;
  }
}

const loaded = new Memo<Promise<Advisories>>();

/** The vulnerability database, loaded once. */
export function loadAdvisories(options: Need): Promise<Advisories> {
  const source = env("DBUILD_VULNDB") ?? PUBLIC_DATABASE;
  return loaded.get(String(Boolean(options.hurry)), async () => {
    if (/^https?:\/\//i.test(source)) return new Advisories(await fromWeb(source, options));
    return new Advisories(await fromFile(source.startsWith("file://") ? fileURLToPath(source) : resolve(source)));
  });
}
