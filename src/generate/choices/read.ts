import { Failures, type Problem } from "../../core/errors.ts";
import { listChoices } from "../../core/text.ts";
import type { Project } from "../../project/project.ts";
import { choicesSchema, DATABASE_SETTINGS, type DeclaredChoice } from "../../project/schema/choices.ts";
import { validate, valueAt } from "../../project/schema/validate.ts";
import type { Path, YamlFile } from "../../project/yaml.ts";
import { profilesOf, servicesInProfile } from "./compose_text.ts";
import { clientOf, databaseOption } from "./databases.ts";
import { type Choice, NO_CHANGE, type Option } from "./model.ts";

const HOME = ["x-daemonless", "choices"];

/** Something wrong with a choice, at a path inside it. */
type Fault = readonly [path: Path, message: string];

function labelFor(id: string): string {
  return id.replace(/[_-]/g, " ").replace(/^./, (letter) => letter.toUpperCase());
}

/** JavaScript would put the keys that are numbers first. */
function inFileOrder<T>(
  entries: Readonly<Record<string, T>>,
  { file, path }: { file: YamlFile; path: Path },
): [string, T][] {
  const place = (key: string): number => {
    const { line = 0, column = 0 } = file.locate([...path, key], "key");
    return line * 1e6 + column;
  };
  return Object.entries(entries).sort(([a], [b]) => place(a) - place(b));
}

function choiceOf(
  project: Project,
  { id, declared, file }: { id: string; declared: DeclaredChoice; file: YamlFile },
): Choice {
  const { kind = "part", label = labelFor(id), doc = "", runtimes, offers = [] } = declared;
  const parts = inFileOrder(declared.options ?? {}, { file, path: [...HOME, id, "options"] });
  const options = kind === "database"
    ? offers.map((engine) => databaseOption({ project, id, declared }, engine))
    : parts.map(([id, { ask = [], profile, ...given }]): Option => ({
      id,
      label: labelFor(id),
      ...NO_CHANGE,
      ...given,
      profile,
      services: profile ? servicesInProfile(project, profile) : "",
      ask: ask.map(({ name, ...more }) => ({ name, label: name, default: "", type: "string", ...more })),
    }));
  return {
    id,
    kind,
    label,
    doc,
    default: declared.default ?? options[0]?.id ?? "",
    ...runtimes?.length && { runtimes },
    options,
  };
}

function databaseFaults(
  project: Project,
  { declared, options }: { declared: DeclaredChoice; options: readonly Option[] },
): Fault[] {
  const client = clientOf({ project, declared });
  if (!client) return [[["service"], `there is no service ${declared.service ?? "to use the database"}`]];
  const settings: readonly string[] = DATABASE_SETTINGS;
  const used = JSON.stringify(valueAt(project.composeFile?.value, ["services", client.name]));
  const mapping = Object.entries(declared.env ?? {}).flatMap(([key, variable]): Fault[] => {
    if (!settings.includes(key)) {
      return [[["env", key], `${key} is no setting of a database; use ${listChoices(settings)}`]];
    }
    const isUsed = new RegExp(`\\b${RegExp.escape(variable)}\\b`).test(used);
    return isUsed ? [] : [[["env", key], `the service ${client.name} has no variable ${variable}`]];
  });
  const clashes = options.filter(({ id, services }) => services && project.services.some(({ name }) => name === id));
  return [
    ...mapping,
    ...clashes.map(({ id }): Fault => [["offers"], `it adds a service ${id}, and there already is one`]),
  ];
}

function faultsOf(project: Project, { declared, choice }: { declared: DeclaredChoice; choice: Choice }): Fault[] {
  const { kind, options } = choice;
  if (options.length === 0) return [[[], `it has no ${kind === "part" ? "options" : "offers"}`]];
  const usual = options.find(({ id }) => id === choice.default);
  const faults: Fault[] = kind === "database" ? databaseFaults(project, { declared, options }) : [];
  if (!usual) {
    faults.push([
      ["default"],
      `its default is "${choice.default}"; use ${listChoices(options.map(({ id }) => id))}`,
    ]);
  }
  if (usual && (usual.services || usual.drop.length > 0)) {
    faults.push([
      ["default"],
      `its default ${usual.id} adds or drops a service, and must be the compose file as it stands`,
    ]);
  }
  for (const { id, profile, drop } of options) {
    if (profile && !project.services.some(({ name }) => profilesOf(project, name).includes(profile))) {
      faults.push([["options", id, "profile"], `no service has the profile ${profile}`]);
    }
    const unknown = drop.filter((dropped) => !project.services.some(({ name }) => name === dropped));
    if (unknown.length > 0) {
      faults.push([["options", id, "drop"], `there is no service ${listChoices(unknown)} to drop`]);
    }
  }
  return faults;
}

/** A project's choices. Throws everything that is wrong with them. */
export function choicesOf(project: Project): Choice[] {
  const file = project.composeFile;
  if (!file || !valueAt(file.value, HOME)) return [];
  const all = validate(choicesSchema, file)["x-daemonless"]?.choices ?? {};
  const read = inFileOrder(all, { file, path: HOME }).map(([id, declared]) => ({
    declared,
    choice: choiceOf(project, { id, declared, file }),
  }));
  const problems = read.flatMap((each) =>
    faultsOf(project, each).map(([path, message]): Problem => ({
      message: `the choice ${each.choice.id} is wrong: ${message}`,
      location: file.locate([...HOME, each.choice.id, ...path]),
    }))
  );
  if (problems.length > 0) throw new Failures(problems);
  return read.map(({ choice }) => choice);
}
