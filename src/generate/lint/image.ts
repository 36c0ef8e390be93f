// The rules about Containerfiles and the scripts that start an app.

import { dirname, join, resolve } from "node:path";
import { isFile, listDir, readText, stat } from "../../core/files.ts";
import { LABELS } from "../../core/labels.ts";
import { excerpt } from "../../core/text.ts";
import { pkgCalls } from "../../project/commands.ts";
import { type Containerfile, readContainerfile } from "../../project/containerfile.ts";
import { matcher } from "../../project/inputs.ts";
import type { Project } from "../../project/project.ts";
import type { Metadata } from "../../project/schema/metadata.ts";
import { type Rule, warning } from "./rule.ts";

const CLI_FOLDER = "/usr/local/daemonless/bin";
const CLEAN_UP = /\bpkg clean\b|\brm\b[^;&]*\/var\/cache\/pkg|--mount=type=cache/;
const SERVICES = "etc/services.d";
const SCRIPT_FOLDERS = ["etc/cont-init.d", "daemonless/init.d", "daemonless/custom.d", "daemonless/libexec"];

/** The Containerfile of each variant that has one, as it is built. */
function containerfilesOf({ dir, variants, architectures }: Project): { file: string; parsed: Containerfile }[] {
  return variants.filter(({ containerfile }) => isFile(resolve(dir, containerfile))).map((variant) => ({
    file: variant.containerfile,
    parsed: readContainerfile(dir, { variant, buildArgs: variant.args, arch: architectures[0]! }),
  }));
}

function onlyCleansUp(step: string): boolean {
  return CLEAN_UP.test(step) &&
    step.replace(/^RUN\s+/i, "").split(/&&|;/).every((part) => /^\s*(rm |pkg clean|$)/.test(part));
}

/** The argument that leaves a label empty by mistake, as one of another stage or from before the first `FROM` does. */
function missingArgument({ stages }: Containerfile, label: string): string | undefined {
  const setting = new RegExp(`^LABEL\\s[^]*${RegExp.escape(label)}"?[= ]"?(?:\\$\\{?(\\w+))?`, "i");
  // The last stage comes first, and then those that it is built on.
  const stage = stages.find(({ steps }) => steps.some((step) => setting.test(step)));
  const name = stage?.steps.findLast((step) => setting.test(step))?.match(setting)?.[1];
  if (!stage || !name || stage.scope[name] === "") return undefined;
  return !(name in stage.scope) || stages.some(({ scope }) => scope[name]) ? name : undefined;
}

function emptyUpstreamLabels(parsed: Containerfile): string[] {
  return [LABELS.upstreamUrl, LABELS.upstreamJq].flatMap((label) => {
    const name = parsed.labels[label]?.trim() === "" && missingArgument(parsed, label);
    const advice = `declare ARG ${name} with its value in the same stage, before the label`;
    return name ? [`the label ${label} is empty, so a new version may go unnoticed; ${advice}`] : [];
  });
}

function faultsOf(parsed: Containerfile, { category, cli }: Metadata): string[] {
  const { variables, labels, commands } = parsed;
  const steps = commands.filter(({ builder }) => !builder).map(({ text }) => text);
  const installs = (text: string): boolean => pkgCalls({ commands: [{ text }] }).some(({ verb }) => verb === "install");
  const labelled = labels["io.daemonless.category"];
  return [
    ...emptyUpstreamLabels(parsed),
    /^15\.0\b/.test(variables.BASE_VERSION ?? "") && "BASE_VERSION is 15.0, which gets no more patches; use 15.1",
    steps.some((text) => installs(text) && !CLEAN_UP.test(text)) &&
    "a step runs pkg install and leaves its cache in the layer; add pkg clean -ay to that step",
    steps.some(onlyCleansUp) && "a step only cleans up, which makes no earlier layer smaller; join it to that step",
    steps.some((text) => /\bsed\b[^>]*_\[0-9\][^>]*>\s*\/app\/version/.test(text)) &&
    "a step strips the package's revision from /app/version, so a patched package keeps the old version",
    labelled && category && labelled !== category &&
    `the label io.daemonless.category is ${excerpt(labelled)}, but x-daemonless.category is ${excerpt(category)}`,
    cli?.length && variables.PATH && !variables.PATH.startsWith(CLI_FOLDER) && !variables.PATH.startsWith(":") &&
    `PATH does not start with ${CLI_FOLDER}, which holds the commands of x-daemonless.cli`,
  ].flatMap((fault) => fault || []);
}

const containerfiles: Rule = (project) =>
  containerfilesOf(project).flatMap(({ file, parsed }) =>
    faultsOf(parsed, project.metadata).map((fault) => warning(fault, { file }))
  );

const packageNames: Rule = ({ variants }) =>
  variants.filter(({ args, pkg_name }) => args.PKG_NAME && pkg_name).map(({ tag, location }) =>
    warning(`the variant ${tag} has both pkg_name and args.PKG_NAME; the argument wins`, location)
  );

/** The scripts that an init runs, by their paths in the image. */
function startScripts({ dir }: Project): { file: string; path: string }[] {
  return listDir(dir).filter((name) => /^root(-|$)/.test(name)).flatMap((root) => {
    const under = (folder: string): string[] => listDir(join(dir, root, folder)).map((name) => join(folder, name));
    const services = under(SERVICES).flatMap((service) => [`${service}/run`, `${service}/finish`]);
    return [...services, ...SCRIPT_FOLDERS.flatMap(under)].map((path) => ({ file: join(root, path), path }))
      .filter(({ file }) => isFile(join(dir, file)));
  });
}

/** Makes a test for whether a build sets the mode of a path in the image. */
function modesSetBy(containerfiles: readonly Containerfile[]): (path: string) => boolean {
  if (containerfiles.some(({ text }) => /^\s*COPY\s.*--chmod=/im.test(text))) return () => true;
  const commands = containerfiles.flatMap(({ commands }) => commands).flatMap(({ text }) => text.split("&&"));
  return matcher(
    commands.filter((text) => /\bchmod\b/.test(text)).flatMap((text) => text.match(/(?<=[\s"'])\/[^\s"';]+/g) ?? []),
  );
}

const scripts: Rule = (project) => {
  const all = startScripts(project);
  const isModeSet = modesSetBy(all.length > 0 ? containerfilesOf(project).map(({ parsed }) => parsed) : []);
  return all.flatMap(({ file, path }) => {
    const text = Deno.readTextFileSync(join(project.dir, file));
    if (!text.startsWith("#!")) return [];
    const notifies = readText(join(project.dir, dirname(file), "notification-fd"))?.trim() === "3";
    return [
      /^.*\r\n/.test(text) && "this script has Windows line endings, so it cannot start; save it with LF",
      !(stat(join(project.dir, file))!.mode! & 0o100) && !isModeSet(path) &&
      "this script is not executable, so it will not run; run chmod +x on it, and commit that",
      path.endsWith("/run") && /^[^#\n]*\bs6-ready-when\b/m.test(text) && !notifies &&
      "s6-ready-when needs a file notification-fd beside this script, which holds 3",
    ].flatMap((fault) => fault ? [warning(fault, { file })] : []);
  });
};

/** The rules about what goes into the image. */
export const IMAGE_RULES = [containerfiles, packageNames, scripts];
