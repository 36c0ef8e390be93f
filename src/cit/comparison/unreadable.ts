import { ignoreFailure } from "../../core/errors.ts";
import { withFolders } from "../../core/files.ts";
import { unique } from "../../core/text.ts";
import type { RunSettings } from "../../tools/podman/images.ts";
import { declaredVolumes } from "../../runtime/volumes.ts";
import { execIn } from "../gates/gate.ts";
import type { Trial } from "../trial.ts";
import UNREADABLE from "./unreadable.sh" with { type: "text" };

/** What only root needs, and what a run writes. */
const NOT_THE_APPS = /^\/(root|dev|proc|sys|run|tmp|var\/(run|tmp|log|cache|db\/pkg))(\/|$)/;

/** The user as whom an app runs; undefined if that is root. An image that starts as root is asked through its processes. */
export function appUser(
  { User = "" }: RunSettings,
  { processes: [, ...rows], named = "bsd" }: { processes: readonly string[]; named?: string },
): string | undefined {
  const isRoot = (user: string): boolean => /^(root|0|)(:|$)/.test(user);
  if (!isRoot(User)) return User;
  const users = rows.map((row) => row.trim().split(/\s/, 1)[0]!).filter((user) => !isRoot(user));
  // FreeBSD's ps names a user as the host knows it.
  return users.length === 0 ? undefined : Deno.build.os === "linux" && !users.includes(named) ? users[0] : named;
}

/** The files and folders that a running app's user cannot read; undefined if that cannot be told. */
export async function unreadablePaths(trial: Trial): Promise<string[] | undefined> {
  const { subject: { image, project }, app, signal } = trial;
  const user = appUser(image?.settings ?? {}, { processes: await app.processes(signal), named: project.metadata.user });
  if (!user) return [];
  const argv = ["/bin/sh", "-c", UNREADABLE, "sh", user, ...declaredVolumes([image])];
  const lines = (await execIn(trial, argv, { asRoot: true }).catch(ignoreFailure))?.output.split("\n");
  return lines?.includes("listed") ? unique(lines.filter((path) => path.startsWith("/"))) : undefined;
}

/** The paths that have become unreadable. `existed` tells whether the earlier image had one. */
export function newlyUnreadable(
  { before, after }: { before: readonly string[]; after: readonly string[] },
  existed: (path: string) => boolean,
): string[] {
  const known = new Set(before);
  return after.filter((path) =>
    !NOT_THE_APPS.test(path) && !withFolders(path).some((part) => known.has(part)) && existed(path)
  );
}
