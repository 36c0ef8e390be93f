import { currentCi, isPullRequest } from "../ci/detect.ts";
import type { Privilege } from "../core/child.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { which } from "../core/system.ts";
import { findChromium } from "../tools/chromium.ts";
import { isPfEnabled, isPfLoaded, loadedPfRules } from "../tools/freebsd.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { type NetworkBackend, networkBackend } from "../tools/podman/hosts.ts";
import { readSysctl } from "../tools/sysctl.ts";
import { isFreeBsd } from "../tools/uname.ts";
import { type Checked, skipped } from "./checked.ts";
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
  const check = (name: string, purpose?: string): Checked => {
    if (name === "appjail" && !onFreeBsd) return skipped(name, "FreeBSD only");
    const path = which(name);
    if (path) return { name, status: "ok", detail: path };
    const origin = name === "podman-compose" ? `sysutils/${name}` : name;
    const install = onFreeBsd ? `pkg install ${origin}` : `install ${name}`;
    const remedy = purpose ? `for ${purpose}: ${install}` : install;
    return { name, status: purpose ? "warn" : "fail", detail: "not installed", remedy };
  };
  const { path, missing = "" } = findChromium();
  const remedy = "for screenshot tests: install chromium, or set CHROME_BIN";
  return [
    ...REQUIRED_TOOLS.filter((name) => isLocal || name !== "buildah").map((name) => check(name)),
    ...Object.entries(OPTIONAL_TOOLS).map(([name, purpose]) => check(name, purpose)),
    { name: "browser", status: path ? "ok" : "warn", detail: path ?? missing, remedy },
  ];
}

async function pfChecks({ privilege }: Engine, backend: NetworkBackend): Promise<Checked[]> {
  const remedy = "dbuild ci-prepare, or kldload pf and service pf start";
  if (!await isPfLoaded()) return [{ name: "pf", status: "fail", detail: "not loaded", remedy }];
  if (!await isPfEnabled(privilege)) return [{ name: "pf", status: "warn", detail: "loaded, but off", remedy }];
  return [{ name: "pf", status: "ok", detail: "enabled" }, await pfRulesCheck(privilege, backend)];
}

async function pfRulesCheck(privilege: Privilege, backend: NetworkBackend): Promise<Checked> {
  const name = "pf rules";
  const rules = await podmanRules().catch(asFailure);
  if (rules instanceof Failure) return skipped(name, rules.message);
  const missing = missingRules(rules, { ruleSet: await loadedPfRules(privilege), backend });
  if (missing.length === 0) return { name, status: "ok", detail: `those of ${backend} are loaded` };
  const remedy = ["add these to /etc/pf.conf, and run service pf reload:", ...missing].join("\n");
  return { name, status: "warn", detail: `some of ${backend}'s are not loaded`, remedy };
}

async function sysctlCheck([name, purpose]: [string, string]): Promise<Checked> {
  const detail = await readSysctl(name) ?? "absent";
  if (detail === "1") return { name, status: "ok", detail };
  const restart = name.startsWith("net.pf.") ? ", and then service pf restart" : "";
  const remedy = `so that ${purpose}: sysctl ${name}=1${restart}`;
  return { name, status: name === "net.inet.ip.forwarding" ? "fail" : "warn", detail, remedy };
}

function dnsnameCheck(backend: NetworkBackend): Checked {
  const name = "dnsname";
  if (backend !== "cni") return skipped(name, "only CNI needs it");
  if (isFile(DNSNAME.plugin)) return { name, status: "ok", detail: DNSNAME.plugin };
  const remedy = `for service names in compose tests: pkg install ${DNSNAME.package}`;
  return { name, status: "warn", detail: "not installed", remedy };
}

async function networkChecks(local: Engine | undefined): Promise<Checked[]> {
  if (!local) return ["pf", "net.inet.ip.forwarding"].map((name) => skipped(name, "only on a local FreeBSD host"));
  const backend = await networkBackend(local);
  return [
    ...await pfChecks(local, backend),
    ...await Array.fromAsync(Object.entries(SYSCTLS), sysctlCheck),
    dnsnameCheck(backend),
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
    const where = engine.connection ? ` on ${engine.name}` : "";
    for (const check of await engineChecks(engine)) checks.push({ ...check, name: check.name + where });
  }
  for (const name of unreachable) {
    const remedy = `make podman --connection ${name} info work`;
    checks.push({ name: `runtime on ${name}`, status: "fail", detail: "does not answer", remedy });
  }
  const system = `${currentCi()?.name ?? "none"}${isPullRequest() ? ", in a pull request" : ""}`;
  checks.push({ name: "ci", status: "ok", detail: system });
  // What has passed needs no remedy.
  return checks.map((check) => check.status === "ok" ? { ...check, remedy: undefined } : check);
}
