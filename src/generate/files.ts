import BUNDLED_README from "../../templates/README.j2" with { type: "text" };
import { join, resolve } from "node:path";
import { allFinished } from "../core/concurrency.ts";
import { asFailure, describeProblem, Failure } from "../core/errors.ts";
import { isFile, listDir } from "../core/files.ts";
import { shellQuote } from "../core/text.ts";
import { readUserFile } from "../project/decode.ts";
import { instructionsOf } from "../project/instructions.ts";
import { parseReference } from "../project/names.ts";
import { appService, type Project } from "../project/project.ts";
import type { Place } from "../project/registry.ts";
import { isOn } from "../project/schema/metadata.ts";
import { valueAt } from "../project/schema/validate.ts";
import { appjailBundle, bundleFiles } from "./appjail.ts";
import { choiceBlocks } from "./choices/blocks.ts";
import { type ChoiceVariables, choiceVariables } from "./choices/combinations.ts";
import { whyNoBundle } from "./director.ts";
import { render, type Template } from "./jinja.ts";
import { type GeneratedFile, hashNotice, hasNotice, withMarkdownNotice } from "./notice.ts";
import { readmeBlocks } from "./readme_blocks.ts";
import { type TemplateInput, templateVariables } from "./variables.ts";

const README = "README.j2";

/** The Python tool's templates that a README may include, each with the file of the bundle that it stands for. */
const BUNDLE_TEMPLATES = new Map([
  ["appjail.env.j2", ".env"],
  ["appjail-director.yml.j2", "appjail-director.yml"],
  ["appjail-template.conf.j2", "template.conf"],
  ["Makejail.j2", "Makejail"],
]);

/** Looks for templates in folders of the project, and nowhere outside them. */
function finder({ dir }: Project, folders: readonly string[]): (name: string) => Template | undefined {
  return (name) => {
    if (name.split("/").includes("..")) return undefined;
    const file = folders.map((folder) => join(folder, name)).find((file) => isFile(join(dir, file)));
    return file ? { file, text: readUserFile(join(dir, file), file) } : undefined;
  };
}

async function containerfile(input: TemplateInput, name: string): Promise<GeneratedFile> {
  const { project } = input;
  // An example.env in the wrong encoding must keep no image from being published.
  const variables = templateVariables(input, { anyEncoding: true });
  const text = await render(name, { find: finder(project, ["."]), variables });
  const commands = project.metadata.cli?.map(shellQuote).join(" ");
  const installer = commands ? `\n# Commands from x-daemonless.cli\nRUN daemonless-cli --install ${commands}` : "";
  return { path: name.slice(0, -".j2".length), template: name, content: hashNotice(name) + text + installer };
}

/** Stands for the registry and the git remote, which differ between a project and its forks and mirrors. */
const ANYWHERE = "anywhere.invalid";

/** A Containerfile that is not what its template gives. */
export interface StaleFile {
  readonly file: string;
  readonly message: string;
  readonly isOnlyLabels?: boolean;
}

async function compareWithTemplate(input: TemplateInput, file: string): Promise<StaleFile[]> {
  const name = `${file}.j2`;
  const existing = readUserFile(resolve(input.project.dir, file), file);
  const inputs = [input, { ...input, registry: ANYWHERE, repoUrl: ANYWHERE }];
  const rendered = await allFinished(inputs.map((own) => containerfile(own, name)));
  const agreesIn = (counts: (instruction: string) => boolean): boolean => {
    const steps = (text: string): string => instructionsOf(text).filter(counts).join("\n");
    return rendered.some(({ content }) =>
      new RegExp(`^${steps(content).split(ANYWHERE).map(RegExp.escape).join("\\S+")}$`).test(steps(existing))
    );
  };
  if (agreesIn(() => true)) return [];
  const message = `${file} is out of date against ${name}; move any edits of your own into the template, ` +
    (hasNotice(existing) ? "and run dbuild generate" : `delete ${file}, and run dbuild generate`);
  return [{ file, message, isOnlyLabels: agreesIn((instruction) => !instruction.startsWith("LABEL ")) }];
}

