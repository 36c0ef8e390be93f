import { join } from "node:path";
import CONTAINERFILE from "../../templates/init/Containerfile.j2" with { type: "text" };
import LINUX_CONTAINERFILE from "../../templates/init/Containerfile.linux.j2" with { type: "text" };
import COMPOSE from "../../templates/init/compose.yaml.j2" with { type: "text" };
import CONFIG from "../../templates/init/config.yaml.j2" with { type: "text" };
import PAGE from "../../templates/init/index.html.j2" with { type: "text" };
import LAUNCHER from "../../templates/init/launcher.j2" with { type: "text" };
import RUN from "../../templates/init/run.j2" with { type: "text" };
import SET_UP from "../../templates/init/set_up.j2" with { type: "text" };
import UNIT from "../../templates/init/unit.ucl.j2" with { type: "text" };
import { firstFile, listDir, stat, writeFile } from "../core/files.ts";
import { log, print, toJson } from "../core/log.ts";
import { shellQuote } from "../core/text.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "../project/locate.ts";
import { portName } from "../project/ports.ts";
import { defaultName, homeAt, loadProject } from "../project/project.ts";
import type { Place } from "../project/registry.ts";
import { configJsonSchema } from "../project/schema/json_schema.ts";
import { generatedFiles, templateInput } from "./files.ts";
import { renderBundled } from "./jinja.ts";
import { pipelineFiles, type PipelineName } from "./pipelines.ts";
import { containerfileText, oneLine, yamlText } from "./quoting.ts";

const CONFIG_PATH = ".daemonless/config.yaml";

/** An app that FreeBSD has a package of. */
export interface PackagedApp {
  readonly name: string;
  readonly description?: string;
  readonly homePage?: string;
  readonly portPage?: string;
  /** An SPDX expression. */
  readonly licenses?: string;
}

/** What the new project is to be. */
interface Scaffold {
  readonly name: string;
  readonly title: string;
  readonly category: string;
  /** The kind of base image. */
  readonly base: "exec" | "rcd" | "s6" | "core" | "linux";
  /** What to install in place of the placeholder. */
  readonly app?: PackagedApp;
  /** .NET needs locked memory. */
  readonly mlock: boolean;
  readonly port: number;
  readonly isUdp: boolean;
  readonly variants: readonly string[];
  readonly pipelines: readonly PipelineName[];
  readonly place: Place;
}

/** The templates of the files that start the app, by path. */
function startFiles({ name, isUdp, app, base }: Scaffold): Record<string, string> {
  if (base === "s6") return { [`root/etc/services.d/${name}/run`]: RUN };
  return {
    [`root/daemonless/libexec/${name}`]: LAUNCHER,
    ...(base === "exec" || base === "rcd") && { [`root/daemonless/init.d/20-${name}`]: SET_UP },
    ...base === "rcd" && { [`root/usr/local/etc/rcd.d/${name}.ucl`]: UNIT },
    ...!isUdp && !app && { "root/app/www/index.html": PAGE },
  };
}

/** Each of some texts in a file's own quoting. One that is absent is empty. */
function quoted(texts: Record<string, string | undefined>, quote: (text: string) => string): Record<string, string> {
  return Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, text ? quote(text) : ""]));
}

