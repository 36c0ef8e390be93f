import { join } from "node:path";
import { HOST_ARCH } from "../../core/arch.ts";
import { listDir, readText, remove, writeFile } from "../../core/files.ts";
import { log } from "../../core/log.ts";
import { majorVersion } from "../../tools/freebsd.ts";
import { Pkg } from "../../tools/pkg.ts";
import type { Needs, Step } from "./step.ts";

const REPOS = "/usr/local/etc/pkg/repos";
const PATCHED_OCIJAIL =
  `https://github.com/daemonless/freebsd-ports/releases/download/v0.4.0-patched/ocijail-0.4.0_3-${HOST_ARCH}.pkg`;
// The patched package has the same name, and may have the same version, as a stock one.
const PATCHED_MARK = "/var/db/dbuild/patched-ocijail";

/** The CNI plugin through which podman on FreeBSD resolves the names of a stack's services. */
export const DNSNAME = { package: "cni-dnsname", plugin: "/usr/local/libexec/cni/dnsname" };

/** A file's text without its comments. */
export function withoutComments(text: string | undefined): string {
  return (text ?? "").replace(/^\s*#.*/gm, "");
}

/** An override under another name would define a new, unsigned repository and leave quarterly on. */
async function portsRepoName(): Promise<string> {
  const stock = withoutComments(readText("/etc/pkg/FreeBSD.conf"));
  return /^(FreeBSD(?:-ports)?):/m.exec(stock)?.[1] ?? (await majorVersion() >= 15 ? "FreeBSD-ports" : "FreeBSD");
}

/** Switches pkg from the quarterly branch to the latest. */
export const useLatestPackages: Step = {
  describe: () => `switch pkg to the latest packages, by an override in ${REPOS}`,
  async *apply(_, { signal }) {
    const name = await portsRepoName();
    const isLatest = new RegExp(`^\\s*${name}:\\s*\\{([^}]|\\$\\{\\w+\\})*/latest`, "m");
    const overrides = listDir(REPOS).filter((file) => file.endsWith(".conf"));
    if (overrides.some((file) => isLatest.test(withoutComments(readText(join(REPOS, file)))))) return;
    // An existing FreeBSD.conf may turn on the base packages. pkg reads the files in order, and the last wins.
    const file = join(REPOS, overrides.includes("FreeBSD.conf") ? "dbuild-latest.conf" : "FreeBSD.conf");
    writeFile(file, `${name}: { url: "pkg+https://pkg.FreeBSD.org/\${ABI}/latest" }\n`);
    await new Pkg(signal).update().catch((error: unknown) => {
      // Or the next run would take the step for done.
      remove(file);
      throw error;
    });
    yield `wrote ${file}`;
  },
};

function wantedPackages({ compose, browser, appjail }: Needs): string[] {
  return [
    ...["podman", "buildah", "skopeo", "jq", "trivy", "git", "ocijail"],
    // By origin, since its name changes with the default Python.
    ...compose ? ["sysutils/podman-compose"] : [],
    ...browser ? ["chromium"] : [],
    ...appjail ? ["appjail"] : [],
  ];
}

/** Installs the tools that are missing. */
export const installPackages: Step = {
  describe: (needs) =>
    `install ${wantedPackages(needs).join(", ")}${needs.compose ? `, and ${DNSNAME.package} if pkg has it` : ""}`,
  async *apply(needs, { signal }) {
    const pkg = new Pkg(signal);
    const missing: string[] = [];
    for (const name of wantedPackages(needs)) if (!await pkg.has(name)) missing.push(name);
    if (needs.compose && !await pkg.has(DNSNAME.package)) {
      if (await pkg.version(DNSNAME.package, "offered")) missing.push(DNSNAME.package);
      else log.warn(`pkg has no ${DNSNAME.package}, so the services of a stack cannot find each other by name`);
    }
    if (missing.length > 0) await pkg.install(missing);
    // AppJail fails on a fresh host that lacks these.
    for (const dir of needs.appjail ? ["/var/log/appjail/jails", "/usr/local/appjail/jails"] : []) {
      Deno.mkdirSync(dir, { recursive: true });
    }
    if (missing.length > 0) yield `installed ${missing.join(", ")}`;
  },
};

function knowsJailPermissions(version: string | undefined): boolean {
  const [major = 0, minor = 0] = version?.match(/\d+/g)?.map(Number) ?? [];
  return major > 0 || minor >= 5;
}

/** Makes sure that ocijail obeys `org.freebsd.jail.allow.*`, which it does by itself from 0.5.0. */
export const patchOcijail: Step = {
  describe: () => "install the patched ocijail, if the packaged one is older than 0.5.0",
  async *apply(_, { signal, workspace }) {
    const pkg = new Pkg(signal);
    const installed = await pkg.version("ocijail", "installed");
    if (knowsJailPermissions(installed)) return;
    if (knowsJailPermissions(await pkg.version("ocijail", "offered"))) {
      await pkg.install(["ocijail"]);
      yield "upgraded ocijail";
    } else if (!installed || readText(PATCHED_MARK) !== installed) {
      await pkg.installFrom(PATCHED_OCIJAIL, join(workspace.folder("download"), "ocijail.pkg"));
      writeFile(PATCHED_MARK, await pkg.version("ocijail", "installed") ?? "");
      yield "installed the patched ocijail";
    }
  },
};