/** Tells which of these Containerfiles have other instructions than their templates give. */
export async function staleContainerfiles(input: TemplateInput, files: readonly string[]): Promise<StaleFile[]> {
  const each = files.filter((file) => isFile(resolve(input.project.dir, file))).map((file) =>
    compareWithTemplate(input, file).catch((error: unknown) => {
      const why = describeProblem(asFailure(error));
      return [{ file, message: `dbuild cannot tell whether ${file} is up to date: ${why}; correct ${file}.j2` }];
    })
  );
  return (await Promise.all(each)).flat();
}

/** All that a README's template gets, apart from the ready-made blocks. */
export function readmeVariables(input: TemplateInput): ChoiceVariables & Record<string, unknown> {
  const { appjail } = input.project.metadata;
  const bundle = bundleFiles(input);
  const handWritten = appjail?.director?.services ? bundle : {};
  const isOfSidecar = (file: string): boolean => !!appjail?.depends_on?.some(({ template }) => template === file);
  return {
    ...templateVariables(input),
    bundle_files: Object.fromEntries(Object.entries(bundle).map(([name, body]) => [name, body.trimEnd()])),
    director_override_text: handWritten["appjail-director.yml"] ?? "",
    director_override_env: handWritten[".env"] ?? "",
    sidecar_templates: Object.keys(bundle).filter(isOfSidecar).map((file) => ({ file, text: bundle[file] })),
    ...choiceVariables(input),
  };
}

/** A template that dbuild supplies to a README. */
function bundledTemplate({ project }: TemplateInput, name: string): Template | undefined {
  const file = `the bundled ${name}`;
  if (name === README) return { file, text: BUNDLED_README };
  if (!BUNDLE_TEMPLATES.has(name)) return undefined;
  const problem = whyNoBundle(project);
  if (problem) throw new Failure(`${README} includes ${name}, but ${problem}`);
  // Through a variable, so that the file's own text is not read as a template.
  return { file, text: `{{ bundle_files["${BUNDLE_TEMPLATES.get(name)}"] }}` };
}

async function readme(input: TemplateInput): Promise<GeneratedFile[]> {
  const { project } = input;
  const findOwn = finder(project, [".", ".daemonless/templates"]);
  const own = findOwn(README);
  const isManual = project.metadata.docs?.manual || valueAt(project.configFile?.value, ["docs"]) === "manual";
  if (isManual && own?.file !== README) return [];
  const find = (name: string): Template | undefined => findOwn(name) ?? bundledTemplate(input, name);
  const shared = readmeVariables(input);
  const variables = { ...shared, render_mode: "github", blocks: { ...readmeBlocks(input), ...choiceBlocks(shared) } };
  const text = `${(await render(README, { find, variables })).trimEnd()}\n`;
  const template = own?.file ?? project.composeFile?.file;
  const content = hasNotice(text) ? text : withMarkdownNotice(text, template ?? "the project's config");
  return [{ path: "README.md", template, content }];
}

/** Where the docs say to pull from. Without a known registry, compose's own image is a better guess than localhost. */
export function templateInput(project: Project, { registry, repoUrl }: Place): TemplateInput {
  const image = appService(project)?.image ?? "";
  const fromCompose = parseReference(image).name === project.name && image.includes("/");
  const prefix = registry.known || !fromCompose ? registry.prefix : image.slice(0, image.lastIndexOf("/"));
  return { project, repoUrl, registry: prefix };
}

/** Renders everything that `generate` writes. Nothing is written here, so an error leaves every file as it was. */
export async function generatedFiles(input: TemplateInput): Promise<GeneratedFile[]> {
  const { project } = input;
  const templates = listDir(project.dir).filter((name) => /^Containerfile.*\.j2$/.test(name));
  return [
    ...await allFinished(templates.map((name) => containerfile(input, name))),
    ...await readme(input),
    ...isOn(project.metadata.appjail) && !whyNoBundle(project) ? appjailBundle(input, { dir: "appjail" }) : [],
  ];
}
