import { formatPort } from "../project/ports.ts";
import { parseBoolean } from "../project/schema/fields.ts";
import { withDefaults } from "../project/variables.ts";
import type { Volume } from "../project/volumes.ts";
import { isRecord, type Value } from "../project/yaml.ts";
import { examplePath, parametersOf, settingsOf } from "./parameters.ts";
import { defaultTag, type TemplateInput } from "./variables.ts";

/** These are shown in a form of their own, or mean nothing outside the repository. */
const OWN_KEYS = /^(image|build|container_name|restart|network_mode|annotations|environment|volumes|ports|x-.*)$/s;

/** A compose key that takes no value, one value, or several; podman's flag for it; and the name in Ansible's module. */
const OPTIONS: readonly (readonly [key: string, kind: RunOption["kind"], flag: string, ansible: string])[] = [
  ["user", "one", "--user", "user"],
  ["working_dir", "one", "--workdir", "workdir"],
  ["hostname", "one", "--hostname", "hostname"],
  ["shm_size", "one", "--shm-size", "shm_size"],
  ["mem_limit", "one", "--memory", "memory"],
  ["cpus", "one", "--cpus", "cpus"],
  ["ipc", "one", "--ipc", "ipc"],
  ["pid", "one", "--pid", "pid"],
  ["stop_signal", "one", "--stop-signal", "stop_signal"],
  ["privileged", "switch", "--privileged", "privileged"],
  ["read_only", "switch", "--read-only", "read_only"],
  ["init", "switch", "--init", "init"],
  ["tty", "switch", "--tty", "tty"],
  ["stdin_open", "switch", "--interactive", "interactive"],
  ["devices", "many", "--device", "device"],
  ["cap_add", "many", "--cap-add", "cap_add"],
  ["cap_drop", "many", "--cap-drop", "cap_drop"],
  ["group_add", "many", "--group-add", "group_add"],
  ["security_opt", "many", "--security-opt", "security_opt"],
  ["env_file", "many", "--env-file", "env_file"],
  ["dns", "many", "--dns", "dns"],
  ["ulimits", "many", "--ulimit", "ulimit"],
  ["tmpfs", "map", "--tmpfs", "tmpfs"],
  ["extra_hosts", "map", "--add-host", "etc_hosts"],
  ["sysctls", "map", "--sysctl", "sysctl"],
  ["labels", "map", "--label", "label"],
];

/** A compose setting in the words of other tools. A switch has no values. */
export interface RunOption {
  readonly key: string;
  readonly kind: "switch" | "one" | "many" | "map";
  readonly flag: string;
  readonly ansible: string;
  readonly values: readonly string[];
}

/** How to run the project's one service. Its texts are compose's, in which `${NAME}` is a variable and `$$` a dollar sign. */
export interface Deployment {
  readonly name: string;
  readonly image: string;
  readonly network?: string;
  readonly annotations: Readonly<Record<string, string>>;
  readonly environment: readonly string[];
  readonly volumes: readonly Volume[];
  readonly ports: readonly string[];
  readonly options: readonly RunOption[];
  readonly entrypoint?: readonly string[];
  readonly command: readonly string[];
  /** All other settings of the service, as they are written. */
  readonly rest: Readonly<Record<string, Value>>;
  /** The keys among those that only the compose example can show. */
  readonly untranslated: readonly string[];
}

/** Splits a command as compose does: like a shell, but with no expansion. */
export function commandWords(command: Value | undefined): string[] {
  if (typeof command !== "string") return Array.isArray(command) ? command.map(String) : [];
  return (command.match(/(?:[^\s"'\\]|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*")+/g) ?? []).map((word) =>
    word.replace(
      /\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"/g,
      (_, escaped?: string, single?: string, double?: string) =>
        escaped ?? single ?? double!.replace(/\\(["\\])/g, "$1"),
    )
  );
}

/** One item of a setting, in the short form that flags take. */
function shortForm(item: Value): string {
  if (!isRecord(item)) return String(item ?? "");
  const fields = item.path ? [item.path] : [item.soft ?? item.source, item.hard ?? item.target, item.permissions];
  return fields.filter(Boolean).join(":");
}

function valuesOf(key: string, value: Value): string[] {
  const values = isRecord(value)
    ? Object.entries(value).map(([name, item]) => `${name}=${shortForm(item)}`)
    : [value].flat().map(shortForm);
  return values.map((item) => withDefaults(key === "extra_hosts" ? item.replace(/^([^:=]*)=/, "$1:") : item));
}

function optionsOf(rest: Deployment["rest"]): RunOption[] {
  return OPTIONS.flatMap(([key, kind, flag, ansible]) => {
    const value = rest[key];
    if (value === undefined || (kind === "switch" && !parseBoolean(String(value)))) return [];
    return [{ key, kind, flag, ansible, values: kind === "switch" ? [] : valuesOf(key, value) }];
  });
}

/** Describes how the examples run a project's image. */
export function deploymentOf({ project, registry }: TemplateInput): Deployment {
  const { env, ports, volumes } = parametersOf(project);
  const [service] = project.services;
  const rest = Object.fromEntries(
    Object.entries(settingsOf(project, service)).filter(([key, value]) => !OWN_KEYS.test(key) && value !== null),
  );
  const translated = ["entrypoint", "command", ...OPTIONS.map(([key]) => key)];
  return {
    name: project.name,
    image: `${registry}/${project.name}:${defaultTag(project)}`,
    network: service?.network_mode,
    annotations: project.cit.annotations ?? {},
    environment: env.filter(({ unset }) => !unset).map((item) => `${item.name}=${withDefaults(item.default)}`),
    volumes: volumes.map((volume) => ({
      source: volume.written?.startsWith("/path/to/") ? volume.written : examplePath(volume),
      target: volume.path,
      options: volume.options,
    })),
    ports: ports.map((port) => withDefaults(formatPort({ ...port, published: port.port }))),
    options: optionsOf(rest),
    entrypoint: "entrypoint" in rest ? commandWords(rest.entrypoint).map(withDefaults) : undefined,
    command: commandWords(rest.command).map(withDefaults),
    rest,
    untranslated: Object.keys(rest).filter((key) => !translated.includes(key)),
  };
}
