import { ociArch } from "../core/arch.ts";
import { asFailure, messageOf } from "../core/errors.ts";
import { abortable, poll, type Probe } from "../core/poll.ts";
import { formatSize } from "../core/text.ts";
import { adviceFor } from "../tools/podman/advice.ts";
import { Container, runScript } from "../tools/podman/containers.ts";
import { type Engine, runsOnFreeBsd } from "../tools/podman/engine.ts";
import { describeHost } from "../tools/podman/hosts.ts";
import { imageNames, inspectImage } from "../tools/podman/images.ts";
import { type Checked, skipped } from "./checked.ts";

const FREE_BYTES = { wanted: 10e9, least: 1e9 };
const IMAGES_TO_TRY = 5;
const PROBE_PORT = 8080;
const PROBE_TIMEOUT_MS = 10_000;
const GREETING = "dbuild";
// BusyBox's nc wants -p before the port, and FreeBSD's refuses it.
const GREET =
  `while :; do echo ${GREETING} | nc -l -p ${PROBE_PORT} || echo ${GREETING} | nc -l ${PROBE_PORT} || sleep 1; done`;

async function readGreeting(port: number, signal: AbortSignal): Promise<Probe> {
  try {
    using connection = await Deno.connect({ hostname: "127.0.0.1", port, signal });
    const buffer = new Uint8Array(GREETING.length);
    await abortable(connection.read(buffer), signal);
    return { ok: new TextDecoder().decode(buffer) === GREETING, detail: "the connection does not reach the container" };
  } catch (error) {
    signal.throwIfAborted();
    return { ok: false, detail: messageOf(error).toLowerCase() };
  }
}

/** Connects to a published port, as the test of a stack does. pf's settings alone do not show that this works. */
async function publishedPortCheck(
  engine: Engine,
  { image, isJail }: { image: string; isJail: boolean },
): Promise<Checked> {
  const name = "published port";
  const { signal } = engine.session;
  await using container = new Container(engine);
  const publish = [`127.0.0.1::${PROBE_PORT}`];
  await container.start({ image, entrypoint: "/bin/sh", command: ["-c", GREET], publish });
  const [{ published }, search] = await Promise.all([
    container.state(signal),
    container.exec(["/bin/sh", "-c", "command -v nc"], { signal }),
  ]);
  if (search.code !== 0) return skipped(name, `${image} has no nc to listen with`);
  const wait = { deadline: performance.now() + PROBE_TIMEOUT_MS, signal };
  const { ok, detail } = await poll((limit) => readGreeting(published[0]?.hostPort ?? 0, limit), wait);
  if (ok) return { name, status: "ok", detail: "answers on 127.0.0.1" };
  const remedy = isJail ? "sysctl net.pf.filter_local=1, and then service pf restart" : "check this host's firewall";
  return { name, status: "warn", detail, remedy: `for compose tests: ${remedy}` };
}

/** Starts a shell in an image, and returns podman's complaint if that does not work. */
async function tryShell(
  engine: Engine,
  request: { image: string; annotations?: Record<string, string> },
): Promise<readonly string[] | undefined> {
  const { code, stdout, tail } = await runScript(engine, { ...request, command: ["-c", "echo ok"] });
  return code === 0 && stdout.includes("ok") ? undefined : tail;
}

/** Nothing is pulled, so this needs an image that is already there. Base images are the likeliest to have a shell. */
async function containerChecks(engine: Engine, isJail: boolean): Promise<Checked[]> {
  const isBase = (name: string): number => Number(/freebsd|base/.test(name));
  const names = (await imageNames(engine)).sort((a, b) => isBase(b) - isBase(a)).slice(0, IMAGES_TO_TRY);
  for (const image of names) {
    if ((await inspectImage(engine, image))?.architecture !== ociArch(engine.arch)) continue;
    const complaint = await tryShell(engine, { image });
    if (complaint?.some((line) => /\/bin\/sh.*(no such file|not found)/i.test(line))) continue;
    if (complaint) {
      const remedy = adviceFor(complaint).join("\n") ||
        `find the cause with: podman --log-level=debug run --rm ${image}`;
      return [{ name: "container", status: "fail", detail: complaint.at(-1) ?? `${image} does not start`, remedy }];
    }
    const checks: Checked[] = [{ name: "container", status: "ok", detail: `${image} starts` }];
    for (const name of isJail ? ["allow.mlock", "allow.sysvipc"] : []) {
      const refusal = await tryShell(engine, { image, annotations: { [`org.freebsd.jail.${name}`]: "true" } });
      const detail = refusal ? refusal.at(-1) ?? "refused" : "accepted";
      checks.push({ name, status: refusal ? "warn" : "ok", detail, remedy: "install ocijail 0.5.0 or later" });
    }
    if (!engine.connection) checks.push(await publishedPortCheck(engine, { image, isJail }));
    return checks;
  }
  return [skipped("container", "there is no stored image with a shell to try; build or pull one")];
}

/** Whether a store has room for a day's builds. */
export function spaceCheck({ store, free }: { store: string; free?: number }): Checked {
  const name = "free space";
  if (free === undefined) return skipped(name, "podman does not tell");
  const detail = `${formatSize(free)} in ${store}`;
  if (free >= FREE_BYTES.wanted) return { name, status: "ok", detail };
  const remedy = "run dbuild prune, or give podman's store more room";
  return { name, status: free >= FREE_BYTES.least ? "warn" : "fail", detail, remedy };
}

/** Checks an engine's runtime by starting containers on it. */
export async function engineChecks(engine: Engine): Promise<Checked[]> {
  const isJail = await runsOnFreeBsd(engine);
  try {
    const { runtime, ...space } = await describeHost(engine);
    const remedy = 'set runtime = "ocijail" under [engine] in containers.conf';
    return [
      { name: "runtime", status: !isJail || runtime === "ocijail" ? "ok" : "warn", detail: runtime, remedy },
      spaceCheck(space),
      ...await containerChecks(engine, isJail),
    ];
  } catch (error) {
    const { message, details } = asFailure(error);
    const remedy = adviceFor(details).join("\n") || "make podman info work; on FreeBSD, dbuild ci-prepare does";
    return [{
      name: "runtime",
      status: "fail",
      detail: details.find((line) => /error/i.test(line)) ?? message,
      remedy,
    }];
  }
}
