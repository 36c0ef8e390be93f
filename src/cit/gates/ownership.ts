import { inBackground } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { lastLines } from "../../runtime/backend.ts";
import { CONFIG_DIR } from "../../runtime/mounts.ts";
import { watchLog } from "../../runtime/probes/log.ts";
import type { Trial } from "../trial.ts";
import { execIn, type Gate } from "./gate.ts";
import { confirmRunning } from "./running.ts";

const USER = "bsd";
const INIT_DONE = "[init] Initialization complete";
// s6 starts its loggers after that line, and they create their folders as root before they hand them over.
const LOGGER_START_MS = 1500;
const SECOND_OWNER = { PUID: "1234", PGID: "5678" };

/** The owner that the app is first started with. */
export const FIRST_OWNER = { PUID: "1000", PGID: "1000" };

type Owner = typeof FIRST_OWNER;

async function probeOwnership(trial: Trial, { PUID, PGID }: Owner): Promise<Probe> {
  const ids = await execIn(trial, ["/bin/sh", "-c", `echo "$(id -u ${USER}):$(id -g ${USER})"`], { asRoot: true });
  if (!ids.output.split("\n").includes(`${PUID}:${PGID}`)) {
    return { ok: false, detail: `expected the user ${USER} to be ${PUID}:${PGID}, got ${lastLines(ids.output, 1)[0]}` };
  }
  const ignored = (trial.spec.puid_ignore ?? []).flatMap((glob) => ["-path", glob, "-prune", "-o"]);
  const foreign = ["(", "!", "-user", PUID, "-o", "!", "-group", PGID, ")", "-print"];
  const { code, output } = await execIn(trial, ["find", CONFIG_DIR, ...ignored, ...foreign], { asRoot: true });
  const found = lastLines(output, 5).join(", ");
  return {
    ok: code === 0 && !found,
    detail: `expected all of ${CONFIG_DIR} to belong to ${PUID}:${PGID}, but not: ${found}`,
  };
}

/** Tries until it is right. Once the image says that its initialisation is over, only a moment is left. */
async function expectOwner(trial: Trial, owner: Owner): Promise<void> {
  const finished = new AbortController();
  const matches = (text: string): boolean => text.includes(INIT_DONE);
  let initialisedAt = Infinity;
  let last: Probe = { ok: false, detail: "no answer" };
  const watching = inBackground(
    watchLog(trial.app, { matches, signal: AbortSignal.any([trial.signal, finished.signal]) })
      .then((seen) => initialisedAt = seen ? performance.now() : Infinity),
  );
  await poll(async () => {
    const decisive = performance.now() > initialisedAt + LOGGER_START_MS;
    last = await probeOwnership(trial, owner);
    return { ...last, ok: last.ok || decisive };
  }, trial.wait).finally(() => finished.abort());
  await Promise.allSettled([watching]);
  if (!last.ok) throw new Failure(last.detail);
}

/** The image gives its user and /config to PUID and PGID. */
export const ownershipGate: Gate = {
  name: "ownership",
  activity: "its files' owners were checked",
  run: (trial) => expectOwner(trial, FIRST_OWNER),
};

/** Started again with other ids, the image hands over the files that are already there. */
export const rechownGate: Gate = {
  name: "re-chown",
  activity: "restarting with another PUID",
  async run(trial) {
    const marker = `${CONFIG_DIR}/.cit-puid-marker`;
    const script = `: >${marker} && chown ${FIRST_OWNER.PUID}:${FIRST_OWNER.PGID} ${marker}`;
    const { code, output } = await execIn(trial, ["/bin/sh", "-c", script], { asRoot: true });
    if (code !== 0) throw new Failure(`cannot write ${marker}`, { details: lastLines(output) });
    await trial.start(SECOND_OWNER);
    await expectOwner(trial, SECOND_OWNER);
    await confirmRunning(trial);
  },
};
