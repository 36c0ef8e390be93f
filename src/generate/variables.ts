import { join } from "node:path";
import { firstFile, listDir, readText } from "../core/files.ts";
import { splitOnce } from "../core/text.ts";
import { jailPermissions } from "../core/labels.ts";
import { readUserFile } from "../project/decode.ts";
import { defaultVariant } from "../project/linux.ts";
import { GALLERY } from "../project/locate.ts";
import type { Project } from "../project/project.ts";
import { isOn } from "../project/schema/metadata.ts";
import { valueAt } from "../project/schema/validate.ts";
import { isRecord } from "../project/yaml.ts";
import { exampleEnv, parametersOf } from "./parameters.ts";

const SHOWN_IN_GALLERY = /\.(png|jpe?g|gif|webp|avif|svg|mp4|webm)$/i;

/** A project, and where its images are pulled from. */
export interface TemplateInput {
  readonly project: Project;
  readonly registry: string;
  /** The web address of its git remote. */
  readonly repoUrl?: string;
}

/** Where the project's source is: as its metadata says, else its git remote, else beside its images on GitHub. */
export function sourceUrl({ project, registry, repoUrl }: TemplateInput): string {
  const owner = /^ghcr\.io\/([^/]+)/.exec(registry)?.[1] ?? "daemonless";
  return project.metadata.repo_url || repoUrl || `https://github.com/${owner}/${project.name}`;
}

/** The name with each word capitalised, as Python's `str.title` does it. */
export function titleCase(name: string): string {
  return name.toLowerCase().replace(/(?<![a-z])[a-z]/g, (letter) => letter.toUpperCase());
}

/** The tag that deployment examples use. */
export function defaultTag(project: Project): string {
  const preferred = defaultVariant(project);
  const isLatest = project.variants.some(({ tag }) => tag === "latest") || preferred?.aliases.includes("latest");
  return isLatest || !preferred ? "latest" : preferred.tag;
}

