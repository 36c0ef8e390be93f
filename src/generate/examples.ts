import { shellQuote, splitOnce } from "../core/text.ts";
import type { Project } from "../project/project.ts";
import { valueAt } from "../project/schema/validate.ts";
import { translateVariables, variablesIn } from "../project/variables.ts";
import { formatVolume, isWritable } from "../project/volumes.ts";
import type { Deployment, RunOption } from "./deployment.ts";
import { exposures, jailName } from "./director_services.ts";
import type { PortParameter } from "./parameters.ts";
import { toYaml, unlessEmpty } from "./quoting.ts";
import { withBooleans } from "./variables.ts";

/** A word for a shell, which fills in the variables that compose would. All else stays text. */
export function shellWord(text: string): string {
  if (variablesIn(text).length === 0) return shellQuote(text.replaceAll("$$", "$"));
  // Inside double quotes an interactive shell would act on an exclamation mark.
  const plain = (part: string): string => part.replace(/["$`\\]/g, "\\$&").replaceAll("!", `"'!'"`);
  return `"${translateVariables(text, { plain, variable: (name) => `\${${name}}` })}"`;
}

function flags(flag: string, values: readonly string[]): string[] {
  return values.map((value) => `${flag} ${shellWord(value)}`);
}

function shellCommand(lines: readonly string[]): string {
  return lines.join(" \\\n  ");
}

/** A compose file that runs the image. */
export function composeExample(
  { name, image, network, annotations, environment, volumes, ports, rest }: Deployment,
  project: Project,
): string {
  // YAML is read as text here, and compose would take the text "false" for true.
  const typed = Object.entries(rest).map(([key, value]) => {
    const isText = /^(command|entrypoint|labels)$/.test(key) || Array.isArray(value);
    return [key, isText ? value : withBooleans(value)];
  });
  const service = {
    image,
    container_name: name,
    restart: "always",
    network_mode: network,
    annotations: unlessEmpty(annotations),
    environment: unlessEmpty(environment),
    volumes: unlessEmpty(volumes.map(formatVolume)),
    ports: unlessEmpty(ports),
    ...Object.fromEntries(typed),
  };
  const defined = ["networks", "secrets", "configs"].filter((key) => key in rest)
    .map((key) => [key, withBooleans(valueAt(project.composeFile?.value, [key]))]);
  return toYaml({ services: { [name]: service }, ...Object.fromEntries(defined) });
}

/** The `podman run` command. */
export function podmanExample(deployment: Deployment, { isTool }: { isTool: boolean }): string {
  const { name, image, network, annotations, environment, volumes, ports, options, entrypoint, command } = deployment;
  return shellCommand([
    isTool ? "podman run --rm -it" : `podman run -d --name ${shellQuote(name)} --restart always`,
    ...flags("--network", network ? [network] : []),
    ...flags("--annotation", Object.entries(annotations).map(([key, value]) => `${key}=${value}`)),
    ...flags("-e", environment),
    ...flags("-v", volumes.map(formatVolume)),
    ...flags("-p", ports),
    ...options.flatMap(({ kind, flag, values }) => kind === "switch" ? [flag] : flags(flag, values)),
    ...flags("--entrypoint", entrypoint ? [JSON.stringify(entrypoint)] : []),
    [image, ...command].map(shellWord).join(" "),
  ]);
}

/** The `bastille create` command. The jail shares the host's network. */
export function bastilleExample({ name, image, environment, volumes }: Deployment): string {
  return shellCommand([
    "bastille create -O",
    ...flags("--env", environment),
    ...volumes.map(({ source = "", target }) => `--volume ${shellWord(source)} ${shellWord(target)}`),
    `${[name.replaceAll(".", "-"), image].map(shellWord).join(" ")} inherit`,
  ]);
}

/** Ansible takes every text for a template. */
function ansibleText(text: string): string {
  return translateVariables(text, {
    plain: (part) => part.replace(/\{[{%#]|\{$/g, "{{ '$&' }}"),
    variable: (name) => `{{ lookup('env', '${name}') }}`,
  });
}

function ansibleMap(pairs: readonly string[], separator = "="): Record<string, string> | undefined {
  const entries = pairs.map((pair) => splitOnce(pair, separator)).map(([key, value = ""]) => [key, ansibleText(value)]);
  return unlessEmpty(Object.fromEntries(entries));
}

function ansibleValue({ key, kind, values }: RunOption): unknown {
  if (kind === "map") return ansibleMap(values, key === "tmpfs" || key === "extra_hosts" ? ":" : "=");
  if (kind === "switch") return true;
  return kind === "one" ? ansibleText(values[0] ?? "") : values.map(ansibleText);
}

/** A task for Ansible's podman collection. */
export function ansibleExample(deployment: Deployment): string {
  const { name, image, network, annotations, environment, volumes, ports, options, entrypoint, command } = deployment;
  const container = {
    name,
    image,
    state: "started",
    restart_policy: "always",
    network: network && ansibleText(network),
    annotation: ansibleMap(Object.entries(annotations).map(([key, value]) => `${key}=${value}`)),
    env: ansibleMap(environment),
    volumes: unlessEmpty(volumes.map(formatVolume).map(ansibleText)),
    ports: unlessEmpty(ports.map(ansibleText)),
    ...Object.fromEntries(options.map((option) => [option.ansible, ansibleValue(option)])),
    entrypoint: entrypoint && ansibleText(JSON.stringify(entrypoint)),
    command: unlessEmpty(command.map(ansibleText)),
  };
  return toYaml([{ name: `Run ${name}`, "containers.podman.podman_container": container }]);
}

/** The `appjail oci run` command. It takes its jail parameters from the bundle's template. */
export function jailExample(deployment: Deployment, ports: readonly PortParameter[]): string {
  const { name, image, network, environment, volumes, options, entrypoint, command } = deployment;
  const field = (path = ""): string => /[\s"]/.test(path) ? JSON.stringify(path) : path;
  const valuesOf = (wanted: string): readonly string[] => options.find(({ key }) => key === wanted)?.values ?? [];
  const exposed = exposures(ports).map(({ outer, rest }) => `expose=${outer}${rest}`);
  // <pseudofs> first moves the image's own files into the host's folder, which must not happen to a read-only one.
  const mounts = volumes.map((volume) =>
    `fstab=${field(volume.source)} ${field(volume.target)} ${isWritable(volume) ? "<pseudofs>" : "nullfs ro"}`
  );
  return shellCommand([
    "appjail oci run -Pd",
    ...flags("-o", ["overwrite=force", "container=boot args:--pull", "template=${PWD}/template.conf"]),
    ...flags("-o", network === "host" ? ["alias", "ip4_inherit"] : ["virtualnet=:<random> default", "nat", ...exposed]),
    ...flags("-o", mounts),
    ...flags("-e", environment),
    ...flags("-u", valuesOf("user")),
    ...flags("-w", valuesOf("working_dir")),
    ...flags("-E", entrypoint ? [JSON.stringify(entrypoint)] : []),
    [image, jailName(name), ...command].map(shellWord).join(" "),
  ]);
}
