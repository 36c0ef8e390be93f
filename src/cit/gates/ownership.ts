import { Failure } from "../../core/errors.ts";
import { isWithin } from "../../core/files.ts";
import type { Probe } from "../../core/poll.ts";
import { USER } from "../../inventory/permissions.ts";
import { isHostPath } from "../../project/volumes.ts";
import { lastLines, type TestVolume } from "../../runtime/backend.ts";
import type { Launch } from "../../runtime/spec.ts";
import { CONFIG_DIR } from "../../runtime/volumes.ts";
import { runScript } from "../../tools/podman/containers.ts";
import type { Round } from "../round.ts";
import { execIn, type Gate } from "./gate.ts";
import { pollWithLog } from "./ready.ts";

const INIT_DONE = "[init] Initialization complete";
// s6 starts its loggers after that line, and they create their folders as root before they hand them over.
const LOGGER_START_MS = 1500;

/** Prints the user's ids. If they are $1, it runs `find` with its other arguments. */
const CHECK_OWNER = `ids=$(id -u ${USER}):$(id -g ${USER}); echo "$ids"
[ "$ids" = "$1" ] && shift && exec find "$@"`;

/** Leaves a file of the owner $1:$2 in /config, and gives what that owner has in the other folders to $3:$4. */
const HAND_OVER = `set -e
[ ! -d ${CONFIG_DIR} ] || { : >${CONFIG_DIR}/.cit-puid-marker; chown "$1:$2" ${CONFIG_DIR}/.cit-puid-marker; }
from=$1 to=$3:$4; shift 4
for folder; do find "$folder" -user "$from" -exec chown -h "$to" {} +; done`;

async function probeOwnership(round: Round): Promise<Probe> {
  const { env: { PUID = "", PGID = "" }, puid_ignore = [], volumes } = round.spec;
  const ids = `${PUID}:${PGID}`;
  const mounted = volumes.filter(({ source = "" }) => isHostPath(source)).map(({ target }) => target);
  const ignored = [...puid_ignore, ...mounted].flatMap((glob) => ["-path", glob, "-prune", "-o"]);
  const foreign = ["(", "!", "-user", PUID, "-o", "!", "-group", PGID, ")", "-print"];
  const argv = ["/bin/sh", "-c", CHECK_OWNER, "sh", ids, CONFIG_DIR, ...ignored, ...foreign];
  const { code, output } = await execIn(round, argv, { asRoot: true });
  const [actual, ...paths] = output.split("\n");
  if (actual !== ids) {
    return { ok: false, detail: `expected the user ${USER} to be ${ids}, got ${lastLines(output, 1)[0]}` };
  }
  const found = lastLines(paths.join("\n"), 5).join(", ");
  return { ok: code === 0 && !found, detail: `expected all of ${CONFIG_DIR} to belong to ${ids}, but not: ${found}` };
}

/** Tries until it is right. Once the image says that its initialisation is over, only a moment is left. */
async function awaitOwner(round: Round): Promise<Probe> {
  const last = await pollWithLog(round, (text) => text.includes(INIT_DONE), async (_, { seenAt = Infinity }) => {
    const isDecisive = performance.now() > seenAt + LOGGER_START_MS;
    const { ok, detail } = await probeOwnership(round);
    return { ok: ok || isDecisive, detail, isRight: ok };
  });
  return { ok: !!last.isRight, detail: last.detail };
}

/** The image gives its user and /config to PUID and PGID. Unless that test was asked for, the rules judge a fault. */
export const ownershipGate: Gate = {
  name: "ownership",
  activity: "its files' owners were checked",
  async run(round) {
    const { puid, puidObstacle } = round.spec;
    if (puidObstacle) return { verdict: "skip", message: `cit.puid cannot be tested, because ${puidObstacle}` };
    if (!round.subject.image) return { verdict: "skip", message: "the stack has no image of its own" };
    if (round.seen.ignoresPuid) return { verdict: "skip", message: "nothing in the image's start reads PUID" };
    const isAsked = puid === "asked";
    if (!isAsked && !round.seen.hasUser) return { verdict: "skip", message: `the image has no user ${USER}` };
    const { ok, detail } = await awaitOwner(round);
    if (!ok && isAsked && !round.plan.isPublished) throw new Failure(detail);
    if (!ok) round.seen.wrongOwner = detail;
  },
};

/** Does what users do who change `PUID`: they leave /config to the image, and hand their other folders over themselves. */
export async function handOver(
  volumes: readonly TestVolume[],
  { from, to }: { from: Launch; to: Launch },
): Promise<void> {
  if (volumes.length === 0) return;
  const { engine, image, reference } = to.subject;
  const ids = [from, to].flatMap(({ spec: { env: { PUID = "", PGID = "" } } }) => [PUID, PGID]);
  const folders = volumes.map(({ target }) => target).filter((target) => !isWithin(target, [CONFIG_DIR]));
  const { code, tail } = await runScript(engine, {
    image: image?.id ?? reference,
    volumes: volumes.map(({ name, target }) => `${name}:${target}`),
    user: "0",
    network: "none",
    command: ["-c", HAND_OVER, "sh", ...ids, ...folders],
  });
  if (code !== 0) throw new Failure("cannot prepare the volumes for another owner:", { details: tail });
}
