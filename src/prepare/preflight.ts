import { currentCi, isPullRequest } from "../ci/detect.ts";
import { ociArch } from "../core/arch.ts";
import { Failure } from "../core/errors.ts";
import { which } from "../core/system.ts";
import { findChromium } from "../tools/chromium.ts";
import { isPfEnabled, isPfLoaded } from "../tools/freebsd.ts";
import { adviceFor } from "../tools/podman/advice.ts";
import { Container } from "../tools/podman/containers.ts";
import { type Engine, engineOptions } from "../tools/podman/engine.ts";
import { runtimeName } from "../tools/podman/hosts.ts";
import { imageNames, inspectImage } from "../tools/podman/images.ts";
import { readSysctl } from "../tools/sysctl.ts";
import { isFreeBsd } from "../tools/uname.ts";
import { SYSCTLS } from "./steps/network.ts";

const REQUIRED_TOOLS = ["podman", "buildah", "skopeo", "jq", "trivy"];
const OPTIONAL_TOOLS = {
  "podman-compose": "compose tests",
  appjail: "the AppJail backend",
  git: "the registry, revision and skip directives",
};
const IMAGES_TO_TRY = 5;

/** The outcome of one check. Only `fail` makes the host unfit. */
export interface Checked {
  readonly name: string;
  readonly status: "ok" | "warn" | "fail" | "skip";
  readonly detail: string;
  readonly remedy?: string;
}

function verdict(
  name: string,
  found: { ok: boolean; otherwise: "warn" | "fail"; detail: string; remedy: string },
): Checked {
  const { ok, otherwise, detail, remedy } = found;
  return ok ? { name, status: "ok", detail } : { name, status: otherwise, detail, remedy };
}

function toolChecks({ onFreeBsd, isLocal }: { onFreeBsd: boolean; isLocal: boolean }): Checked[] {
  const check = (name: string, { otherwise, purpose }: { otherwise: "warn" | "fail"; purpose?: string }): Checked => {
    const path = which(name);
    const install = onFreeBsd
      ? `pkg install ${name === "podman-compose" ? "sysutils/" : ""}${name}`
      : `install ${name}`;
    return verdict(name, {
      ok: path !== undefined,
      otherwise,
      detail: path ?? "not installed",
      remedy: purpose ? `for ${purpose}: ${install}` : install,
    });
  };
  const { path, missing = "" } = findChromium();
  return [
    ...REQUIRED_TOOLS.filter((name) => isLocal || name !== "buildah").map((name) => check(name, { otherwise: "fail" })),
    ...Object.entries(OPTIONAL_TOOLS).map(([name, purpose]): Checked =>
      name === "appjail" && !onFreeBsd
        ? { name, status: "skip", detail: "FreeBSD only" }
        : check(name, { otherwise: "warn", purpose })
    ),
    verdict("browser", {
      ok: !missing,
      otherwise: "warn",
      detail: path ?? missing,
      remedy: "for screenshot tests: install chromium, or set CHROME_BIN",
    }),
  ];
}

async function networkChecks(local: Engine | undefined): Promise<Checked[]> {
  if (!local) {
    return ["pf", "net.inet.ip.forwarding"].map((name) => ({
      name,
      status: "skip",
      detail: "only on a local FreeBSD host",
    }));
  }
  const loaded = await isPfLoaded();
  const enabled = loaded && await isPfEnabled(local.privilege);
  const detail = enabled ? "enabled" : loaded ? "loaded, but off" : "not loaded";
  const checks = [
    verdict("pf", {
      ok: enabled,
      otherwise: loaded ? "warn" : "fail",
      detail,
      remedy: "dbuild ci-prepare, or kldload pf and service pf start",
    }),
  ];
  for (const [name, purpose] of Object.entries(SYSCTLS)) {
    const value = await readSysctl(name) ?? "absent";
    const otherwise = name === "net.inet.ip.forwarding" ? "fail" : "warn";
    checks.push(
      verdict(name, { ok: value === "1", otherwise, detail: value, remedy: `so that ${purpose}: sysctl ${name}=1` }),
    );
  }
  return checks;
}

/** Starts a shell in an image, and returns podman's complaint if that does not work. */
async function tryShell(
  engine: Engine,
  request: { image: string; annotations?: Record<string, string> },
): Promise<readonly string[] | undefined> {
  await using container = new Container(engine);
  const { timeoutMs } = engineOptions(engine);
  const { code, stdout, tail } = await container.run(
    { ...request, entrypoint: "/bin/sh", command: ["-c", "echo ok"] },
    { timeoutMs },
  );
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
    const remedy = adviceFor(complaint ?? []).join("\n") ||
      `find the cause with: podman --log-level=debug run --rm ${image}`;
    const checks = [
      verdict("container", {
        ok: !complaint,
        otherwise: "fail",
        detail: complaint?.at(-1) ?? `${image} starts`,
        remedy,
      }),
    ];
    for (const name of isJail && !complaint ? ["allow.mlock", "allow.sysvipc"] : []) {
      const refusal = await tryShell(engine, { image, annotations: { [`org.freebsd.jail.${name}`]: "true" } });
      checks.push(
        verdict(name, {
          ok: !refusal,
          otherwise: "warn",
          detail: refusal?.at(-1) ?? "accepted",
          remedy: "install ocijail 0.5.0 or later",
        }),
      );
    }
    return checks;
  }
  return [{
    name: "container",
    status: "skip",
    detail: "there is no stored image with a shell to try; build or pull one",
  }];
}

async function engineChecks(engine: Engine, isJail: boolean): Promise<Checked[]> {
  try {
    const runtime = await runtimeName(engine);
    const remedy = 'set runtime = "ocijail" under [engine] in containers.conf';
    return [
      verdict("runtime", { ok: !isJail || runtime === "ocijail", otherwise: "warn", detail: runtime, remedy }),
      ...await containerChecks(engine, isJail),
    ];
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const remedy = adviceFor(error.details).join("\n") || "make podman info work; on FreeBSD, dbuild ci-prepare does";
    return [{
      name: "runtime",
      status: "fail",
      detail: error.details.find((line) => /error/i.test(line)) ?? error.message,
      remedy,
    }];
  }
}

/** Checks that this machine, and each of the engines, can build and test. It changes nothing. */
export async function preflight(engines: readonly Engine[], unreachable: readonly string[]): Promise<Checked[]> {
  const onFreeBsd = await isFreeBsd();
  const local = engines.find(({ connection }) => !connection);
  const checks = [
    ...toolChecks({ onFreeBsd, isLocal: local !== undefined }),
    ...await networkChecks(onFreeBsd ? local : undefined),
  ];
  for (const engine of engines) {
    const found = await engineChecks(engine, engine.connection ? engine.os === "freebsd" : onFreeBsd);
    checks.push(
      ...found.map((check) => engine.connection ? { ...check, name: `${check.name} on ${engine.name}` } : check),
    );
  }
  for (const name of unreachable) {
    checks.push({
      name: `runtime on ${name}`,
      status: "fail",
      detail: "does not answer",
      remedy: `make podman --connection ${name} info work`,
    });
  }
  return [...checks, {
    name: "ci",
    status: "ok",
    detail: `${currentCi()?.name ?? "none"}${isPullRequest() ? ", in a pull request" : ""}`,
  }];
}
