import { basename, dirname, join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { describeProblem, Interrupted, type Problem, problemsOf } from "../../core/errors.ts";
import { isFile, listDir, stat } from "../../core/files.ts";
import { patternError } from "../../core/pattern.ts";
import { excerpt, unique } from "../../core/text.ts";
import { makePlan } from "../../plan/plan.ts";
import { readBaselinePng } from "../../project/baseline_png.ts";
import { homeAt, loadProject, locateSetting, type Project } from "../../project/project.ts";
import { placeOf } from "../../project/registry.ts";
import { hasExpired } from "../../project/schema/ignore.ts";
import { valueAt } from "../../project/schema/validate.ts";
import { baselineFile, findBaseline, findTestStack } from "../../project/test_files.ts";
import { missingTemplates } from "../appjail.ts";
import { choicesOf } from "../choices/read.ts";
import { generatedFiles, templateInput } from "../files.ts";
import { compareFiles, type Comparison } from "../write.ts";
import { CATALOGUE_RULES } from "./catalogue.ts";
import { IMAGE_RULES } from "./image.ts";
import { error, type Remark, type Rule, warning } from "./rule.ts";

const loadProblems: Rule = (project) => {
  const { warnings, lostGates } = project;
  // A key that costs a gate is reported once, by what it costs.
  const isLost = ({ location }: Problem): boolean =>
    lostGates.some((lost) => isDeepStrictEqual(lost.location, location));
  return [...warnings.filter((problem) => !isLost(problem)), ...lostGates, ...missingTemplates(project)]
    .map(({ message, location }) => warning(message, location));
};

const namesAndTags: Rule = (project, { registry }) => {
  const { targets } = makePlan(project, { registry, variants: [], architectures: project.architectures });
  const isStack = project.type === "stack" || project.cit.compose;
  return targets.length > 0 || isStack ? [] : [error("there is no Containerfile, and no variant is listed")];
};

const containerfiles: Rule = ({ dir, variants }) =>
  variants.flatMap(({ tag, containerfile: file, location }) => {
    const exists = isFile(resolve(dir, file)) || isFile(resolve(dir, `${file}.j2`));
    return exists ? [] : [error(`the variant ${tag} needs ${file}, which does not exist`, location)];
  });

const readyPattern: Rule = (project) => {
  const { ready = "" } = project.cit;
  const location = valueAt(project.configFile?.value, ["cit", "ready"])
    ? locateSetting(project, "ready")
    : project.composeFile?.locate(["x-daemonless", "healthcheck", "ready"]);
  const advice = "dbuild finds it as plain text, but a backslash before each special character says so";
  const problem = patternError(ready);
  if (problem) return [error(`ready is ${excerpt(ready)}, which is no regex (${problem}); ${advice}`, location)];
  // A word in brackets, or a phrase in parentheses with no alternative in it.
  const isLiteral = /(?<!\\)(\[[A-Za-z][A-Za-z ]{2,}\](?![*+?{])|\([\w ]+\)(?![*+?{]))/.test(ready);
  return isLiteral ? [warning(`ready is ${excerpt(ready)}, which is surely meant literally; ${advice}`, location)] : [];
};

const missingBaselines: Rule = (project) => {
  if (project.cit.mode !== "screenshot") return [];
  const tags = project.variants.length > 0 ? project.variants.map(({ tag }) => tag) : [undefined];
  return tags.filter((tag) => !findBaseline(project, tag)).map((tag) => {
    const file = baselineFile(tag);
    const message = `screenshot mode has no ${file}, so any page that is not blank passes; run dbuild baseline`;
    return warning(message, locateSetting(project, "mode"));
  });
};

const strayBaselines: Rule = ({ dir, variants }) => {
  const tags = variants.map(({ tag }) => tag);
  const isStray = (name: string): boolean =>
    /^baseline-.+\.png$/.test(name) && !tags.some((tag) => basename(baselineFile(tag)) === name);
  const message = `this baseline belongs to no variant; the variants are ${tags.join(", ") || "none"}`;
  return [".daemonless", ".daemonless/baselines"].flatMap((folder) =>
    listDir(join(dir, folder)).filter(isStray).map((name) => warning(message, { file: join(folder, name) }))
  );
};

const testFiles: Rule = (project) => {
  const { compose, volumes = [] } = project.cit;
  const missing = volumes.filter(({ source }) => source?.startsWith(".") && !stat(resolve(project.dir, source)))
    .map(({ source }) =>
      error(`cit.volumes mounts ${source}, which does not exist`, locateSetting(project, "volumes"))
    );
  if (!compose || findTestStack(project)) return missing;
  const message = "cit.compose is set, but .daemonless/compose.yaml does not exist";
  return [error(message, locateSetting(project, "compose")), ...missing];
};

/** A repository need not keep a README or the AppJail files. */
function isKept({ dir }: Project, { path, existing }: Comparison): boolean {
  return existing !== undefined || (path !== "README.md" && stat(join(dir, dirname(path))) !== undefined);
}

const staleFiles: Rule = async (project, place) =>
  compareFiles(await generatedFiles(templateInput(project, place)), project)
    .filter((file) => file.state === "stale" && isKept(project, file))
    .map(({ path, existing }) =>
      warning(`this file is ${existing === undefined ? "missing" : "out of date"}; run dbuild generate`, { file: path })
    );

const baselineLimits: Rule = (project) => {
  const tags = [...project.variants.map(({ tag }) => tag), undefined];
  return unique(tags.flatMap((tag) => findBaseline(project, tag) ?? [])).flatMap((file) => {
    try {
      readBaselinePng(join(project.dir, file), file);
      return [];
    } catch (thrown) {
      return errorsOf(thrown);
    }
  });
};

const ignores: Rule = (project) =>
  (["audit", "cit"] as const).flatMap((section) =>
    (project[section].ignore ?? []).flatMap((ignore, index) => {
      const location = project.configFile?.locate([section, "ignore", index]);
      if (hasExpired(ignore)) {
        return [warning(`the ignore of ${ignore.id} expired on ${ignore.until}, and no longer counts`, location)];
      }
      return ignore.reason ? [] : [warning(`the ignore of ${ignore.id} gives no reason`, location)];
    })
  );

const choices: Rule = (project) => {
  choicesOf(project);
  return [];
};

const RULES = [
  loadProblems,
  ignores,
  namesAndTags,
  containerfiles,
  readyPattern,
  missingBaselines,
  strayBaselines,
  baselineLimits,
  testFiles,
  choices,
  staleFiles,
  ...CATALOGUE_RULES,
  ...IMAGE_RULES,
];

function errorsOf(thrown: unknown): Remark[] {
  if (thrown instanceof Interrupted) throw thrown;
  return problemsOf(thrown).map(({ message, location }) => error(message, location));
}

/** Finds, without podman, what would otherwise fail late or pass wrongly. */
export async function lint(dir: string, registryFlag?: string): Promise<Remark[]> {
  const place = await placeOf(homeAt(dir), registryFlag);
  try {
    const project = loadProject(dir, { asGenerated: true });
    const remarks: Remark[] = [];
    for (const rule of RULES) remarks.push(...await Promise.try(rule, project, place).catch(errorsOf));
    // Two rules may meet the same mistake.
    return [...new Map(remarks.map((remark) => [describeProblem(remark), remark])).values()];
  } catch (thrown) {
    return errorsOf(thrown);
  }
}
