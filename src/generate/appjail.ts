import { basename, join } from "node:path";
import { Failure } from "../core/errors.ts";
import { isFile, listDir } from "../core/files.ts";
import { readUserFile } from "../project/decode.ts";
import { jailTemplate } from "../tools/appjail.ts";
import { directorOf } from "./director.ts";
import { type GeneratedFile, hashNotice } from "./notice.ts";
import { dotenvText, oneLine, toYaml } from "./quoting.ts";
import { defaultTag, type TemplateInput } from "./variables.ts";

const OVERRIDES = ".daemonless/appjail";

/** One file of the bundle, without the notice. */
export interface BundleFile {
  readonly name: string;
  readonly body: string;
  readonly isCopy?: boolean;
}

function lines(items: readonly string[]): string {
  // AppJail drops a last line that has no newline.
  return items.map((item) => `${item}\n`).join("");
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
  const missing = project.metadata.appjail?.depends_on?.find(({ template }) =>
    template && !files.has(basename(template))
  );
  if (missing) {
    throw new Failure(
      `the sidecar ${missing.name} needs the template ${join(OVERRIDES, missing.template!)}, which does not exist`,
      {
        location: project.composeFile?.locate(["x-daemonless", "appjail", "depends_on"]),
      },
    );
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
