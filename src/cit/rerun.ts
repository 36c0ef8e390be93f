import { ignoreFailure } from "../core/errors.ts";
import { withoutSecrets } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import { shellQuote } from "../core/text.ts";
import { findTestStack } from "../project/test_files.ts";
import { formatVolume, isHostPath, type Volume } from "../project/volumes.ts";
import { type Engine, pairFlags } from "../tools/podman/engine.ts";
import { hostPath } from "../runtime/mounts.ts";
import type { Launch } from "../runtime/spec.ts";
import { inspectContainers } from "../tools/podman/container_state.ts";
import { limitFlags } from "../tools/podman/containers.ts";

/** A podman command as it reaches an engine from a shell. */
function commandLine({ privilege, connection }: Engine, args: readonly string[]): string {
  // A connection that CONTAINER_HOST names has only its address for a name.
  const flag = connection?.uri === env("CONTAINER_HOST") ? "--remote" : `--connection=${connection?.name}`;
  return [...privilege, "podman", ...connection ? [flag] : [], ...args].map(shellQuote).join(" ");
}

/** A secret is left for the shell's own environment to supply. With a `prefix`, named volumes keep a name. */
function runArguments({ subject: { project, reference }, spec }: Launch, prefix?: string): string[] {
  const harmless = withoutSecrets(spec.env);
  const mount = ({ source, ...volume }: Volume): string => {
    if (source && isHostPath(source)) return formatVolume({ ...volume, source: hostPath(project, source) });
    // The test's named volumes were new and empty, as anonymous ones are.
    return prefix ? `${prefix}-${source}:${volume.target}` : volume.target;
  };
  return [
    ...limitFlags(spec.limits ?? {}),
    ...pairFlags("--annotation", spec.annotations),
    ...Object.entries(spec.env).map(([name, value]) =>
      harmless[name] === value ? `--env=${name}=${value}` : `--env=${name}`
    ),
    ...spec.volumes.map((volume) => `--volume=${mount(volume)}`),
    reference,
    ...spec.mode === "command" ? spec.command ?? [] : [],
  ];
}

/** The command that starts an app as its test did. */
export function rerunLine(start: Launch): string {
  const { engine, project } = start.subject;
  if (!start.spec.compose) return commandLine(engine, ["run", "--rm", ...runArguments(start)]);
  return [...engine.privilege, "podman-compose", `--file=${findTestStack(project)}`, "up"].map(shellQuote).join(" ");
}

/** No short command repeats a stack's later rounds, so this one tests it again and keeps what fails. */
export function retestLine({ subject: { variant } }: Launch): string {
  return ["dbuild", "test", "--keep", ...variant ? [`--variant=${variant.tag}`] : []].map(shellQuote).join(" ");
}

/** The command for a restart: the app runs for some seconds, is stopped, and starts again in the same container. */
export function restartLine(start: Launch, seconds: number): string {
  if (start.spec.compose) return retestLine(start);
  const { engine, project } = start.subject;
  const name = `${project.name}-restart-${engine.session.workspace.id.slice(-4)}`;
  return [
    commandLine(engine, ["run", "--detach", "--replace", `--name=${name}`, ...runArguments(start)]),
    `sleep ${seconds}`,
    commandLine(engine, ["stop", name]),
    commandLine(engine, ["start", "--attach", name]),
  ].join(" && ");
}

/** The same for an upgrade: the published image runs for some seconds, and then the new one starts on its data. */
export function upgradeLine({ before, after, seconds }: { before: Launch; after: Launch; seconds: number }): string {
  if (after.spec.compose) return retestLine(after);
  const { engine, project } = after.subject;
  const name = `${project.name}-old-${engine.session.workspace.id.slice(-4)}`;
  return [
    commandLine(engine, ["run", "--detach", `--name=${name}`, "--rm", ...runArguments(before, name)]),
    `sleep ${seconds}`,
    commandLine(engine, ["stop", name]),
    commandLine(engine, ["run", "--rm", ...runArguments(after, name)]),
  ].join(" && ");
}

/** The commands that enter containers, or that show the log of one that has ended. */
export async function entryLines(engine: Engine, names: readonly string[]): Promise<string[]> {
  const states = await inspectContainers(engine, { names, signal: engine.session.signal }).catch(ignoreFailure);
  return (states ?? []).map(({ running }, index) =>
    commandLine(engine, running ? ["exec", "-it", names[index]!, "/bin/sh"] : ["logs", names[index]!])
  );
}
