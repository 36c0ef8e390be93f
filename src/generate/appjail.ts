import { basename, join } from "node:path";
import type { Problem } from "../core/errors.ts";
import { isFile, listDir, resolveInRoot } from "../core/files.ts";
import { readUserFile } from "../project/decode.ts";
import type { Project } from "../project/project.ts";
import { jailTemplate } from "../tools/appjail.ts";
import { directorOf } from "./director.ts";
import { type GeneratedFile, hashNotice } from "./notice.ts";
import { dotenvText, oneLine, toYaml } from "./quoting.ts";
import { defaultTag, type TemplateInput } from "./variables.ts";

const OVERRIDES = ".daemonless/appjail";

/** One file of the bundle, without the notice. */
interface BundleFile {
  readonly name: string;
  readonly body: string;
  readonly isCopy?: boolean;
}

function lines(items: readonly string[]): string {
  // AppJail drops a last line that has no newline.
  return items.map((item) => `${item}\n`).join("");
}

/** The jail templates that the sidecars name. Each is a generated one, an override, or a file of the repository. */
function sidecarTemplates({ dir, metadata }: Project): { sidecar: string; file: string; path?: string }[] {
  return (metadata.appjail?.depends_on ?? []).flatMap(({ name, template: file }) => {
    if (!file || file === "template.conf") return [];
    const places = [join(OVERRIDES, basename(file)), file].map((place) => resolveInRoot(dir, place));
    return [{ sidecar: name, file, path: places.find((path) => path && isFile(path)) }];
  });
}

/** A warning for each sidecar whose template does not exist. */
export function missingTemplates(project: Project): Problem[] {
  return sidecarTemplates(project).filter(({ path }) => !path).map(({ sidecar, file }) => ({
    message:
      `the sidecar ${sidecar} needs the template ${file}, which is neither in the project's root nor in ${OVERRIDES}`,
    location: project.composeFile?.locate(["x-daemonless", "appjail", "depends_on"]),
  }));
}

/** The files that deploy the image with AppJail Director. The user's overrides stand in for their twins. */
export function bundleFiles({ project, registry }: TemplateInput, imageRef?: string): BundleFile[] {
  const { document, variables, templates } = directorOf(project);
  const generated = {
    "Makejail": lines([
      `ARG tag=${defaultTag(project)}`,
      "",
      "OPTION container=boot",
      "OPTION overwrite=force",
      `OPTION from=${oneLine(imageRef ?? `${registry}/${project.name}:\${tag}`)}`,
    ]),
    "appjail-director.yml": toYaml(document),
    ".env": lines([...variables].map(([name, value]) => `${name}=${dotenvText(value)}`)),
    ...Object.fromEntries(Object.entries(templates).map(([name, parameters]) => [name, jailTemplate(parameters)])),
  };
  const files = new Map(Object.entries(generated).map(([name, body]): [string, BundleFile] => [name, { name, body }]));
  for (const name of listDir(join(project.dir, OVERRIDES))) {
    const [file, path] = [join(OVERRIDES, name), join(project.dir, OVERRIDES, name)];
    if (isFile(path)) files.set(name, { name, body: readUserFile(path, file), isCopy: true });
  }
  for (const { file, path } of sidecarTemplates(project)) {
    const name = basename(file);
    if (path) files.set(name, { name, body: readUserFile(path, file), isCopy: true });
  }
  return [...files.values()];
}

/** The bundle as files under `dir`. */
export function appjailBundle(
  input: TemplateInput,
  { dir, imageRef }: { dir: string; imageRef?: string },
): GeneratedFile[] {
  const notice = hashNotice(input.project.composeFile?.file ?? "the project's config");
  return bundleFiles(input, imageRef).map(({ name, body, isCopy }) => ({
    path: join(dir, name),
    content: isCopy ? body : notice + body,
    isCopy,
  }));
}
