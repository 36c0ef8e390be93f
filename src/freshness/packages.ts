import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Contents, Package } from "../inventory/inventory.ts";
import { targetContents } from "../inventory/targets.ts";
import type { PkgRepository } from "../pkg/repositories.ts";
import { comparePkgVersions } from "../pkg/version.ts";
import type { OwnPackages } from "../plan/build_record.ts";
import { allParts, type FreshnessCheck } from "./assessment.ts";
import { WebSources } from "./web_sources.ts";

/** The repositories that a rebuild would take a package from: the one that it came from, or else any that is enabled. */
function sourcesOf(
  { repository }: Package,
  all: readonly PkgRepository[],
): { own?: PkgRepository; asked: PkgRepository[] } {
  const own = all.find(({ name }) => name === repository) ??
    all.find(({ name }) => name.toLowerCase() === repository?.toLowerCase());
  // A repository inside the image changes only with the image's source.
  return {
    own,
    asked: (own?.isEnabled ? [own] : all).filter(({ isEnabled, url }) => isEnabled && !url.startsWith("file:")),
  };
}

async function offeredVersion(
  item: Package,
  { repositories = [], web }: Pick<Contents, "repositories"> & { web: WebSources },
): Promise<string | undefined> {
  const { own, asked } = sourcesOf(item, repositories);
  const versions = await allFinished(asked.map(async ({ name, url }) => {
    if (url.includes("$")) {
      throw new Failure(`the address of the pkg repository ${name} has an unknown variable: ${url}`);
    }
    return (await web.catalogue(url)).get(item.name) ?? [];
  }));
  const newest = versions.flat().sort(comparePkgVersions).at(-1);
  if (newest || own) return newest;
  throw new Failure(`${item.name} came from the pkg repository ${item.repository}, which the image does not configure`);
}

function recorded({ installed, repositories }: OwnPackages): Contents {
  return {
    freebsd: installed.map(([name, version, repository]) => ({
      name,
      version,
      repository,
      licenses: [],
      isFromParent: false,
    })),
    repositories,
  };
}

/** Whether the image's pkg repositories have a newer version of a package that the image itself installed. */
export const checkPackages: FreshnessCheck = async (input) => {
  const { published, record, web } = input;
  const { freebsd, repositories } = record?.packages
    ? recorded(record.packages)
    : await targetContents(published, input);
  return await allParts(
    freebsd.filter(({ repository, isFromParent }) => repository && !isFromParent).map(async (item) => {
      const { name, version = "" } = item;
      const offered = await offeredVersion(item, { repositories, web });
      if (!offered || comparePkgVersions(offered, version) <= 0) return [];
      if (item.isFromParent === undefined) {
        throw new Failure(`there is a newer ${name}, but it may have come with the parent image`);
      }
      const advisories = await web.advisories();
      const [before = [], after = []] = [version, offered].map((at) =>
        advisories?.match(name, at).map(({ advisory }) => advisory)
      );
      const mended = before.filter((advisory) => !after.includes(advisory));
      const names = unique(mended.flatMap(({ id, cves }) => cves.length > 0 ? cves : [id]));
      const more = names.length > 3 ? ` and ${names.length - 3} more` : "";
      const mark = mended.length > 0 ? `, a security fix for ${names.slice(0, 3).join(", ")}${more}` : "";
      return [{ message: `${name} ${version} → ${offered}${mark}`, fixes: mended.map(({ id }) => id) }];
    }),
  );
};
