import { shellQuote } from "../core/text.ts";
import { previewTags } from "../plan/tags.ts";
import { formatPort } from "../project/ports.ts";
import type { Project } from "../project/project.ts";
import { formatVolume } from "../project/volumes.ts";
import { bundleFiles } from "./appjail.ts";
import { examplePath, type Parameters, parametersOf, withDefaults } from "./parameters.ts";
import { fenced, oneLine, table, toYaml } from "./quoting.ts";
import { defaultTag, stackText, type Subject, titleCase } from "./variables.ts";

const code = (text: string): string => !text ? "" : text.includes("`") ? `\`\` ${text} \`\`` : `\`${text}\``;

interface Example {
  readonly image: string;
  readonly network?: string;
  readonly annotations: Readonly<Record<string, string>>;
  readonly environment: readonly string[];
  readonly volumes: readonly string[];
  readonly ports: readonly string[];
}

function example({ project, registry }: Subject, { env, ports, volumes }: Parameters): Example {
  return {
    image: `${registry}/${project.name}:${defaultTag(project)}`,
    network: project.services[0]?.network_mode,
    annotations: project.cit.annotations ?? {},
    environment: env.filter(({ unset }) => !unset).map((item) => `${item.name}=${withDefaults(item.default)}`),
    volumes: volumes.map((volume) =>
      formatVolume({ source: examplePath(volume), target: volume.path, options: volume.options })
    ),
    ports: ports.map((port) => withDefaults(formatPort({ ...port, published: port.port }))),
  };
}

function composeExample(
  project: Project,
  { image, network, annotations, environment, volumes, ports }: Example,
): string {
  const unlessEmpty = <T extends object>(items: T): T | undefined => Object.keys(items).length > 0 ? items : undefined;
  const service = {
    image,
    container_name: project.name,
    restart: "unless-stopped",
    network_mode: network,
    annotations: unlessEmpty(annotations),
    environment: unlessEmpty(environment),
    volumes: unlessEmpty(volumes),
    ports: unlessEmpty(ports),
  };
  return stackText(project) || toYaml({ services: { [project.name]: service } });
}

function podmanExample(
  { name, metadata }: Project,
  { image, network, annotations, environment, volumes, ports }: Example,
): string {
  const flags = (flag: string, values: readonly string[]): string[] =>
    values.map((value) => `${flag} ${shellQuote(value)}`);
  return [
    metadata.class === "cli" ? "podman run --rm -it" : `podman run -d --name ${shellQuote(name)}`,
    ...flags("--network", network ? [network] : []),
    ...flags("--annotation", Object.entries(annotations).map(([key, value]) => `${key}=${value}`)),
    ...flags("-e", environment),
    ...flags("-v", volumes),
    ...flags("-p", ports),
    shellQuote(image),
  ].join(" \\\n  ");
}

function tagTable({ variants }: Project): string {
  return table([
    ["Tag", "Also tagged", "About"],
    ...variants.map((variant) => [
      code(variant.tag),
      previewTags(variant).slice(1).map(code).join(", "),
      variant.tag_desc ??
        (variant.containerfile.endsWith(".pkg")
          ? "Installed from FreeBSD's packages."
          : `Built from ${code(variant.containerfile)}.`),
    ]),
  ]);
}

/** Ready-made Markdown for the README, in which the user's text is already quoted for the language around it. */
export function readmeBlocks(subject: Subject): Record<string, string> {
  const { project } = subject;
  const parameters = parametersOf(project);
  const { env, volumes, ports } = parameters;
  const shown = example(subject, parameters);
  const isStack = project.services.length > 1;
  const hasJail = project.metadata.appjail?.enabled !== false && project.variants.length > 0 &&
    (!isStack || project.metadata.appjail);
  return {
    heading: oneLine(project.metadata.title ?? titleCase(project.name)),
    tags: tagTable(project),
    compose: fenced(composeExample(project, shown), "yaml"),
    podman: isStack || project.variants.length === 0 ? "" : fenced(podmanExample(project, shown), "sh"),
    appjail: (hasJail ? bundleFiles(subject) : [])
      .map(({ name, body }) => `${code(name)}\n\n${fenced(body, name.endsWith(".yml") ? "yaml" : "text")}`).join(
        "\n\n",
      ),
    parts: isStack
      ? table([
        ["Service", "Image", "About"],
        ...project.services.map((
          { name, image = "" },
        ) => [name, code(image), project.metadata.docs?.services?.[name]?.desc ?? ""]),
      ])
      : "",
    env: table([
      ["Variable", "Default", "About"],
      ...env.map((item) => [code(item.name), code(item.default), item.desc]),
    ]),
    volumes: table([
      ["Path", "About"],
      ...volumes.map(({ path, desc, optional }) => [code(path), `${desc}${optional ? " (optional)" : ""}`]),
    ]),
    ports: table([
      ["Port", "Protocol", "About"],
      ...ports.map(({ target, protocol, desc }) => [code(target), protocol.toUpperCase(), desc]),
    ]),
  };
}
