import { Failures, type Problem } from "../../core/errors.ts";
import { listChoices } from "../../core/text.ts";
import type { Project } from "../../project/project.ts";
import { choicesSchema, DATABASE_SETTINGS, type DeclaredChoice } from "../../project/schema/choices.ts";
import { validate, valueAt } from "../../project/schema/validate.ts";
import type { Path, YamlFile } from "../../project/yaml.ts";
import { settingsOf } from "../parameters.ts";
import { servicesInProfile } from "./compose_text.ts";
import { clientOf, databaseOption } from "./databases.ts";
import { type Choice, NO_CHANGE, type Option } from "./model.ts";

const HOME = ["x-daemonless", "choices"];

/** Something wrong with a choice, at a path inside it. */
type Fault = readonly [path: Path, message: string];

/** A choice, as it is written and as it was read. */
interface Read {
  readonly declared: DeclaredChoice;
  readonly choice: Choice;
}

function hasService({ services }: Project, wanted: string): boolean {
  return services.some(({ name }) => name === wanted);
}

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
  const usual = declared.default ?? options[0]?.id ?? "";
  return { id, kind, label, doc, default: usual, ...runtimes?.length && { runtimes }, options };
}

function* databaseFaults(project: Project, { declared, choice }: Read): Generator<Fault> {
  const client = clientOf(project, declared);
  if (!client) return yield [["service"], `there is no service ${declared.service ?? "to use the database"}`];
  const used = JSON.stringify(settingsOf(project, client));
  for (const [key, variable] of Object.entries(declared.env ?? {})) {
    if (!DATABASE_SETTINGS.some((setting) => setting === key)) {
      yield [["env", key], `${key} is no setting of a database; use ${listChoices(DATABASE_SETTINGS)}`];
    } else if (!new RegExp(`\\b${RegExp.escape(variable)}\\b`).test(used)) {
      yield [["env", key], `the service ${client.name} has no variable ${variable}`];
    }
  }
  for (const { id, services } of choice.options) {
    if (services && hasService(project, id)) yield [["offers"], `it adds a service ${id}, and there already is one`];
  }
}

function* faultsOf(project: Project, { declared, choice }: Read): Generator<Fault> {
  const { kind, options } = choice;
  if (options.length === 0) return yield [[], `it has no ${kind === "part" ? "options" : "offers"}`];
  if (kind === "database") yield* databaseFaults(project, { declared, choice });
  const usual = options.find(({ id }) => id === choice.default);
  if (!usual) {
    yield [["default"], `its default is "${choice.default}"; use ${listChoices(options.map(({ id }) => id))}`];
  } else if (usual.services || usual.drop.length > 0) {
    yield [["default"], `its default ${usual.id} adds or drops a service, and must be the compose file as it stands`];
  }
  for (const { id, profile, services, drop } of options) {
    if (profile && !services) yield [["options", id, "profile"], `no service has the profile ${profile}`];
    const unknown = drop.filter((name) => !hasService(project, name));
    if (unknown.length > 0) yield [["options", id, "drop"], `there is no service ${listChoices(unknown)} to drop`];
  }
}

/** A project's choices. Throws everything that is wrong with them. */
export function choicesOf(project: Project): Choice[] {
  const file = project.composeFile;
  if (!file || !valueAt(file.value, HOME)) return [];
  const all = validate(choicesSchema, file)["x-daemonless"]?.choices ?? {};
  const problems: Problem[] = [];
  const choices = inFileOrder(all, { file, path: HOME }).map(([id, declared]) => {
    const choice = choiceOf(project, { id, declared, file });
    for (const [path, fault] of faultsOf(project, { declared, choice })) {
      problems.push({ message: `the choice ${id} is wrong: ${fault}`, location: file.locate([...HOME, id, ...path]) });
    }
    return choice;
  });
  if (problems.length > 0) throw new Failures(problems);
  return choices;
}
