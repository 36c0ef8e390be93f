import type { Project } from "../../project/project.ts";
import { composeSchema, servicesOf } from "../../project/schema/compose.ts";
import { validate } from "../../project/schema/validate.ts";
import { parseYaml } from "../../project/yaml.ts";
import { bundleFiles } from "../appjail.ts";
import { whyNoBundle } from "../director.ts";
import type { TemplateInput } from "../variables.ts";
import { absentServices, type Answer, composeTextFor, envTextFor, variablesFor } from "./compose_text.ts";
import type { Choice, Question } from "./model.ts";
import { choicesOf } from "./read.ts";

/** With more, only the defaults are shown. */
const MOST_COMBINATIONS = 16;
const RUNTIMES = ["podman", "appjail"];

/** One option of each choice, with the files that deploy it. These are the template variable `combos[]`. */
export interface Combination {
  readonly id: string;
  readonly default: boolean;
  readonly label: string;
  readonly doc: string;
  readonly selections: Readonly<Record<string, string>>;
  readonly runtimes: readonly string[];
  readonly compose_text: string;
  readonly example_env: string;
  readonly ask: readonly Question[];
  /** The names of its services. */
  readonly parts: readonly string[];
  /** The folders that its options add on the host. */
  readonly folders: readonly string[];
  /** Whether it has the next two. */
  readonly appjail: boolean;
  readonly director_text: string;
  readonly appjail_env: string;
}

/** The template variables of a project's choices. */
export interface ChoiceVariables {
  readonly choices: readonly (Choice & { readonly toggle: boolean })[];
  readonly combos: readonly Combination[];
  readonly choices_capped: boolean;
}

/** The project as if its compose file were `text`, and its AppJail settings lacked the absent services. */
function asDeployed(project: Project, { text, absent }: { text: string; absent: readonly string[] }): Project {
  const composeFile = parseYaml(text, { file: project.composeFile!.file });
  const appjail = structuredClone(project.metadata.appjail);
  for (const name of absent) delete appjail?.director?.services?.[name];
  if (appjail) appjail.depends_on = appjail.depends_on?.filter(({ name }) => !absent.includes(name));
  const services = servicesOf(validate(composeSchema, composeFile));
  return { ...project, composeFile, services, metadata: { ...project.metadata, appjail } };
}

function combinationOf(input: TemplateInput, answers: readonly Answer[]): Combination {
  const { project } = input;
  const changed = answers.filter(({ choice, option }) => option.id !== choice.default);
  const runtimes = RUNTIMES.filter((runtime) =>
    changed.every(({ choice }) => choice.runtimes?.includes(runtime) ?? true)
  );
  const text = composeTextFor(project, answers);
  const deployed = asDeployed(project, { text, absent: absentServices(project, answers) });
  const { appjail: settings } = project.metadata;
  // Jails that the user has described do not include a database that dbuild adds.
  const lacksJail = (settings?.director?.services || settings?.depends_on?.length) &&
    answers.some(({ option }) => option.appjail);
  const appjail = runtimes.includes("appjail") && settings?.enabled !== false && !lacksJail && !whyNoBundle(deployed);
  const bundle = appjail ? bundleFiles({ ...input, project: deployed }) : {};
  const values = answers.flatMap(({ option }) => variablesFor(project, option)).map(({ value }) => value);
  return {
    id: changed.map(({ choice, option }) => `${choice.id}-${option.id}`).join(".") || "default",
    default: changed.length === 0,
    label: answers.map(({ choice, option }) => answers.length > 1 ? `${choice.label}: ${option.label}` : option.label)
      .join(", "),
    doc: (changed.length > 0 ? changed : answers).map(({ option }) => option.doc.trim()).filter(Boolean).join(" "),
    selections: Object.fromEntries(answers.map(({ choice, option }) => [choice.id, option.id])),
    runtimes,
    compose_text: text,
    example_env: envTextFor(project, { answers }),
    ask: answers.flatMap(({ option }) => option.ask),
    parts: deployed.services.map(({ name }) => name),
    folders: values.filter((value) => value.startsWith("/containers/")),
    appjail,
    director_text: bundle["appjail-director.yml"] ?? "",
    appjail_env: appjail ? envTextFor(project, { answers, text: bundle[".env"] }) : "",
  };
}

/** A project's choices, and their combinations with the defaults first. */
export function choiceVariables(input: TemplateInput): ChoiceVariables {
  const choices = choicesOf(input.project);
  const isCapped = choices.reduce((count, { options }) => count * options.length, 1) > MOST_COMBINATIONS;
  const possible = choices.map((choice) =>
    choice.options.toSorted((a, b) => Number(b.id === choice.default) - Number(a.id === choice.default))
      .slice(0, isCapped ? 1 : undefined).map((option): Answer => ({ choice, option }))
  );
  const all = possible.reduce<Answer[][]>(
    (earlier, own) => earlier.flatMap((answers) => own.map((answer) => [...answers, answer])),
    [[]],
  );
  const isToggle = ({ options }: Choice): boolean => options.map(({ id }) => id).sort().join() === "off,on";
  return {
    choices: choices.map((choice) => ({ runtimes: [], ...choice, toggle: isToggle(choice) })),
    combos: choices.length > 0 ? all.map((answers) => combinationOf(input, answers)) : [],
    choices_capped: isCapped,
  };
}
