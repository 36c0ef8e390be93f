import { readText, writeFile } from "../../core/files.ts";
import { log } from "../../core/log.ts";
import { isPfEnabled, isPfLoaded, loadPf, restartPf, startPf } from "../../tools/freebsd.ts";
import { localEngine } from "../../tools/podman/engine.ts";
import { networkBackend } from "../../tools/podman/hosts.ts";
import { readSysctl, writeSysctl } from "../../tools/sysctl.ts";
import { missingRules, podmanRules } from "../pf_rules.ts";
import { withoutComments } from "./packages.ts";
import type { Step } from "./step.ts";

const PF_CONF = "/etc/pf.conf";
const FILTER_LOCAL = "net.pf.filter_local";
const OUR_HEADER = "# Written by dbuild ci-prepare: NAT and port redirection for podman's containers.";

/** The kernel settings that must be 1, and what each is for. */
export const SYSCTLS = {
  "net.inet.ip.forwarding": "containers reach the network",
  "net.pf.filter_local": "this host reaches published ports",
  "kern.ipc.shm_allow_removed": "Chromium starts",
};

/** Sets a kernel setting to 1, and returns what changed. */
async function switchOn(name: keyof typeof SYSCTLS): Promise<string[]> {
  const value = await readSysctl(name);
  if (value === undefined) log.warn(`this kernel has no ${name}, by which ${SYSCTLS[name]}`);
  if (value === undefined || value === "1") return [];
  await writeSysctl(name, "1");
  return [`set ${name}=1`];
}

/** The user's own rules are never changed, nor switched on: they could lock the user out. */
export const setUpPf: Step = {
  describe: () =>
    `load pf and set ${FILTER_LOCAL}; without a ${PF_CONF}, write one with NAT on the default route's interface, and start pf`,
  async *apply(_, session) {
    if (!await isPfLoaded()) {
      await loadPf();
      yield "loaded pf";
    }
    const rules = await podmanRules();
    const existing = readText(PF_CONF);
    if (existing === undefined) {
      writeFile(PF_CONF, [OUR_HEADER, ...rules.map(({ line }) => line), ""].join("\n"));
      yield `wrote ${PF_CONF}`;
    } else {
      const backend = await networkBackend(await localEngine(session));
      const details = missingRules(rules, { ruleSet: withoutComments(existing), backend });
      if (details.length > 0) log.warn({ message: `${PF_CONF} is left as it is, but lacks these rules:`, details });
    }
    // pf reads this setting only when it starts.
    const filtering = await switchOn(FILTER_LOCAL);
    yield* filtering;
    const isOurs = existing?.startsWith(OUR_HEADER);
    if (!await isPfEnabled()) {
      if (existing === undefined || isOurs) {
        await startPf();
        yield "started pf";
      } else log.warn(`pf is off; check your ${PF_CONF}, and run: service pf enable && service pf start`);
    } else if (filtering.length > 0 && isOurs) {
      await restartPf();
      yield "restarted pf";
    } else {
      if (existing === undefined) log.warn(`pf already runs with other rules; pfctl -f ${PF_CONF} loads the new ones`);
      if (filtering.length > 0) {
        log.warn(
          `pf was started without ${FILTER_LOCAL}, so this host cannot reach published ports; run: service pf restart`,
        );
      }
    }
  },
};

const OTHER_SYSCTLS = ["net.inet.ip.forwarding", "kern.ipc.shm_allow_removed"] as const;

/** Sets the kernel settings that take effect at once. */
export const setSysctls: Step = {
  describe: () => `set ${OTHER_SYSCTLS.join(" and ")} to 1`,
  async *apply() {
    for (const name of OTHER_SYSCTLS) yield* await switchOn(name);
  },
};
