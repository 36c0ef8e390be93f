import { Hosts } from "../builders/hosts.ts";
import { journalName } from "../builders/sweep.ts";
import { Failure } from "../core/errors.ts";
import { print } from "../core/log.ts";
import { Workspace } from "../core/workspace.ts";
import type { Checked } from "../prepare/checked.ts";
import { preflight } from "../prepare/preflight.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { printJson } from "../report/terminal.ts";
import { hostSelection } from "./shared/selection.ts";

function printChecks(checks: readonly Checked[]): void {
  const width = Math.max(...checks.map(({ name }) => name.length));
  for (const { name, status, detail, remedy } of checks) {
    print(`${status.padEnd(4)}  ${name.padEnd(width)}  ${detail}`);
    if (remedy) print(remedy.replace(/^/gm, " ".repeat(width + 8)));
  }
}

/** `dbuild ci-test-env` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using workspace = Workspace.create();
  const hosts = await Hosts.open({ workspace, signal }, hostSelection(args));
  for (const engine of hosts.engines) workspace.record("hosts", journalName(engine));
  const checks = await preflight(hosts.engines, hosts.lost);
  const failed = checks.filter(({ status }) => status === "fail").map(({ name }) => name);
  if (args.has(FLAGS.checksJson)) printJson({ ready: failed.length === 0, checks });
  else printChecks(checks);
  if (failed.length > 0) throw new Failure(`this host is not ready: ${failed.join(", ")}`);
}
