import { dirname } from "node:path";
import type { Privilege } from "../core/child.ts";
import { stat } from "../core/files.ts";
import { run, stdoutOf } from "../core/process.ts";

async function output(action: string, argv: readonly string[]): Promise<string> {
  return stdoutOf(action, await run(argv, { timeoutMs: 120_000 }));
}

/** The major version of the userland, such as 15. */
export async function majorVersion(): Promise<number> {
  return parseInt(await output("read FreeBSD's version", ["freebsd-version", "-u"]), 10);
}

/** The type of the file system that holds, or would hold, a path. */
export async function fileSystemOf(path: string): Promise<string | undefined> {
  if (!stat(path)) return fileSystemOf(dirname(path));
  return (await output(`find the file system of ${path}`, ["df", "-T", path])).split("\n")[1]?.split(/\s+/)[1];
}

/** Whether fdescfs is mounted, which conmon needs. */
export async function hasFdescfs(): Promise<boolean> {
  return /^\S+\s+\/dev\/fd\s+fdescfs\s/m.test(await output("list the mounts", ["mount", "-p"]));
}

/** Mounts fdescfs until the next boot. */
export async function mountFdescfs(): Promise<void> {
  await output("mount fdescfs", ["mount", "-t", "fdescfs", "fdesc", "/dev/fd"]);
}

/** The interface of the default route. */
export async function egressInterface(family: "inet" | "inet6"): Promise<string | undefined> {
  return /^\s*interface: ([\w.-]+)$/m.exec((await run(["route", "-n", "get", `-${family}`, "default"])).stdout)?.[1];
}

/** Whether the kernel has pf. */
export async function isPfLoaded(): Promise<boolean> {
  return (await run(["kldstat", "-q", "-m", "pf"])).code === 0;
}

/** Loads pf into the kernel. */
export async function loadPf(): Promise<void> {
  await output("load pf", ["kldload", "-n", "pf"]);
}

/** Whether pf filters, as opposed to only being loaded. */
export async function isPfEnabled(privilege: Privilege = []): Promise<boolean> {
  return /^Status: Enabled/m.test((await run(["pfctl", "-s", "info"], { privilege })).stdout);
}

/** The tables and rules that pf has loaded, in the syntax of pf.conf. */
export async function loadedPfRules(privilege: Privilege): Promise<string> {
  const show = async (what: string): Promise<string> => (await run(["pfctl", "-s", what], { privilege })).stdout;
  return (await show("Tables")).replace(/\S+/g, "table <$&>") + await show("nat") + await show("rules");
}

/** Starts pf with /etc/pf.conf, now and at each boot. */
export async function startPf(): Promise<void> {
  await output("enable pf", ["service", "pf", "enable"]);
  await output("start pf", ["service", "pf", "start"]);
}

/** Stops pf and starts it again with /etc/pf.conf. */
export async function restartPf(): Promise<void> {
  await output("restart pf", ["service", "pf", "restart"]);
}
