import { ignoreFailure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import type { RunSettings } from "../../tools/podman/images.ts";
import { declaredVolumes } from "../../runtime/volumes.ts";
import { execIn } from "../gates/gate.ts";
import type { Round } from "../round.ts";
import type { Observation } from "./observation.ts";
import UNREADABLE from "./unreadable.sh" with { type: "text" };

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

/** The files and folders that a running app's user cannot read. */
export async function readUnreadable(round: Round): Promise<Pick<Observation, "unreadable">> {
  const { subject: { image, project }, app, signal } = round;
  const user = appUser(image?.settings ?? {}, { processes: await app.processes(signal), named: project.metadata.user });
  if (!user) return { unreadable: [] };
  const argv = ["/bin/sh", "-c", UNREADABLE, "sh", user, ...declaredVolumes([image])];
  const lines = (await execIn(round, argv, { asRoot: true }).catch(ignoreFailure))?.output.split("\n");
  return lines?.includes("listed") ? { unreadable: unique(lines.filter((path) => path.startsWith("/"))) } : {};
}
