import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Contents, Package } from "../inventory/inventory.ts";
import { targetContents } from "../inventory/targets.ts";
import type { PkgRepository } from "../pkg/repositories.ts";
import { comparePkgVersions } from "../pkg/version.ts";
import type { Advisory } from "../pkg/vuxml.ts";
import type { OwnPackages } from "../plan/build_record.ts";
import { type PkgCall, pkgCalls } from "../project/commands.ts";
import { allParts, type CheckInput, type Observation } from "./assessment.ts";
import type { WebSources } from "./web_sources.ts";

const SHOWN_FIXES = 3;

/** A package, and what pkg would work with in a rebuild. */
interface PkgSetting {
  readonly item: Package;
  readonly repositories: readonly PkgRepository[];
  readonly calls: readonly PkgCall[];
  readonly web: WebSources;
}

function named(name: string | undefined, { repositories }: PkgSetting): PkgRepository | undefined {
  return repositories.find((other) => other.name === name) ??
    repositories.find((other) => other.name.toLowerCase() === name?.toLowerCase());
}

/** The version that pkg would choose among some repositories: by their priority, and then the newest. */
async function bestOffer(among: readonly PkgRepository[], { item, web }: PkgSetting): Promise<string | undefined> {
  const offers = await allFinished(
    among.filter(({ url }) => !url.startsWith("file:")).map(async ({ name, url, priority = 0 }) => {
      if (url.includes("$")) {
        throw new Failure(`the address of the pkg repository ${name} has an unknown variable: ${url}`);
      }
      const version = (await web.catalogue(url)).get(item.name);
      return version ? [{ version, priority }] : [];
    }),
  );
  const ranked = offers.flat().sort((a, b) => a.priority - b.priority || comparePkgVersions(a.version, b.version));
  return ranked.at(-1)?.version;
}

/** The version that a rebuild would get. Its own repository counts even if it is disabled, since `-r` uses that too. */
async function offeredVersion(setting: PkgSetting): Promise<string | undefined> {
  const { item, repositories, calls } = setting;
  const own = named(item.repository, setting);
  const enabled = repositories.filter(({ isEnabled }) => isEnabled);
  if (!own) return await bestOffer(enabled, setting);
  const isChosen = calls.some(({ verb, repository }) => verb === "install" && named(repository, setting) === own);
  if (isChosen || !own.isEnabled) return await bestOffer([own], setting);
  const higher = enabled.filter(({ priority = 0 }) => priority > (own.priority ?? 0));
  return await bestOffer([own, ...higher], setting) ?? await bestOffer(enabled, setting);
}

async function update(offered: string | undefined, { item, web }: PkgSetting): Promise<Observation[]> {
  const { name, version = "" } = item;
  if (!offered || comparePkgVersions(offered, version) <= 0) return [];
  const advisories = await web.advisories();
  const affecting = (at: string): Advisory[] => advisories?.match(name, at).map(({ advisory }) => advisory) ?? [];
  const fixed = [...new Set(affecting(version)).difference(new Set(affecting(offered)))];
  const names = unique(fixed.flatMap(({ id, cves }) => cves.length > 0 ? cves : [id]));
  const more = names.length > SHOWN_FIXES ? ` and ${names.length - SHOWN_FIXES} more` : "";
  const mark = fixed.length > 0 ? `, a security fix for ${names.slice(0, SHOWN_FIXES).join(", ")}${more}` : "";
  return [{ message: `${name} ${version} → ${offered}${mark}`, fixes: fixed.map(({ id }) => id) }];
}

function unwatched({ name }: Package, why: string): Observation[] {
  return [{ message: `${name}, which ${why}`, is: "unwatched" }];
}

/** An inherited package counts only if the image's own `pkg upgrade` would renew it. */
async function checkInherited(setting: PkgSetting): Promise<Observation[]> {
  const { item, calls } = setting;
  const upgrades = calls.filter(({ verb, names }) =>
    verb === "upgrade" && (names.length === 0 || names.includes(item.name))
  );
  const each = await allFinished(upgrades.map(async ({ repository }) => {
    const chosen = named(repository, setting);
    if (repository && !chosen) {
      throw new Failure(`pkg upgrade names the repository ${repository}, which the image does not configure`);
    }
    const usable = { ...setting, repositories: setting.repositories.filter(({ isEnabled }) => isEnabled) };
    const offered = await (chosen ? bestOffer([chosen], setting) : offeredVersion(usable));
    // pkg upgrade would leave it as it is, so a rebuild cures nothing.
    if (!offered && !chosen) return unwatched(item, "is inherited, and is in no catalogue");
    return await update(offered, setting);
  }));
  return each.flat();
}

async function checkOwn(setting: PkgSetting): Promise<Observation[]> {
  const { item, item: { name, repository, isFromParent } } = setting;
  const own = named(repository, setting);
  if (!repository) return unwatched(item, "came from no repository");
  if (own?.url.startsWith("file:")) return unwatched(item, `came from the local repository ${repository}`);
  const offered = await offeredVersion(setting);
  if (!offered && !own) {
    throw new Failure(`${name} came from the pkg repository ${repository}, which the image does not configure`);
  }
  if (!offered) throw new Failure(`${name} is no longer in the catalogue of ${repository}`);
  const found = await update(offered, setting);
  if (found.length === 0 || isFromParent === false) return found;
  const ifInherited = await checkInherited(setting);
  if (ifInherited.length > 0) return ifInherited;
  throw new Failure(`there is a newer ${name}, but it may have come with the parent image`);
}

function recorded({ installed, inherited = [], repositories }: OwnPackages): Contents {
  const listed = (list: OwnPackages["installed"], isFromParent: boolean): Package[] =>
    list.map(([name, version, repository]) => ({ name, version, repository, licenses: [], isFromParent }));
  return { freebsd: [...listed(installed, false), ...listed(inherited, true)], repositories };
}

/** Whether the image's pkg repositories have a newer version of a package that a rebuild would renew. */
export async function checkPackages(input: CheckInput): Promise<Observation[]> {
  const { published, record, parsed, web } = input;
  const calls = pkgCalls(parsed());
  const packages = record?.packages;
  const isEnough = packages && (packages.inherited || calls.every(({ verb }) => verb !== "upgrade"));
  const { freebsd, repositories = [] } = isEnough ? recorded(packages) : await targetContents(published, input);
  if (freebsd.length === 0 && calls.length > 0 && !packages?.repositories.length) {
    return [{ message: "all that pkg installs, because the image has no package database", is: "unwatched" }];
  }
  const setting = { repositories, calls, web };
  return await allParts(freebsd.map((item) => (item.isFromParent ? checkInherited : checkOwn)({ ...setting, item })));
}
