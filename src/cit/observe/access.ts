// What the app's user may do with the image's files, now that the start has had its chance to change them.

import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure } from "../../core/errors.ts";
import { isWithin, withFolders } from "../../core/files.ts";
import { unique } from "../../core/text.ts";
import { USER } from "../../inventory/permissions.ts";
import { isHostPath } from "../../project/volumes.ts";
import { isRootUser } from "../../runtime/spec.ts";
import { lastingVolumes } from "../../runtime/volumes.ts";
import type { RunSettings } from "../../tools/podman/images.ts";
import { execIn } from "../gates/gate.ts";
import type { Round } from "../round.ts";
import ACCESS from "./access.sh" with { type: "text" };
import type { Observation } from "./observation.ts";

type Access = Pick<Observation, "unreadable" | "firstOwnersFolders" | "uncheckedAccess">;

/** The users as whom an app runs, apart from root. An image that starts as root is asked through its processes. */
export function appUsers(
  { User = "" }: RunSettings,
  { processes: [, ...rows], named = USER }: { processes: readonly string[]; named?: string },
): string[] {
  if (!isRootUser(User)) return [User];
  // The logger runs as bsd even for an app that runs as root.
  const users = rows.filter((row) => !/\bs6-log\b/.test(row)).map((row) => row.trim().split(/\s/, 1)[0]!)
    .filter((user) => !isRootUser(user));
  // FreeBSD's ps names a user as the host knows it.
  return unique(users.length === 0 || Deno.build.os === "linux" ? users : [...users, named]);
}

async function list(round: Round, argv: readonly string[]): Promise<string[]> {
  const lines = (await execIn(round, ["/bin/sh", "-c", ACCESS, "sh", ...argv], { asRoot: true })).output.split("\n");
  if (!lines.includes("listed")) throw new Failure("find does not run in it");
  return unique(lines.filter((path) => path.startsWith("/")));
}

async function lookAround(round: Round): Promise<Access> {
  const { subject: { image, project }, spec, plan, app, signal } = round;
  const facts = await round.setting.filesOf(plan);
  const volumes = lastingVolumes(round);
  const targets = volumes.map(({ target }) => target);
  // Only a comparison needs more than the closed folders. Users bring their own volumes.
  const candidates = new Set((spec.upgrade ? facts?.restricted : facts?.closed)?.filter((p) => !isWithin(p, targets)));
  const owner = plan.name === "second owner" && facts?.owner?.uid;
  if (candidates.size === 0 && !owner) return {};

  const processes = await (app.main ?? app).processes(signal);
  const users = appUsers(image?.settings ?? {}, { processes, named: project.metadata.user }).join(" ");
  if (!users) return processes.length > 0 ? {} : { uncheckedAccess: "its processes cannot be listed" };
  const tops = unique(candidates.values().map((path) => withFolders(path)[0]!));
  const named = volumes.filter(({ source = "" }) => !isHostPath(source)).map(({ target }) => target);
  const [unreadable = [], firstOwnersFolders] = await allFinished([
    tops.length > 0 ? list(round, [users, "", ...tops]) : Promise.resolve(undefined),
    owner ? list(round, [users, String(owner), "/", ...named]) : Promise.resolve(undefined),
  ]);
  return { unreadable: unreadable.filter((path) => candidates.has(path)), firstOwnersFolders };
}

/** Enters the app only where the image's files leave a doubt. */
export function readAccess(round: Round): Promise<Access> {
  return lookAround(round).catch((error) => ({ uncheckedAccess: asFailure(error).message }));
}
