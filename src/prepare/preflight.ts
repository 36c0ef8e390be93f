import { currentCi, isPullRequest } from "../ci/detect.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { which } from "../core/system.ts";
import { findChromium } from "../tools/chromium.ts";
import { isPfEnabled, isPfLoaded, loadedPfRules } from "../tools/freebsd.ts";
import { type Engine, runsOnFreeBsd } from "../tools/podman/engine.ts";
import { type NetworkBackend, networkBackend } from "../tools/podman/hosts.ts";
import { readSysctl } from "../tools/sysctl.ts";
import { isFreeBsd } from "../tools/uname.ts";
import { type Checked, verdict } from "./checked.ts";
import { engineChecks } from "./engine_checks.ts";
import { missingRules, podmanRules } from "./pf_rules.ts";
import { SYSCTLS } from "./steps/network.ts";
import { DNSNAME } from "./steps/packages.ts";

const REQUIRED_TOOLS = ["podman", "buildah", "skopeo", "jq", "trivy"];
const OPTIONAL_TOOLS = {
  "podman-compose": "compose tests",
  appjail: "the AppJail backend",
  git: "the registry, revision and skip directives",
};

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

async function pfRulesCheck({ privilege }: Engine, backend: NetworkBackend): Promise<Checked> {
  const rules = await podmanRules().catch(asFailure);
  if (rules instanceof Failure) return { name: "pf rules", status: "skip", detail: rules.message };
  const missing = missingRules(rules, { ruleSet: await loadedPfRules(privilege), backend });
  return verdict("pf rules", {
    ok: missing.length === 0,
    otherwise: "warn",
    detail: missing.length === 0 ? `those of ${backend} are loaded` : `some of ${backend}'s are not loaded`,
    remedy: ["add these to /etc/pf.conf, and run service pf reload:", ...missing].join("\n"),
  });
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
  const backend = await networkBackend(local);
  if (enabled) checks.push(await pfRulesCheck(local, backend));
  for (const [name, purpose] of Object.entries(SYSCTLS)) {
    const value = await readSysctl(name) ?? "absent";
    const otherwise = name === "net.inet.ip.forwarding" ? "fail" : "warn";
    checks.push(
      verdict(name, {
        ok: value === "1",
        otherwise,
        detail: value,
        remedy: `so that ${purpose}: sysctl ${name}=1${
          name.startsWith("net.pf.") ? ", and then service pf restart" : ""
        }`,
      }),
    );
  }
  if (backend !== "cni") return [...checks, { name: "dnsname", status: "skip", detail: "only CNI needs it" }];
  const hasDnsname = isFile(DNSNAME.plugin);
  return [
    ...checks,
    verdict("dnsname", {
      ok: hasDnsname,
      otherwise: "warn",
      detail: hasDnsname ? DNSNAME.plugin : "not installed",
      remedy: `for service names in compose tests: pkg install ${DNSNAME.package}`,
    }),
  ];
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
    const found = await engineChecks(engine, await runsOnFreeBsd(engine));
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