/** After a reboot, FreeBSD starts only the containers whose restart policy is `always`. */
export function restartingAlways(composeText: string): string {
  return composeText.replace(/(\brestart["']?: *["']?)unless-stopped/g, "$1always");
}

/** The compose file without its `x-daemonless` block, where it is a stack or has choices, and so must be shown whole. */
export function stackText({ dir, composeFile, services }: Project): string {
  if (!composeFile || (services.length < 2 && !valueAt(composeFile.value, ["x-daemonless", "choices"]))) return "";
  const text = readUserFile(join(dir, composeFile.file), composeFile.file);
  return restartingAlways(text.replace(/^x-daemonless:.*\n(?:(?:[ #].*)?\n)*/m, ""));
}

/** Templates test these for truth, so the text `false` must not reach them as text. */
export function withBooleans(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withBooleans);
  if (isRecord(value)) return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withBooleans(item)]));
  return typeof value === "string" && /^(true|false)$/i.test(value) ? /^t/i.test(value) : value;
}

function asWritten({ composeFile, configFile }: Project, key: string): unknown {
  const metadata = valueAt(composeFile?.value, ["x-daemonless"]) ?? valueAt(configFile?.value, ["x-daemonless"]);
  return withBooleans(valueAt(metadata, [key]));
}

function switchDetails(project: Project, key: "appjail" | "bastille"): unknown {
  const written = asWritten(project, key);
  if (written === false) return null;
  return isRecord(written) ? written : {};
}

function logo({ dir, name }: Project, kind: "" | "-dark"): string {
  const file = firstFile(join(dir, ".daemonless"), [`logo${kind}.svg`, `logo${kind}.png`]);
  return file?.replace("logo", () => name) ?? "";
}

function baseVersion({ dir }: Project): string {
  const declared = /^ARG BASE_VERSION=["']?([^\s"']+)/m.exec(readText(join(dir, "Containerfile.j2")) ?? "")?.[1];
  return declared?.replace(/-(pkg-latest|pkg|latest)$/, "") ?? "15.1";
}

function aboutVariables(input: TemplateInput): Record<string, unknown> {
  const { project, registry } = input;
  const { name, metadata } = project;
  const community = metadata.community ||
    (registry.includes("daemonless") ? "Discord:https://discord.gg/Kb9tkhecZT" : "");
  const [community_name, community_url = ""] = splitOnce(community, ":");
  const screenshots = listDir(join(project.dir, GALLERY)).filter((file) => SHOWN_IN_GALLERY.test(file));
  const texts = ["description", "category", "upstream_url", "web_url", "freshports_url", "notes", "part_of"] as const;
  return {
    ...Object.fromEntries(texts.map((key) => [key, metadata[key] ?? ""])),
    name,
    registry,
    title: metadata.title ?? titleCase(name),
    user: metadata.user ?? "bsd",
    icon: metadata.icon ?? ":material-docker:",
    upstream_binary: metadata.upstream_binary ?? true,
    repo_url: sourceUrl(input),
    image_class: metadata.class ?? "service",
    image_tags: metadata.tags ?? [],
    logo: metadata.logo ?? logo(project, ""),
    logo_dark: metadata.logo_dark ?? logo(project, "-dark"),
    screenshots: screenshots.map((file) => `${GALLERY}/${file}`),
    readme: metadata.readme ?? {},
    docs: asWritten(project, "docs") ?? {},
    healthcheck: asWritten(project, "healthcheck") ?? null,
    deprecated: isOn(metadata.deprecated) ? { ...metadata.deprecated, enabled: true } : null,
    community,
    community_name,
    community_url,
  };
}

function imageVariables(project: Project): Record<string, unknown> {
  const { cit, variants } = project;
  const permissions = jailPermissions(cit.annotations ?? {});
  const shown = (aliases: readonly string[]): string[] =>
    aliases.map((alias) => alias.replaceAll("{version}", "<version>"));
  const annotations = Object.entries(cit.annotations ?? {}).map(([name, value]) => `${name}=${value}`);
  const isTested = cit.mode || cit.port || annotations.length > 0 || valueAt(project.configFile?.value, ["cit"]);
  return {
    annotations,
    jail_allow: permissions,
    mlock: permissions.includes("allow.mlock"),
    sysvipc: permissions.includes("allow.sysvipc"),
    tags: [...variants.map(({ tag }) => tag), ...variants.flatMap(({ aliases }) => shown(aliases))],
    variants: variants.map(({ tag, aliases, args, containerfile, tag_desc = "", ...rest }) => (
      { tag, aliases: shown(aliases), default: rest.default ?? false, args, containerfile, tag_desc }
    )),
    default_tag: defaultTag(project),
    base_version: baseVersion(project),
    architectures: project.architectures,
    cit_mode: isTested ? cit.mode ?? "" : "none",
  };
}

function deploymentVariables(project: Project): Record<string, unknown> {
  const { name, metadata, services } = project;
  return {
    app_service: services.length === 1 ? services[0]?.name : name,
    is_stack: project.type === "stack" || metadata.type === "stack",
    fjord_supported: withBooleans(valueAt(project.configFile?.value, ["fjord", "exclude"])) !== true,
    appjail: switchDetails(project, "appjail"),
    appjail_enabled: metadata.appjail?.enabled !== false,
    appjail_sidecar: Boolean(metadata.appjail?.depends_on?.length),
    bastille: switchDetails(project, "bastille"),
    bastille_enabled: metadata.bastille?.enabled !== false,
    stack_parts: (services.length > 1 ? services : []).map(({ name, image = "" }) => (
      { name, image, desc: metadata.docs?.services?.[name]?.desc ?? "", page: "", when: "" }
    )),
    notes_site: metadata.notes ?? "",
    readme_site: metadata.readme ?? {},
  };
}

/** The variables that every template gets. `reading` says how to read `example.env`. */
export function templateVariables(input: TemplateInput, reading?: { anyEncoding: boolean }): Record<string, unknown> {
  const { project } = input;
  const compose_text = stackText(project);
  const example_env = compose_text && exampleEnv(project, reading);
  return {
    ...aboutVariables(input),
    ...imageVariables(project),
    ...deploymentVariables(project),
    ...parametersOf(project),
    compose_text,
    compose_text_site: compose_text,
    example_env,
    example_env_site: example_env,
  };
}
