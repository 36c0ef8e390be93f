import { basename, join } from "node:path";
import type { Problem } from "../core/errors.ts";
import { isFile, listDir, resolveInRoot } from "../core/files.ts";
import { readUserFile } from "../project/decode.ts";
import type { Project } from "../project/project.ts";
import { directorOf } from "./director.ts";
import { type GeneratedFile, hashNotice } from "./notice.ts";
import { dotenvText, oneLine, toYaml } from "./quoting.ts";
import { defaultTag, type TemplateInput } from "./variables.ts";

const OVERRIDES = ".daemonless/appjail";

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

/** The user's own files of the bundle, by name. */
function overrides(project: Project): Record<string, string> {
  const files = listDir(join(project.dir, OVERRIDES)).map((name) => join(OVERRIDES, name))
    .map((file) => ({ file, path: join(project.dir, file) })).filter(({ path }) => isFile(path));
  return Object.fromEntries(
    [...files, ...sidecarTemplates(project)].flatMap(({ file, path }) =>
      path ? [[basename(file), readUserFile(path, file)]] : []
    ),
  );
}

function generatedBundle({ project, registry }: TemplateInput, imageRef?: string): Record<string, string> {
  const { document, variables, templates } = directorOf(project);
  return {
    "Makejail": lines([
      `ARG tag=${defaultTag(project)}`,
      "",
      "OPTION container=boot",
      "OPTION overwrite=force",
      `OPTION from=${oneLine(imageRef ?? `${registry}/${project.name}:\${tag}`)}`,
    ]),
    "appjail-director.yml": toYaml(document),
    ".env": lines([...variables].map(([name, value]) => `${name}=${dotenvText(value)}`)),
    ...templates,
  };
}

/** The files that deploy the image with AppJail Director, by name. The user's overrides stand in for their twins. */
export function bundleFiles(input: TemplateInput): Record<string, string> {
  return { ...generatedBundle(input), ...overrides(input.project) };
}

/** The bundle as files under `dir`. */
export function appjailBundle(
  input: TemplateInput,
  { dir, imageRef }: { dir: string; imageRef?: string },
): GeneratedFile[] {
  const notice = hashNotice(input.project.composeFile?.file ?? "the project's config");
  const copies = overrides(input.project);
  return Object.entries({ ...generatedBundle(input, imageRef), ...copies }).map(([name, body]) => {
    const path = join(dir, name);
    return name in copies ? { path, content: body, isCopy: true } : { path, content: notice + body };
  });
}
