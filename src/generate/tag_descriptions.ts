import { resolve } from "node:path";
import { firstFile } from "../core/files.ts";
import { withoutSecrets } from "../core/secrets.ts";
import { parseContainerfile } from "../project/containerfile.ts";
import { readUserFile } from "../project/decode.ts";
import { isLinuxBase } from "../project/linux.ts";
import type { Project } from "../project/project.ts";
import type { Variant } from "../project/variants.ts";
import { code, codeList } from "./quoting.ts";

/** A variant's Containerfile, or its template where there is one, so that generating does not change the answer. */
function textOf({ dir }: Project, { containerfile }: Variant): string {
  const file = firstFile("/", [`${containerfile}.j2`, containerfile].map((name) => resolve(dir, name)));
  return file ? readUserFile(file, containerfile, { anyEncoding: true }) : "";
}

function argument(project: Project, variant: Variant, name: string): string | undefined {
  return variant.args[name] ??
    new RegExp(`^ARG ${name}=["']?([^\\s"'{]+)`, "m").exec(textOf(project, variant))?.[1];
}

function baseOf(project: Project, variant: Variant): string | undefined {
  const { parents } = parseContainerfile(textOf(project, variant), { args: variant.args, arch: "amd64" });
  return parents.find(({ isBase }) => isBase)?.reference;
}

/** The operating system of a project's images. */
export function imageSystem(project: Project): "FreeBSD" | "Linux" {
  const { variants } = project;
  const isLinux = variants.length > 0 && variants.every((variant) => isLinuxBase(baseOf(project, variant)));
  return isLinux ? "Linux" : "FreeBSD";
}

/** What a variant is built on: a release of FreeBSD, and the parent image where the Containerfile tells it. */
export function describeBase(project: Project, variant: Variant): string {
  const from = baseOf(project, variant);
  const parent = from && /^[\w./:@-]+$/.test(from) ? from : undefined;
  if (isLinuxBase(parent)) return `Linux, from ${code(parent!)}`;
  const versions = [variant, ...project.variants].map((variant) => argument(project, variant, "BASE_VERSION"));
  const release = versions.map((version) => /^\d+(\.\d+)?/.exec(version ?? "")?.[0]).find(Boolean);
  return `FreeBSD${release ? ` ${release}` : ""}${parent ? `, from ${code(parent)}` : ""}`;
}

function branchOf(project: Project, variant: Variant): string {
  const names = ["PKG_BRANCH", "BASE_VERSION"].map((name) => argument(project, variant, name));
  return names.some((value) => value?.endsWith("latest")) || variant.tag.endsWith("-latest") ? "latest" : "quarterly";
}

function describe(project: Project, variant: Variant): string {
  const branch = `the ${branchOf(project, variant)} package branch`;
  if (project.type === "base") return `A base image that installs from ${branch}.`;
  const name = variant.args.PKG_NAME ?? variant.pkg_name;
  if (variant.containerfile.endsWith(".pkg") || /(^|-)pkg(-|$)/.test(variant.tag)) {
    return `FreeBSD's package${name ? ` ${code(name)}` : ""}, from ${branch}.`;
  }
  return project.metadata.upstream_binary === false
    ? `Built on FreeBSD from source or from packages, with ${branch}.`
    : "The upstream project's own release.";
}

/** What the README says of each variant. Those that would read the same also name what tells them apart. */
export function tagDescriptions(project: Project): string[] {
  const { variants } = project;
  const texts = variants.map((variant) => variant.tag_desc ?? describe(project, variant));
  return variants.map((variant, index) => {
    const twins = variants.filter((other, at) => other !== variant && texts[at] === texts[index]);
    const file = twins.some((twin) => twin.containerfile !== variant.containerfile) ? [variant.containerfile] : [];
    const args = Object.entries(withoutSecrets(variant.args))
      .filter(([name]) => twins.some((twin) => twin.args[name] !== variant.args[name]));
    const details = codeList([...file, ...args.map((pair) => pair.join("="))]);
    return texts[index] + (details && !variant.tag_desc ? ` Built with ${details}.` : "");
  });
}
