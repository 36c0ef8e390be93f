// The compose file and the .env that some options give.
import { join } from "node:path";
import { readUserFile } from "../../project/decode.ts";
import type { Project } from "../../project/project.ts";
import { valueAt } from "../../project/schema/validate.ts";
import { YamlEdit } from "../../project/yaml_edit.ts";
import { exampleEnv } from "../parameters.ts";
import { dotenvText, oneLine } from "../quoting.ts";
import { restartingAlways } from "../variables.ts";
import type { Choice, Option } from "./model.ts";

/** An answer to a question. */
export interface Answer {
  readonly choice: Choice;
  readonly option: Option;
}

function editOf({ dir, composeFile }: Project): YamlEdit {
  return new YamlEdit(restartingAlways(readUserFile(join(dir, composeFile!.file), composeFile!.file)));
}

/** The profiles behind which a service stands. */
function profilesOf({ composeFile }: Project, service: string): string[] {
  return [valueAt(composeFile?.value, ["services", service, "profiles"]) ?? []].flat().map(String);
}

/** The services of one profile, as YAML that stands under `services:`. */
export function servicesInProfile(project: Project, profile: string): string {
  const { own = [], others = [] } = Object.groupBy(
    project.services,
    ({ name }) => profilesOf(project, name).includes(profile) ? "own" : "others",
  );
  if (own.length === 0) return "";
  const edit = editOf(project);
  for (const { name } of others) edit.remove(["services"], name);
  for (const { name } of own) edit.remove(["services", name], "profiles");
  edit.narrowTo(["services"]);
  return edit.toString().replace(/^(?=.)/gm, "  ");
}

/** The services that do not run: those that are dropped, and those of other profiles. */
export function absentServices(project: Project, answers: readonly Answer[]): string[] {
  return project.services.map(({ name }) => name).filter((name) => {
    const profiles = profilesOf(project, name);
    return answers.some(({ option }) => option.drop.includes(name)) ||
      (profiles.length > 0 && !answers.some(({ option }) => profiles.includes(option.profile ?? "")));
  });
}

/** The compose file for some answers, without its metadata and with its comments. */
export function composeTextFor(project: Project, answers: readonly Answer[]): string {
  const edit = editOf(project);
  edit.remove([], "x-daemonless");
  const absent = absentServices(project, answers);
  for (const { name } of project.services) {
    edit.remove(["services", name], "profiles");
    for (const other of absent) edit.remove(["services", name, "depends_on"], other);
  }
  for (const name of absent) edit.remove(["services"], name);
  for (const { option } of answers.filter(({ option }) => option.services && !option.profile)) {
    edit.append(["services"], option.services);
    for (const [client, names] of Object.entries(option.depends_on)) {
      for (const name of names) {
        edit.include(["services", client, "depends_on"], { name, value: { condition: "service_started" } });
      }
    }
  }
  return edit.toString();
}

/** The variables that an option sets, each with a remark for the user if it needs one. */
export function variablesFor(
  { name: stack }: Project,
  { env, defaults, secrets, ask }: Option,
): { name: string; value: string; remark?: string }[] {
  const placed = (value: string): string => value.replace("{{base}}/{{stack}}", () => `/containers/${stack}`);
  return [
    ...Object.entries({ ...env, ...defaults }).map(([name, value]) => ({ name, value: placed(value) })),
    ...secrets.map((name) => ({ name, value: "", remark: "Choose a password" })),
    ...ask.map(({ name, label, default: value }) => ({ name, value, remark: oneLine(label) })),
  ];
}

/** A `.env` with the variables of some answers. Each replaces its line, even a commented one, or goes under a heading. */
export function envTextFor(
  project: Project,
  { answers, text = exampleEnv(project) }: { answers: readonly Answer[]; text?: string },
): string {
  const lines = text.trimEnd().split("\n");
  for (const { choice, option } of answers) {
    const added = variablesFor(project, option).flatMap(({ name, value, remark }) => {
      // podman-compose would take a remark after an empty value for the value.
      const own = [...remark ? [`# ${remark}`] : [], `${name}=${dotenvText(value)}`];
      const lastLine = (lead: string): number =>
        lines.findLastIndex((line) => new RegExp(`^${lead}(export )?${RegExp.escape(name)}=`).test(line));
      const at = ["", "#\\s*"].map(lastLine).find((index) => index >= 0);
      if (at === undefined) return own;
      lines.splice(at, 1, ...own);
      return [];
    });
    if (added.length > 0) lines.push("", oneLine(`# ${choice.label}: ${option.label}`), ...added);
  }
  const result = lines.join("\n").trim();
  return result && `${result}\n`;
}
