import BUNDLED_README from "../../templates/README.j2" with { type: "text" };
import { join, resolve } from "node:path";
import { allFinished } from "../core/concurrency.ts";
import { describeProblem, Failure, type Problem } from "../core/errors.ts";
import { isFile, listDir, readText } from "../core/files.ts";
import { shellQuote } from "../core/text.ts";
import { readUserFile } from "../project/decode.ts";
import { parseReference } from "../project/names.ts";
import { appService, type Project } from "../project/project.ts";
import type { Place } from "../project/registry.ts";
import { isOn } from "../project/schema/metadata.ts";
import { appjailBundle, bundleFiles } from "./appjail.ts";
import { choiceBlocks } from "./choices/blocks.ts";
import { type ChoiceVariables, choiceVariables } from "./choices/combinations.ts";
import { whyNoBundle } from "./director.ts";
import { render, type Template } from "./jinja.ts";
import { type GeneratedFile, hashNotice, hasNotice, withMarkdownNotice } from "./notice.ts";
import { readmeBlocks } from "./readme_blocks.ts";
import { type TemplateInput, templateVariables } from "./variables.ts";

const README = "README.j2";

/** Looks for templates in folders of the project, and nowhere outside them. */
function finder({ dir }: Project, folders: readonly string[]): (name: string) => Template | undefined {
  return (name) => {
    if (name.split("/").includes("..")) return undefined;
    const file = folders.map((folder) => join(folder, name)).find((file) => isFile(join(dir, file)));
    return file ? { file, text: readUserFile(join(dir, file), file) } : undefined;
  };
}

async function containerfile(
  { project }: TemplateInput,
  { name, variables }: { name: string; variables: object },
): Promise<GeneratedFile> {
  const commands = project.metadata.cli?.map(shellQuote).join(" ");
  const installer = commands ? `\n# Commands from x-daemonless.cli\nRUN daemonless-cli --install ${commands}` : "";
  return {
    path: name.slice(0, -".j2".length),
    template: name,
    content: hashNotice(name) + await render(name, { find: finder(project, ["."]), variables }) + installer,
  };
}

/** Tells which of these Containerfiles are not what their templates give. Comments and blank lines do not count. */
export async function staleContainerfiles(input: TemplateInput, files: readonly string[]): Promise<Problem[]> {
  const steps = (text = ""): string => text.split(/\r?\n/).filter((line) => !/^\s*(#|$)/.test(line)).join("\n");
  const each = files.map(async (file) => {
    const name = `${file}.j2`;
    const existing = readText(resolve(input.project.dir, file));
    try {
      const { content } = await containerfile(input, { name, variables: templateVariables(input) });
      if (existing === undefined || steps(existing) === steps(content)) return [];
      return [{ message: `${file} is out of date against ${name}, and is built as it is; run dbuild generate` }];
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      return [{ message: `cannot tell whether ${file} is up to date against ${name}: ${describeProblem(error)}` }];
    }
  });
  return (await Promise.all(each)).flat();
}

function directorVariables(input: TemplateInput): object {
  const bundle = bundleFiles(input);
  const own = input.project.metadata.appjail?.director?.services ? bundle : [];
  const body = (wanted: string): string => own.find(({ name }) => name === wanted)?.body ?? "";
  const templates = input.project.metadata.appjail?.depends_on?.map(({ template }) => template) ?? [];
  return {
    director_override_text: body("appjail-director.yml"),
    director_override_env: body(".env"),
    sidecar_templates: bundle.filter(({ name }) => templates.includes(name)).map(({ name, body }) => ({
      file: name,
      text: body,
    })),
  };
}

/** All that a README's template gets, apart from the ready-made blocks. */
export function readmeVariables(input: TemplateInput): ChoiceVariables & Record<string, unknown> {
  return { ...templateVariables(input), ...directorVariables(input), ...choiceVariables(input) };
}

async function readme(input: TemplateInput): Promise<GeneratedFile[]> {
  const { project } = input;
  const findOwn = finder(project, [".", ".daemonless/templates"]);
  const own = findOwn(README);
  const isManual = project.metadata.docs?.manual ||
    (project.configFile?.value as { docs?: unknown } | null)?.docs === "manual";
  if (isManual && own?.file !== README) return [];
  const find = (name: string): Template | undefined =>
    findOwn(name) ?? (name === README ? { file: "the bundled README.j2", text: BUNDLED_README } : undefined);
  const shared = readmeVariables(input);
  const variables = { ...shared, render_mode: "github", blocks: { ...readmeBlocks(input), ...choiceBlocks(shared) } };
  const text = `${(await render(README, { find, variables })).trimEnd()}\n`;
  const source = own?.file ?? project.composeFile?.file ?? "the project's config";
  return [{
    path: "README.md",
    template: own?.file ?? project.composeFile?.file,
    content: hasNotice(text) ? text : withMarkdownNotice(text, source),
  }];
}

/** Where the docs say to pull from. Without a known registry, compose's own image is a better guess than localhost. */
export function templateInput(project: Project, { registry, repoUrl }: Place): TemplateInput {
  const image = appService(project)?.image ?? "";
  const fromCompose = parseReference(image).name === project.name && image.includes("/");
  return {
    project,
    repoUrl,
    registry: registry.known || !fromCompose ? registry.prefix : image.slice(0, image.lastIndexOf("/")),
  };
}

/** Renders everything that `generate` writes. Nothing is written here, so an error leaves every file as it was. */
export async function generatedFiles(input: TemplateInput): Promise<GeneratedFile[]> {
  const { project } = input;
  const variables = templateVariables(input);
  const templates = listDir(project.dir).filter((name) => /^Containerfile.*\.j2$/.test(name));
  return [
    ...await allFinished(templates.map((name) => containerfile(input, { name, variables }))),
    ...await readme(input),
    ...isOn(project.metadata.appjail) && !whyNoBundle(project) ? appjailBundle(input, { dir: "appjail" }) : [],
  ];
}
