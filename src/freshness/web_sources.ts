import { Memo } from "../core/cache.ts";
import { Slots } from "../core/concurrency.ts";
import { ignoreFailure, reasonOf } from "../core/errors.ts";
import { showUrl } from "../core/http.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { fetchCached } from "../core/cached_fetch.ts";
import { Advisories } from "../pkg/advisories.ts";
import { applyFilter } from "../tools/jq.ts";

const LARGEST_CATALOGUE = 256 * 2 ** 20;
const LARGEST_ANSWER = 16 * 2 ** 20;
const GITHUB_API = "https://api.github.com";

/** What the checks ask the web, each thing once for the whole run. */
export class WebSources {
  readonly #catalogues = new Memo<Promise<ReadonlyMap<string, string>>>();
  readonly #versions = new Memo<Promise<string>>();
  readonly #documents = new Memo<Promise<string>>();
  /** Each unpacks to some 100 MB. */
  readonly #parsing = new Slots(1);
  #advisories?: Promise<Advisories | undefined>;

  constructor(
    private readonly session: Session,
    private readonly load: () => Promise<Advisories>,
    private readonly gitHubToken?: string,
  ) {}

  /** The vulnerability database, which only adds detail, so that its absence just warns. */
  advisories(): Promise<Advisories | undefined> {
    return this.#advisories ??= this.load().catch((error: unknown) => {
      ignoreFailure(error);
      return void log.warn(`advisories are not shown: ${reasonOf(error)}`);
    });
  }

  /** The version of each package in a pkg repository. */
  catalogue(repositoryUrl: string): Promise<ReadonlyMap<string, string>> {
    return this.#catalogues.get(repositoryUrl, async () => {
      const { CATALOGUE_FILE, parseCatalogue } = await import("../pkg/catalogue.ts");
      const url = `${repositoryUrl.replace(/\/+$/, "")}/${CATALOGUE_FILE}`;
      const parse = (archive: Blob): Promise<[string, string][]> =>
        this.#parsing.run(() => parseCatalogue(archive, showUrl(url)));
      return new Map(
        await fetchCached({ url, kind: "catalogues-1", limit: LARGEST_CATALOGUE, signal: this.session.signal, parse }),
      );
    });
  }

  /** What a jq filter makes of the JSON at an address. */
  upstreamVersion(url: string, filter: string): Promise<string> {
    return this.#versions.get(`${url} ${filter}`, async () => {
      const json = await this.#documents.get(url, () =>
        fetchCached({
          url,
          kind: "upstream-1",
          limit: LARGEST_ANSWER,
          token: URL.parse(url)?.origin === GITHUB_API ? this.gitHubToken : undefined,
          signal: this.session.signal,
          parse: (content) => content.text(),
        }));
      return await applyFilter(json, { filter, session: this.session });
    });
  }
}
