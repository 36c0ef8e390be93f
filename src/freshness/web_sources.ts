import { loadAdvisories } from "../audit/database.ts";
import { Memo } from "../core/cache.ts";
import { fetchCached } from "../core/cached_fetch.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { type CatalogueEntry, fetchCatalogue } from "../pkg/catalogue.ts";
import type { Plan } from "../plan/plan.ts";
import { gitHubApiToken } from "../registry/credentials.ts";
import type { Registries } from "../registry/registries.ts";
import { applyFilter } from "../tools/jq.ts";

const LARGEST_ANSWER = 16 * 2 ** 20;
const GITHUB_API = "https://api.github.com";

/** What the checks ask the web, each thing once for the whole run. */
export class WebSources {
  readonly #catalogues = new Memo<Promise<ReadonlyMap<string, string>>>();
  readonly #versions = new Memo<Promise<string>>();
  readonly #documents = new Memo<Promise<string>>();
  #advisories?: Promise<Advisories | undefined>;

  constructor(private readonly session: Session, private readonly gitHubToken?: string) {}

  /** The vulnerability database, which only adds detail, so that its absence just warns. */
  advisories(): Promise<Advisories | undefined> {
    return this.#advisories ??= loadAdvisories({ signal: this.session.signal, hurry: true }).catch((error: unknown) => {
      log.warn(`advisories are not shown: ${reasonOf(asFailure(error))}`);
      return undefined;
    });
  }

  /** The version of each package in a pkg repository. */
  catalogue(repositoryUrl: string): Promise<ReadonlyMap<string, string>> {
    return this.#catalogues.get(repositoryUrl, async () => {
      const keep = ({ name, version }: CatalogueEntry): [string, string] => [name, version];
      return new Map(await fetchCatalogue(repositoryUrl, { kind: "catalogues-1", keep, signal: this.session.signal }));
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

/** What some projects ask the web. */
export function webFor(plans: readonly Plan[], { session }: Registries): WebSources {
  return new WebSources(session, gitHubApiToken(plans.map(({ registry }) => registry)));
}
