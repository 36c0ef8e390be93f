import { join } from "node:path";
import { listDir } from "../core/files.ts";
import { unique } from "../core/text.ts";
import { jailPermissions } from "../core/labels.ts";
import { fixedTags, previewTags } from "../plan/tags.ts";
import { publicKeyIn } from "../project/decode.ts";
import type { Project } from "../project/project.ts";
import { parseEnvFile, variablesIn, withDefaults } from "../project/variables.ts";
import { bundleFiles } from "./appjail.ts";
import { type Deployment, deploymentOf } from "./deployment.ts";
import { whyNoBundle } from "./director.ts";
import { ansibleExample, bastilleExample, composeExample, jailExample, podmanExample } from "./examples.ts";
import { effectiveDefault, exampleEnv, parametersOf, type PortParameter } from "./parameters.ts";
import { code, codeList, fenced, listing, oneLine, table } from "./quoting.ts";
import { describeBase, imageSystem, tagDescriptions } from "./tag_descriptions.ts";
import { defaultTag, sourceUrl, stackText, type TemplateInput, titleCase } from "./variables.ts";

/** The key itself, since the global file's is in no repository, and a README is also read on Docker Hub. */
function publicKey({ variants, publish: { public_key: file } }: Project): string {
  return file && variants.length > 0 ? fenced(publicKeyIn(file), "text") : "";
}

function badges(input: TemplateInput): string {
  const { dir, architectures } = input.project;
  const system = imageSystem(input.project);
  const platform = `![${system}](https://img.shields.io/badge/${system}-${architectures.join("_%7C_")}-ab2b28)`;
  const [url, path] = /^https:\/\/github\.com\/([\w.-]+\/[\w.-]+)$/.exec(sourceUrl(input)) ?? [];
  if (!url) return platform;
  const workflow = listDir(join(dir, ".github/workflows")).find((name) => /^build[\w-]*\.ya?ml$/.test(name));
  return [
    workflow && `[![Build](${url}/actions/workflows/${workflow}/badge.svg)](${url}/actions)`,
    `[![Last commit](https://img.shields.io/github/last-commit/${path})](${url}/commits)`,
    platform,
  ].filter(Boolean).join("\n");
}

/** Where a browser finds the app; empty if nothing says that it speaks HTTP. */
function address({ cit, services, metadata }: Project, ports: readonly PortParameter[]): string {
  const tcp = ports.filter(({ protocol }) => protocol === "tcp");
  const isWeb = ({ desc }: PortParameter): boolean => /\b(web|ui|https?|dashboard)\b/i.test(desc);
  const isProbed = Boolean(cit.health || cit.screenshot) || cit.mode === "health" || cit.mode === "screenshot";
  const tested = tcp.find(({ target }) => withDefaults(target) === String(cit.port));
  const port = (isProbed ? tested : undefined) ?? tcp.find(isWeb) ?? (isProbed ? tcp[0] : undefined);
  const unmapped = services[0]?.network_mode === "host" || services.length > 1;
  const documented = Object.entries(metadata.docs?.ports ?? {}).find(([, { desc = "" }]) => /\bweb\b/i.test(desc))?.[0];
  if (!port && !unmapped) return "";
  const number = parseInt(port ? withDefaults(port.port) : String((isProbed && cit.port) || documented));
  return number ? `${cit.https ? "https" : "http"}://localhost:${number}${encodeURI(cit.screenshot ?? "/")}` : "";
}

function linkTo(address: string, name: string): string {
  return name === address ? `<${address}>` : `[${name.replace(/[[\]\\]/g, "\\$&")}](${address.replaceAll(")", "%29")})`;
}

/** A warning box. A replacement that is a plain name is taken for a repository beside this one. */
function deprecation(input: TemplateInput): string {
  const { reason, replacement, successor, sunset_date, migration_guide } = input.project.metadata.deprecated ?? {};
  const isAddress = (text = ""): boolean => /^https?:\/\/[^\s<>]+$/.test(text);
  const name = oneLine(replacement ?? successor ?? "");
  const beside = [successor, name].find((text) => /^[\w.-]+$/.test(text ?? ""));
  const address = [successor, name].find(isAddress) ?? (beside && sourceUrl(input).replace(/[^/]*\/?$/, beside));
  const link = address ? linkTo(address, name) : name;
  const summary = [
    `**Deprecated.** ${oneLine(reason ?? "This image is no longer maintained.")}`,
    link && `Use ${link}.`,
    sunset_date && `Updates end on ${oneLine(sunset_date)}.`,
  ];
  const lines = [
    "[!WARNING]",
    summary.filter(Boolean).join(" "),
    ...migration_guide ? ["", ...`How to move: ${migration_guide.trim()}`.split("\n")] : [],
  ];
  return lines.map((line) => `> ${line}`.trimEnd()).join("\n");
}

