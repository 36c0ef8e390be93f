import { ignoreFailure } from "../core/errors.ts";
import { env } from "../core/system.ts";
import { shellQuote } from "../core/text.ts";
import { withoutSecrets } from "../core/secrets.ts";
import { findTestStack } from "../project/test_files.ts";
import { formatVolume, isHostPath } from "../project/volumes.ts";
import { inspectContainers } from "../tools/podman/containers.ts";
import { type Engine, pairFlags } from "../tools/podman/engine.ts";
import { hostPath } from "./backends/mounts.ts";
import type { Spec, Subject } from "./spec.ts";

/** The words that reach an engine's podman from a shell. */
function podmanWords({ privilege, connection }: Engine): string[] {
  // A connection that CONTAINER_HOST names has only its address for a name.
  const remote = !connection
    ? []
    : connection.uri === env("CONTAINER_HOST")
    ? ["--remote"]
    : [`--connection=${connection.name}`];
  return [...privilege, "podman", ...remote];
}

function commandLine(engine: Engine, args: readonly string[]): string {
  return [...podmanWords(engine), ...args].map(shellQuote).join(" ");
}

/** The command that starts a subject as its test did. A secret is left for the shell's own environment to supply. */
export function rerunLine(
  subject: Subject,
  { spec, env: added }: { spec: Spec; env: Readonly<Record<string, string>> },
): string {
  const { engine, reference, project } = subject;
  if (spec.compose) {
    return [...engine.privilege, "podman-compose", `--file=${findTestStack(project)}`, "up"].map(shellQuote).join(" ");
  }
  const all = { ...spec.env, ...added };
  const harmless = withoutSecrets(all);
  return commandLine(engine, [
    "run",
    "--rm",
    ...pairFlags("--annotation", spec.annotations),
    ...Object.entries(all).map(([name, value]) =>
      harmless[name] === value ? `--env=${name}=${value}` : `--env=${name}`
    ),
    // The test's named volumes were new and empty, as anonymous ones are.
    ...spec.volumes.map(({ source, ...volume }) =>
      `--volume=${
        source && isHostPath(source) ? formatVolume({ ...volume, source: hostPath(project, source) }) : volume.target
      }`
    ),
    reference,
    ...spec.mode === "command" ? spec.command ?? [] : [],
  ]);
}

/** The commands that enter containers, or that show the log of one that has ended. */
export async function entryLines(engine: Engine, names: readonly string[]): Promise<string[]> {
  const states = await inspectContainers(engine, { names, signal: engine.session.signal }).catch(ignoreFailure);
  return (states ?? []).map(({ running }, index) =>
    commandLine(engine, running ? ["exec", "-it", names[index]!, "/bin/sh"] : ["logs", names[index]!])
  );
}
