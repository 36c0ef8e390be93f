import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Contents, Package } from "../inventory/inventory.ts";
import { targetContents } from "../inventory/targets.ts";
import type { PkgRepository } from "../pkg/repositories.ts";
import { comparePkgVersions } from "../pkg/version.ts";
import type { OwnPackages } from "../plan/build_record.ts";
import { type PkgCall, pkgCalls } from "../project/commands.ts";
import { allParts, type FreshnessCheck, type Observation } from "./assessment.ts";
import type { WebSources } from "./web_sources.ts";

const SHOWN_FIXES = 3;

/** What pkg would work with in a rebuild. */
interface PkgSetting {
  readonly repositories: readonly PkgRepository[];
  readonly calls: readonly PkgCall[];
  readonly web: WebSources;
}

function named(name: string | undefined, { repositories }: PkgSetting): PkgRepository | undefined {
  return repositories.find((other) => other.name === name) ??
    repositories.find((other) => other.name.toLowerCase() === name?.toLowerCase());
}

/** The version that pkg would choose among some repositories: by their priority, and then the newest. */
async function bestOffer(
  name: string,
  { among, web }: { among: readonly PkgRepository[]; web: WebSources },
): Promise<string | undefined> {
  const offers = await allFinished(
    among.filter(({ url }) => !url.startsWith("file:")).map(async ({ url, priority = 0, ...repository }) => {
      if (url.includes("$")) {
        throw new Failure(`the address of the pkg repository ${repository.name} has an unknown variable: ${url}`);
      }
      const version = (await web.catalogue(url)).get(name);
      return version ? [{ version, priority }] : [];
    }),
  );
  return offers.flat().sort((a, b) => a.priority - b.priority || comparePkgVersions(a.version, b.version)).at(-1)
    ?.version;
}

/** The version that a rebuild would get. Its own repository counts even if it is disabled, since `-r` uses that too. */
async function offeredVersion({ name, repository }: Package, setting: PkgSetting): Promise<string | undefined> {
  const { repositories, calls, web } = setting;
  const own = named(repository, setting);
  const enabled = repositories.filter(({ isEnabled }) => isEnabled);
  if (!own) return await bestOffer(name, { among: enabled, web });
  const isChosen = !own.isEnabled ||
    calls.some((call) => call.verb === "install" && named(call.repository, setting) === own);
  if (isChosen) return await bestOffer(name, { among: [own], web });
  const higher = enabled.filter(({ priority = 0 }) => priority > (own.priority ?? 0));
  return await bestOffer(name, { among: [own, ...higher], web }) ?? await bestOffer(name, { among: enabled, web });
}

async function update(
  { name, version = "" }: Package,
  { offered, web }: { offered?: string; web: WebSources },
): Promise<Observation[]> {
  if (!offered || comparePkgVersions(offered, version) <= 0) return [];
  const advisories = await web.advisories();
  const [before = [], after = []] = [version, offered].map((at) =>
    advisories?.match(name, at).map(({ advisory }) => advisory)
  );
  const fixed = before.filter((advisory) => !after.includes(advisory));
  const names = unique(fixed.flatMap(({ id, cves }) => cves.length > 0 ? cves : [id]));
  const more = names.length > SHOWN_FIXES ? ` and ${names.length - SHOWN_FIXES} more` : "";
  const mark = fixed.length > 0 ? `, a security fix for ${names.slice(0, SHOWN_FIXES).join(", ")}${more}` : "";
  return [{ message: `${name} ${version} → ${offered}${mark}`, fixes: fixed.map(({ id }) => id) }];
}

function unwatched({ name }: Package, why: string): Observation[] {
  return [{ message: `${name}, which ${why}`, is: "unwatched" }];
}

/** An inherited package counts only if the image's own `pkg upgrade` would renew it. */
async function checkInherited(item: Package, setting: PkgSetting): Promise<Observation[]> {
  const { calls, web } = setting;
  const upgrades = calls.filter(({ verb, names }) =>
    verb === "upgrade" && (names.length === 0 || names.includes(item.name))
  );
  const each = await allFinished(upgrades.map(async ({ repository }) => {
    const chosen = named(repository, setting);
    if (repository && !chosen) {
      throw new Failure(`pkg upgrade names the repository ${repository}, which the image does not configure`);
    }
    const usable = { ...setting, repositories: setting.repositories.filter(({ isEnabled }) => isEnabled) };
    const offered = await (chosen ? bestOffer(item.name, { among: [chosen], web }) : offeredVersion(item, usable));
    // pkg upgrade would leave it as it is, so a rebuild cures nothing.
    return offered || chosen
      ? await update(item, { offered, web })
      : unwatched(item, "is inherited, and is in no catalogue");
  }));
  return each.flat();
}

async function checkOwn(item: Package, setting: PkgSetting): Promise<Observation[]> {
  const { name, repository, isFromParent } = item;
  const own = named(repository, setting);
  if (!repository) return unwatched(item, "came from no repository");
  if (own?.url.startsWith("file:")) return unwatched(item, `came from the local repository ${repository}`);
  const offered = await offeredVersion(item, setting);
  if (!offered && !own) {
    throw new Failure(`${name} came from the pkg repository ${repository}, which the image does not configure`);
  }
  if (!offered) throw new Failure(`${name} is no longer in the catalogue of ${repository}`);
  const found = await update(item, { offered, web: setting.web });
  if (found.length === 0 || isFromParent === false) return found;
  const ifInherited = await checkInherited(item, setting);
  if (ifInherited.length === 0) {
    throw new Failure(`there is a newer ${name}, but it may have come with the parent image`);
  }
  return ifInherited;
}

function recorded({ installed, inherited = [], repositories }: OwnPackages): Contents {
  const listed = (list: OwnPackages["installed"], isFromParent: boolean): Package[] =>
    list.map(([name, version, repository]) => ({ name, version, repository, licenses: [], isFromParent }));
  return { freebsd: [...listed(installed, false), ...listed(inherited, true)], repositories };
}

/** Whether the image's pkg repositories have a newer version of a package that a rebuild would renew. */
export const checkPackages: FreshnessCheck = async (input) => {
  const { published, record, parsed, web } = input;
  const calls = pkgCalls(parsed());
  const packages = record?.packages;
  const isEnough = packages && (packages.inherited || calls.every(({ verb }) => verb !== "upgrade"));
  const { freebsd, repositories = [] } = isEnough ? recorded(packages) : await targetContents(published, input);
  if (freebsd.length === 0 && calls.length > 0 && !packages?.repositories.length) {
    return [{ message: "all that pkg installs, because the image has no package database", is: "unwatched" }];
  }
  const setting = { repositories, calls, web };
  return await allParts(freebsd.map((item) => (item.isFromParent ? checkInherited : checkOwn)(item, setting)));
};