/** The examples for one container, and the settings that each of them lacks. */
function singleBlocks(project: Project, deployment: Deployment): Record<string, string> {
  const { class: kind, bastille } = project.metadata;
  const isTool = kind === "cli";
  const hasBastille = bastille?.enabled !== false && imageSystem(project) === "FreeBSD";
  const beyond = (known: readonly string[]): string =>
    codeList(Object.keys(deployment.rest).filter((key) => !known.includes(key)));
  return {
    podman: fenced(podmanExample(deployment, { isTool }), "sh"),
    shell_variables: codeList(unique(variablesIn(JSON.stringify({ ...deployment, rest: {} })))),
    compose_only: codeList(deployment.untranslated),
    director_lacks: beyond(["user", "working_dir"]),
    jail_lacks: beyond(["user", "working_dir", "command", "entrypoint"]),
    bastille: hasBastille ? fenced(bastilleExample(deployment), "sh") : "",
    bastille_lacks: beyond([]),
    ansible: isTool ? "" : fenced(ansibleExample(deployment), "yaml"),
  };
}

function exampleBlocks(input: TemplateInput, ports: readonly PortParameter[]): Record<string, string> {
  const { project, project: { metadata: { appjail }, variants, services } } = input;
  const deployment = deploymentOf(input);
  const isSingle = services.length < 2 && variants.length > 0;
  const hasJail = appjail?.enabled !== false && variants.length > 0 && (isSingle || appjail) && !whyNoBundle(project);
  return {
    ...isSingle && singleBlocks(project, deployment),
    compose: fenced(stackText(project) || composeExample(deployment, project), "yaml"),
    appjail: hasJail ? listing(bundleFiles(input)) : "",
    appjail_run: hasJail && isSingle && !appjail?.depends_on?.length
      ? fenced(jailExample(deployment, ports), "sh")
      : "",
  };
}

/** Ready-made Markdown for the README, in which the user's text is already quoted for the language around it. */
export function readmeBlocks(input: TemplateInput): Record<string, string | boolean> {
  const { project } = input;
  const { metadata, variants, services, cit } = project;
  const { env, volumes, ports } = parametersOf(project);
  const main = variants.find((variant) => fixedTags(variant).includes(defaultTag(project)));
  const annotations = Object.assign({}, ...services.map((service) => service.annotations), cit.annotations);
  const allPorts = [...ports, ...services.flatMap((service) => service.ports ?? [])];
  const descriptions = tagDescriptions(project);
  const example = parseEnvFile(exampleEnv(project));
  const parts = services.length > 1 ? services : [];
  return {
    ...exampleBlocks(input, ports),
    heading: oneLine(metadata.title ?? titleCase(project.name)),
    badges: badges(input),
    deprecation: deprecation(input),
    system: imageSystem(project),
    base: main ? describeBase(project, main) : "",
    user: code(oneLine(metadata.user ?? "bsd")),
    address: address(project, ports),
    permissions: codeList(jailPermissions(annotations)),
    is_exposed: services.some(({ network_mode }) => network_mode === "host") ||
      allPorts.some(({ address = "" }) => !/^(127\.|\[::1\])/.test(address)),
    has_history: Boolean(project.publish.history),
    public_key: publicKey(project),
    tags: table([
      ["Tag", "Also tagged", "About"],
      ...variants.map((variant, at) => [code(variant.tag), codeList(previewTags(variant).slice(1)), descriptions[at]!]),
    ]),
    parts: table([
      ["Service", "Image", "About"],
      ...parts.map(({ name, image = "" }) => [name, code(image), metadata.docs?.services?.[name]?.desc ?? ""]),
    ]),
    env: table([
      ["Variable", "Default", "About"],
      ...env.map((item) => [code(item.name), code(effectiveDefault(item, example)), item.desc]),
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