async function scaffoldFiles(scaffold: Scaffold, imageName: string): Promise<Record<string, string>> {
  const { name, title, category, app, base, place: { registry } } = scaffold;
  const variants = scaffold.variants.map((tag) => ({
    yaml_tag: yamlText(tag),
    containerfile: tag.startsWith("pkg") ? "Containerfile.pkg" : "Containerfile",
    latest_packages: /^pkg.*-latest$/.test(tag),
  }));
  const texts = {
    name,
    title,
    category,
    description: app?.description ?? `${title} on ${base === "linux" ? "Linux" : "FreeBSD"}.`,
    web_url: app?.homePage,
    freshports_url: app?.portPage,
    pkg_name: app?.name,
    image: `${registry.prefix}/${imageName}:latest`,
  };
  const variables = {
    ...scaffold,
    port_name: portName({ port: scaffold.port, protocol: scaffold.isUdp ? "udp" : "tcp" }),
    placeholder: scaffold.isUdp ? "socat" : "darkhttpd",
    has_init: base !== "core" && base !== "linux",
    variants,
    has_latest: scaffold.variants.includes("latest"),
    app: app?.name ?? "",
    yaml: quoted(texts, yamlText),
    label: quoted({ ...texts, licenses: app?.licenses }, containerfileText),
    shell_title: shellQuote(oneLine(title)),
  };
  const files: Record<string, string> = {};
  const containerfile = base === "linux" ? LINUX_CONTAINERFILE : CONTAINERFILE;
  for (const { containerfile: path } of variants) {
    files[path] = await renderBundled(containerfile, { ...variables, from_packages: path.endsWith(".pkg") });
  }
  files[CONFIG_PATH] = await renderBundled(CONFIG, variables);
  files[".daemonless/config.schema.json"] = toJson(configJsonSchema());
  for (const [path, template] of Object.entries({ "compose.yaml": COMPOSE, ...startFiles(scaffold) })) {
    files[path] = await renderBundled(template, variables);
  }
  return { ...files, ".gitignore": "/cit-result.json\n/cit-results/\n/sbom-results/\n" };
}

/** What already does a file's job: itself, its template, or another spelling that it would hide. */
function standingIn(dir: string, path: string): string | undefined {
  const spellings = [CONFIG_FILES, COMPOSE_FILES].find((names) => names.includes(path)) ?? [`${path}.j2`];
  return stat(join(dir, path)) ? path : firstFile(dir, spellings);
}

/** Writes a project that works at once. Nothing that exists is touched. */
export async function writeScaffold(
  dir: string,
  { dryRun, ...scaffold }: Scaffold & { dryRun: boolean },
): Promise<void> {
  const create = async (path: string, content: () => Promise<string | undefined> | string): Promise<void> => {
    const existing = path === "README.md" ? firstFile(dir, [path]) : standingIn(dir, path);
    if (existing) return log.warn(`skipping ${path}: ${existing} exists`);
    if (dryRun) return print(`would create ${path}`);
    const text = await content();
    if (text === undefined) return;
    writeFile(join(dir, path), text, { mode: text.startsWith("#!") ? 0o755 : undefined });
    print(`created ${path}`);
  };
  const isThere = firstFile(dir, CONFIG_FILES) || listDir(dir).some((name) => name.startsWith("Containerfile"));
  // A project that asks for a pipeline wants no placeholder app.
  const isOnlyPipeline = isThere && scaffold.pipelines.length > 0;
  const imageName = defaultName(dir);
  if (imageName !== scaffold.name && !isOnlyPipeline) {
    log.warn(
      `the image will be called ${imageName}, after its folder, and not ${scaffold.name}; build.name changes that`,
    );
  }
  const isSigned = !!homeAt(dir).publish?.public_key;
  const files = {
    ...!isOnlyPipeline && await scaffoldFiles(scaffold, imageName),
    ...pipelineFiles(scaffold.pipelines, { dir, isLinux: scaffold.base === "linux", isSigned }),
  };
  for (const [path, content] of Object.entries(files)) await create(path, () => content);
  if (isOnlyPipeline) return;
  if (scaffold.app) {
    const [script] = Object.keys(startFiles(scaffold));
    log.info(
      `a package does not say how its app starts, so check the command in ${script}, and that it uses port ${scaffold.port}`,
    );
  }
  // From the files as they now are, which may be partly the user's.
  await create("README.md", async () => {
    const files = await generatedFiles(templateInput(loadProject(dir, { asGenerated: true }), scaffold.place));
    return files.find(({ path }) => path === "README.md")?.content;
  });
}
