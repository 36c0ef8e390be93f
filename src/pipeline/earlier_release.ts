// Finds what a build may take from the published release.

import type { Upstream } from "../build/reuse.ts";
import type { EarlierRelease } from "../build/stages.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import type { Session } from "../core/session.ts";
import { latestUpstream } from "../freshness/upstream.ts";
import { webFor, type WebSources } from "../freshness/web_sources.ts";
import { isSameRelease } from "../pkg/app_version.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import { type Containerfile, readContainerfile } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { ownSnapshot } from "../release/published.ts";
import { standingImage } from "../release/publish/releases.ts";
import { publishedStages } from "../release/publish/stored_stages.ts";
import type { ProjectRun } from "./run.ts";

const NOTHING: EarlierRelease = { stages: [], upstream: { status: "unwatched" } };
const webs = new WeakMap<Session, WebSources>();

function mustRun(why: string): Upstream {
  return { status: "other", why };
}

async function upstreamOf(
  run: ProjectRun,
  { target, published }: { target: Target; published: PublishedImage },
): Promise<Upstream> {
  const { plan, registries, session } = run;
  const web = webs.get(session) ?? webFor([plan], registries);
  webs.set(session, web);
  const parsed = (): Containerfile => readContainerfile(plan.project.dir, target);
  const latest = await latestUpstream({ plan, target, registries, published, web, parsed }).catch(asFailure);
  if (latest instanceof Failure) return mustRun(`the upstream version cannot be read: ${reasonOf(latest)}`);
  if (typeof latest !== "string") return { status: "unwatched" };
  return isSameRelease(latest, published.version ?? "") ? { status: "same" } : mustRun(`upstream has ${latest}`);
}

async function read(run: ProjectRun, target: Target): Promise<EarlierRelease> {
  const { plan } = run;
  const where = { plan, variant: target.variant, snapshot: ownSnapshot(run), arch: target.arch };
  const published = await standingImage(where, target.arch);
  if (!published) return { ...NOTHING, upstream: mustRun("nothing is published yet") };
  const split = buildRecordOf(plan.project.name, published)?.split;
  if (!plan.project.reuseStages?.length) return { ...NOTHING, split };
  const [stages, upstream] = await Promise.all([
    publishedStages(published, where),
    upstreamOf(run, { target, published }),
  ]);
  return {
    split,
    stages,
    upstream,
    version: upstream.status === "same" ? published.version : undefined,
  };
}

/** Without `build.split_layers` and `build.reuse_stages` it asks nothing. A registry that cannot be read only costs time. */
export async function earlierRelease(
  run: ProjectRun,
  { target, noCache }: { target: Target; noCache: boolean },
): Promise<EarlierRelease> {
  const { splitLayers, reuseStages } = run.plan.project;
  if (!splitLayers && !reuseStages?.length) return NOTHING;
  const found = await read(run, target).catch((error: unknown) => ({
    ...NOTHING,
    upstream: mustRun(reasonOf(asFailure(error))),
  }));
  return noCache ? { ...found, upstream: mustRun("--no-cache was given") } : found;
}
